"""Uploaded files, each with one outcome. A duplicate, a replay or another order of arrival changes nothing.

A capture's id depends on its name, so one file can be stored under several. Only the latest is *shown*, and
every reader narrows `captures` with `shown_in` or `shown_among` for that reason.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.events import CAPTURE_ID
from pvscope.contracts.names import MAX_LABEL, checked_text
from pvscope.errors import NotFoundError
from pvscope.storage.outcomes import ANALYSED, REJECTED, outcome_of
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.console_pb2 import SearchFilesRequest
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.events_pb2 import DeadLetter, ElAnalysed, IrAnalysed, StereoEncoded, ThermalEstimated
from pvscope.v1.ir_pb2 import IrFrame, IrModule
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.storage.database import storable, upsert
from pvscope_reporter.storage.inspections import (
    MERGE,
    ROWS,
    Condition,
    InspectionKey,
    forget_inspection_if_empty,
    in_scope,
    queue_updates,
    record_inspection,
)
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures, dead_letters, el_sightings, ir_frames, stereo_pairs

CaptureFilter = Sequence[Condition]
"""Conditions on the table `captures`."""

BY_NAME = (captures.c.site, captures.c.inspection, captures.c.name, captures.c.id)
MALFORMED = "The analysis is malformed. Check that all services are of one version."

# Values of `precedence`. For one upload, a refusal overrides a dead letter, and a later analysis an earlier.
_DEAD_LETTER, _REFUSAL = 0, 1
_TEXT_FIELDS = [field.name for field in Capture.DESCRIPTOR.fields if field.name in captures.c]
_DEAD_LETTER_KEY = (dead_letters.c.payload_key, dead_letters.c.service)
# Made once, since an alias takes longer to build than its query to run.
_THIS, _ALIAS = captures.alias("this").c, captures.alias("alias").c


def save_as_analysed(
    connection: sa.Connection,
    event: ElAnalysed | IrAnalysed | StereoEncoded | ThermalEstimated,
    modules: int = 0,
    *,
    capture: Capture | None = None,
) -> bool:
    """Store a capture's outcome. Return False if a later analysis is stored already, and stays."""
    capture = capture or event.capture
    outcome = {"status": ANALYSED, "reason": "", "model_version": event.model_version, "modules": modules}
    record_inspection(connection, capture)
    return _save_unless_older(connection, capture, event.analysed_at.ToMicroseconds(), outcome)


def save_as_rejected(connection: sa.Connection, capture: Capture, reason: str, *, dead_letter: bool) -> None:
    """Store a refusal. It never replaces an analysis, so resending with a wrong option loses no result."""
    outcome = {"status": REJECTED, "reason": reason, "model_version": "", "modules": 0}
    record_inspection(connection, capture)
    _save_unless_older(connection, capture, _DEAD_LETTER if dead_letter else _REFUSAL, outcome)


def forget_refusal(connection: sa.Connection, capture: Capture) -> None:
    """Unlist a streamed batch of telemetry that has succeeded. It is listed only while it fails."""
    if connection.execute(captures.delete().filter_by(id=capture.id, status=REJECTED)).rowcount:
        forget_inspection_if_empty(connection, InspectionKey.of(capture))
        queue_updates(connection, InspectionKey.of(capture), ROWS, [capture.id])


def shown_in(scope: Scope) -> list[Condition]:
    """Select the captures of a scope that are not superseded by the same file, sent again."""
    return [*in_scope(captures, scope), *_not_superseded()]


def shown_among(capture_ids: Collection[str]) -> list[Condition]:
    return [captures.c.id.in_(sorted(capture_ids)), *shown_in(Scope())]


def has_pictures(table: sa.FromClause) -> sa.Exists:
    """Select a table's inspections that have EL or thermal pictures. Telemetry says nothing of modules."""
    same = captures.c.site == table.c.site, captures.c.inspection == table.c.inspection
    return sa.exists().where(*same, captures.c.kind.in_(("el", "ir")), captures.c.status == ANALYSED)


def under_any_name(connection: sa.Connection, capture_ids: Collection[str]) -> Sequence[str]:
    """Return the ids of these captures, and of those that are the same files under other names."""
    return connection.scalars(_under_any_name(capture_ids)).all()


def is_same_file(this: Any, other: Any) -> Condition:
    """Compare the columns of two aliases of `captures`."""
    return sa.and_(_is_same_source(this, other), this.content_id == other.content_id)


def is_active(results: sa.Table) -> Condition:
    """Join a table of results to `captures`, keeping only those of each capture's latest model."""
    return sa.and_(captures.c.id == results.c.capture_id, captures.c.model_version == results.c.model_version)


def with_active_version(results: sa.Table) -> sa.Join:
    return results.join(captures, is_active(results))


def read_capture(row: Any) -> Capture:
    capture = Capture(**{name: getattr(row, name) for name in _TEXT_FIELDS})
    capture.received_at.FromMicroseconds(row.received_at_us)
    return capture


def list_files(connection: sa.Connection, shown: CaptureFilter, status: str = "") -> Listing[FileOutcome]:
    query = captures.select().where(*shown, *([captures.c.status == status] if status else []))
    return Listing(connection, query, BY_NAME, _read_outcome)


def search_files(connection: sa.Connection, request: SearchFilesRequest) -> Listing[FileOutcome]:
    kind, status, text = (
        checked_text(name, getattr(request, name), MAX_LABEL) for name in ("kind", "status", "text")
    )
    wanted = shown_in(request.scope)
    if kind:
        wanted.append(captures.c.kind == kind)
    if text:
        # Both databases ignore the case of ASCII letters only.
        spellings = sorted({text, text.lower(), text.upper(), text.title()})
        wanted.append(sa.or_(*(captures.c.name.icontains(each, autoescape=True) for each in spellings)))
    if request.with_faults:
        wanted.append(sa.exists().where(is_active(ir_frames), ir_frames.c.faulty > 0))
    return list_files(connection, wanted, status)


def count_files(connection: sa.Connection, shown: CaptureFilter, status: str) -> int:
    query = sa.select(sa.func.count(captures.c.id)).where(captures.c.status == status, *shown)
    return connection.scalars(query).one()


def distinct_values(connection: sa.Connection, shown: CaptureFilter, column: str) -> list[str]:
    """Return the values of a text column of `captures`, sorted, and without the empty one."""
    query = sa.select(captures.c[column]).where(captures.c[column] != "", *shown)
    return sorted(connection.scalars(query.distinct()))


def inspections_in(connection: sa.Connection, shown: CaptureFilter) -> list[InspectionKey]:
    query = sa.select(*captures.c["site", "inspection"]).where(*shown).distinct()
    return [InspectionKey(*row) for row in connection.execute(query.order_by("site", "inspection"))]


@dataclass
class Analysis:
    """One capture with all that its latest model made of it."""

    capture: Capture
    outcome: FileOutcome
    model_version: str
    el_modules: list[ElModule] = field(default_factory=list)
    frame: IrFrame | None = None
    pictures: dict[str, str] = field(default_factory=dict)
    """Keys in the object store, by the names that GetPicture takes."""

    @property
    def modules(self) -> Sequence[ElModule | IrModule]:
        return self.el_modules if self.frame is None else self.frame.modules


def read_analysis(connection: sa.Connection, capture_id: str) -> Analysis:
    """Read one capture. Raise NotFoundError also if it is superseded, or of a site the caller may not see."""
    query = captures.select().where(captures.c.id == capture_id, *shown_in(Scope()))
    row = connection.execute(query).first() if CAPTURE_ID.fullmatch(capture_id) else None
    if row is None:
        raise NotFoundError("There is no such file. Use an id that the list of files or findings gives.")
    analysis = Analysis(read_capture(row), _read_outcome(row), row.model_version)
    pictures: dict[str, str] = {}
    active = {"capture_id": capture_id, "model_version": row.model_version}
    if row.kind == "el":
        in_order = sa.select(el_sightings.c.message).filter_by(**active).order_by(el_sightings.c.module_index)
        analysis.el_modules = list(map(ElModule.FromString, connection.scalars(in_order)))
        for index, module in enumerate(analysis.el_modules):
            pictures |= {f"overlay-{index}": module.overlay_key, f"locator-{index}": module.locator_key}
    elif frame := row.kind == "ir" and connection.scalar(sa.select(ir_frames.c.message).filter_by(**active)):
        event = IrAnalysed.FromString(frame)
        analysis.frame, pictures = event.frame, {"overlay": event.overlay_key}
        pictures |= {f"close-up-{index}": key for index, key in sorted(event.close_up_keys.items())}
    elif pair := connection.scalar(sa.select(stereo_pairs.c.message).filter_by(capture_id=capture_id)):
        encoded = StereoEncoded.FromString(pair)
        pictures = {
            "side-by-side": encoded.side_by_side_key,
            "anaglyph": encoded.anaglyph_key,
            "disparity": encoded.disparity_key,
        }
    analysis.pictures = {name: key for name, key in pictures.items() if key}
    return analysis


def save_dead_letter(connection: sa.Connection, letter: DeadLetter) -> None:
    row = {
        "payload_key": letter.payload_key,
        "service": letter.service,
        "message": letter.SerializeToString(),
    }
    connection.execute(upsert(connection, dead_letters).values(row).on_conflict_do_nothing())


def remove_dead_letter(connection: sa.Connection, letter: DeadLetter) -> None:
    connection.execute(
        dead_letters.delete().filter_by(payload_key=letter.payload_key, service=letter.service)
    )


def list_dead_letters(connection: sa.Connection) -> Listing[DeadLetter]:
    query = dead_letters.select()
    return Listing(connection, query, _DEAD_LETTER_KEY, lambda row: DeadLetter.FromString(row.message))


def _read_outcome(row: Any) -> FileOutcome:
    return outcome_of(read_capture(row), row.status, row.reason, row.modules)


def _save_unless_older(
    connection: sa.Connection, capture: Capture, precedence: int, outcome: dict[str, Any]
) -> bool:
    row = {name: getattr(capture, name) for name in _TEXT_FIELDS} | outcome
    row = {name: storable(value) if isinstance(value, str) else value for name, value in row.items()}
    row |= {"received_at_us": capture.received_at.ToMicroseconds(), "precedence": precedence}
    insert = upsert(connection, captures).values(row)
    if_newer = insert.on_conflict_do_update(
        index_elements=["id"], set_=row, where=_recency(insert.excluded) > _recency(captures.c)
    )
    if connection.execute(if_newer.returning(captures.c.id)).first() is None:
        return False
    # A file that was first sent as a thermal frame by mistake must leave the thermal findings.
    was_frame = ir_frames.c.capture_id.in_(_under_any_name([capture.id]))
    is_frame = capture.kind == "ir" or connection.scalar(sa.select(sa.exists().where(was_frame)))
    queue_updates(connection, InspectionKey.of(capture), MERGE if is_frame else ROWS, [capture.id])
    return True


def _under_any_name(capture_ids: Collection[str]) -> sa.CompoundSelect[str]:
    own = sa.select(_THIS.id).where(_THIS.id.in_(capture_ids))
    return own.union(own.with_only_columns(_ALIAS.id).where(is_same_file(_THIS, _ALIAS)))


@cache
def _not_superseded() -> CaptureFilter:
    """Hide a file that came again under another name, and a refused one that came again mended."""
    this, other = captures.c, captures.alias("other").c
    is_later = other.received_at_us > this.received_at_us, other.content_id != this.content_id
    mended = sa.exists().where(_is_same_source(this, other), *is_later)
    renamed = sa.exists().where(is_same_file(this, other), _recency(other) > _recency(this))
    return ~renamed, sa.or_(this.status == ANALYSED, ~mended)


def _is_same_source(this: Any, other: Any) -> Condition:
    alike = (this[name] == other[name] for name in ("source_id", "site", "inspection"))
    return sa.and_(this.source_id != "", *alike)


def _recency(columns: Any) -> sa.Tuple:
    """Order the outcomes of one file: any analysis above any refusal, then the later upload and analysis."""
    return sa.tuple_(columns.status == ANALYSED, columns.received_at_us, columns.precedence)
