"""Analysed thermal frames: stepping through them, and the options that each was analysed with."""

import math
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.events import CAPTURE_ID
from pvscope.errors import NotFoundError
from pvscope.storage.outcomes import ANALYSED
from pvscope.uploads.ir_options import IR_OPTION_RANGES
from pvscope.v1.events_pb2 import IrAnalysed, IrCaptured
from pvscope.v1.ir_pb2 import IrOptions
from pvscope.v1.reporter_pb2 import Scope
from pvscope.v1.workbench_pb2 import StepFramesRequest, StepFramesResponse
from pvscope_reporter.storage.captures import BY_NAME, shown_in, with_active_version
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures, ir_frames

_HAS_FAULTS = ir_frames.c.faulty > 0


def read_frame_event(connection: sa.Connection, capture_id: str) -> IrCaptured:
    """Return the event that would have a frame analysed again, with the options of its latest analysis."""
    query = _select(Scope(), ir_frames.c.head).where(captures.c.id == capture_id)
    row = connection.execute(query).first() if CAPTURE_ID.fullmatch(capture_id) else None
    if row is None:
        raise NotFoundError("There is no such thermal frame. Choose one from the list of files.")
    return _event(row)


def list_frame_events(connection: sa.Connection, scope: Scope) -> Listing[IrCaptured]:
    return Listing(connection, _select(scope, ir_frames.c.head), BY_NAME, _event)


def step_frames(connection: sa.Connection, request: StepFramesRequest) -> StepFramesResponse:
    """Return a frame, or else the scope's first, with its position and neighbours in the order of names."""
    scope, wanted = request.scope, [_HAS_FAULTS] if request.with_faults else []
    first = _select(scope, captures.c.id).where(*wanted).order_by(*BY_NAME).limit(1)
    response = StepFramesResponse()
    if capture_id := request.capture_id or connection.scalar(first):
        frame = read_frame_event(connection, capture_id)
        response = StepFramesResponse(capture=frame.capture, options=frame.options)
        scope = Scope(site=frame.capture.site, inspection=frame.capture.inspection)
        _add_neighbours(response, connection, _select(scope, captures.c.id).where(*wanted))
    counts = _select(scope, sa.func.count(), sa.func.count().filter(_HAS_FAULTS))
    response.frames, response.frames_with_faults = connection.execute(counts).one()
    return response


def _add_neighbours(response: StepFramesResponse, connection: sa.Connection, ids: sa.Select[Any]) -> None:
    order, is_own = captures.c["name", "id"], captures.c.id == response.capture.id
    key, own = sa.tuple_(*order), tuple(connection.execute(sa.select(*order).where(is_own)).one())
    before = ids.where(key < own)
    response.previous = connection.scalar(before.order_by(*map(sa.desc, order)).limit(1)) or ""
    response.next = connection.scalar(ids.where(key > own).order_by(*order).limit(1)) or ""
    if connection.scalar(ids.where(is_own)):
        response.position = connection.scalars(before.with_only_columns(sa.func.count())).one() + 1


def _select(scope: Scope, *columns: Any) -> sa.Select[*tuple[Any, ...]]:
    is_frame = captures.c.kind == "ir", captures.c.status == ANALYSED
    return sa.select(*columns).select_from(with_active_version(ir_frames)).where(*is_frame, *shown_in(scope))


def _event(row: Any) -> IrCaptured:
    analysis = IrAnalysed.FromString(row.head)
    return IrCaptured(capture=analysis.capture, options=_options_of(analysis))


def _options_of(analysis: IrAnalysed) -> IrOptions:
    """An analysis by an older release does not name its options, so they are inferred from its conditions."""
    if analysis.HasField("options"):
        return analysis.options
    stated = {field.name: value for field, value in analysis.frame.conditions.ListFields()}
    ranges = IR_OPTION_RANGES.items()
    valid = (name for name, (low, high) in ranges if low <= stated.get(name, math.nan) <= high)
    return IrOptions(**{name: stated[name] for name in valid})
