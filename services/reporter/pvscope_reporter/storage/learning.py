"""The queries behind `app/learning.py`: reviewed modules, and modules that a model called healthy."""

from collections import defaultdict
from typing import Any, NamedTuple

import sqlalchemy as sa

from pvscope.contracts.labels import HEALTHY
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import IrAnalysed
from pvscope_reporter.storage.captures import CaptureFilter, is_active, shown_in
from pvscope_reporter.storage.inspections import in_scope
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import (
    captures,
    el_sightings,
    finding_rows,
    ir_frames,
    merged_views,
    reviews,
)

_IS_HEALTHY_EL = sa.and_(el_sightings.c.defective_cells == 0, el_sightings.c.severity == 0)
_HAS_HEALTHY_IR = ir_frames.c.faulty + ir_frames.c.not_judged < captures.c.modules


class SampledPicture(NamedTuple):
    capture_id: str
    name: str
    model_version: str
    healthy_indexes: list[int]


def reviewed_modules(
    connection: sa.Connection, scope: pb.Scope, kind: str = ""
) -> Listing[tuple[pb.Finding, str]]:
    """List the findings of all pictures that have a review, each with its module's name if that is known.

    The read model has gathered the reviews of all of a module's views. Only indexes are searched, so the cost
    grows with the reviews and not with the plant.
    """
    alias, reviewed = finding_rows.alias("reviewed").c, sa.select(reviews.c.capture_id)
    in_own_picture = sa.select(alias.id).where(alias.capture_id.in_(reviewed))
    in_other_view = sa.select(merged_views.c.finding_id).where(merged_views.c.capture_id.in_(reviewed))
    query = sa.select(*finding_rows.c["message", "module"]).where(*in_scope(finding_rows, scope))
    query = query.where(finding_rows.c.id.in_(in_own_picture.union(in_other_view)))
    if kind:
        query = query.where(finding_rows.c.kind == kind)
    return Listing(connection, query, (finding_rows.c.id,), _message_and_module)


def sample_pictures(connection: sa.Connection, scope: pb.Scope, kind: str, size: int) -> list[SampledPicture]:
    """Choose pictures in which the model found a healthy module.

    A capture's id is a hash, so the lowest ids are a random choice that is stable and that an index finds.
    """
    results, has_healthy = (el_sightings, _IS_HEALTHY_EL) if kind == "el" else (ir_frames, _HAS_HEALTHY_IR)
    query = sa.select(*captures.c["id", "name", "model_version"]).order_by(captures.c.id).limit(size)
    query = query.where(captures.c.kind == kind, sa.exists().where(is_active(results), has_healthy))
    rows = connection.execute(query.where(*shown_in(scope))).all()
    chosen = [captures.c.id.in_([row.id for row in rows]), is_active(results)]
    healthy = (_healthy_el if kind == "el" else _healthy_thermal)(connection, chosen)
    return [
        SampledPicture(row.id, row.name, row.model_version, healthy[row.id])
        for row in rows
        if healthy.get(row.id)
    ]


def el_modules_by_model(connection: sa.Connection, capture_id: str, model_version: str) -> list[ElModule]:
    """Return what one model made of an EL photo, even if a later model has replaced it."""
    query = sa.select(el_sightings.c.message).filter_by(capture_id=capture_id, model_version=model_version)
    return list(map(ElModule.FromString, connection.scalars(query)))


def _message_and_module(row: Any) -> tuple[pb.Finding, str]:
    return pb.Finding.FromString(row.message), row.module


def _healthy_el(connection: sa.Connection, chosen: CaptureFilter) -> dict[str, list[int]]:
    healthy = defaultdict(list)
    query = sa.select(captures.c.id, el_sightings.c.module_index).where(*chosen, _IS_HEALTHY_EL)
    for capture_id, index in connection.execute(query):
        healthy[capture_id].append(index)
    return healthy


def _healthy_thermal(connection: sa.Connection, chosen: CaptureFilter) -> dict[str, list[int]]:
    """Leave out modules that the frame's edge cuts, since a person cannot see that those are healthy."""
    healthy = {}
    for row in connection.execute(sa.select(captures.c.id, ir_frames.c.message).where(*chosen)):
        modules = enumerate(IrAnalysed.FromString(row.message).frame.modules)
        healthy[row.id] = [index for index, module in modules if module.label == HEALTHY and module.whole]
    return healthy
