"""Each capture's one result. A duplicate, a replay or another order of arrival changes nothing."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from pvscope.access.rights import current_caller
from pvscope.errors import InputError
from pvscope.storage.outcomes import ANALYSED, REJECTED, outcome_of
from pvscope.v1.capture_pb2 import Capture, FileOutcome
from pvscope.v1.events_pb2 import ElAnalysed, IrAnalysed, StereoEncoded, ThermalEstimated
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db.database import upsert
from pvscope_reporter.db.marks import MERGE, ROWS, mark_capture, storable
from pvscope_reporter.db.tables import captures, ir_frames

Shown = Sequence[sa.ColumnElement[bool]]
"""Conditions on `captures`."""

BY_NAME = (captures.c.site, captures.c.inspection, captures.c.name, captures.c.id)
MALFORMED = "The analysis is malformed. Check that all services are of one version."

# For one upload, a refusal overrides a dead letter, and an analysis any earlier analysis.
_DEAD_LETTER, _REFUSAL = 0, 1
_TEXTS = [field.name for field in Capture.DESCRIPTOR.fields if field.name in captures.c]
# Made once, since an alias takes longer to build than its query to run.
_THIS, _ALIAS = captures.alias("this").c, captures.alias("alias").c


def settle_as_analysed(
    connection: sa.Connection,
    event: ElAnalysed | IrAnalysed | StereoEncoded | ThermalEstimated,
    modules: int = 0,
    *,
    capture: Capture | None = None,
) -> bool:
    """Tells whether this is now the capture's result. It is not where a later one is stored."""
    result = {"status": ANALYSED, "reason": "", "model_version": event.model_version, "modules": modules}
    return _settle(connection, capture or event.capture, event.analysed_at.ToMicroseconds(), result)


def settle_as_rejected(
    connection: sa.Connection, capture: Capture, reason: str, *, dead_letter: bool
) -> None:
    """Never replaces an analysis: sending a file again with a wrong option must not cost its result."""
    result = {"status": REJECTED, "reason": reason, "model_version": "", "modules": 0}
    _settle(connection, capture, _DEAD_LETTER if dead_letter else _REFUSAL, result)


def forget_refusal(connection: sa.Connection, capture: Capture) -> None:
    """For a batch of telemetry that is listed only while it fails."""
    if connection.execute(captures.delete().filter_by(id=capture.id, status=REJECTED)).rowcount:
        mark_capture(connection, capture)


def shown_in(scope: Scope) -> list[sa.ColumnElement[bool]]:
    """A capture shows if it is in scope, and not outdone by the same file sent again."""
    return [*in_scope(captures, scope), *_not_outdone()]


def in_scope(table: sa.FromClause, scope: Scope) -> list[sa.ColumnElement[bool]]:
    """For any table with a site and an inspection. It never reaches past the caller's sites."""
    if "\0" in scope.site + scope.inspection:
        raise InputError("The site or the inspection holds a null character. Remove it.")
    if scope.site:
        current_caller().check_site(scope.site)
    chosen = {table.c.site: scope.site, table.c.inspection: scope.inspection}
    return [column == name for column, name in chosen.items() if name] + of_callers_sites(table.c.site)


def of_callers_sites(site: sa.ColumnElement[str]) -> list[sa.ColumnElement[bool]]:
    sites = current_caller().sites
    return [] if sites is None else [site.in_(sorted(sites))]


def has_pictures(table: sa.FromClause) -> sa.Exists:
    """For a table with a site and an inspection. One of only telemetry says nothing of the modules."""
    same = captures.c.site == table.c.site, captures.c.inspection == table.c.inspection
    return sa.exists().where(*same, captures.c.kind.in_(("el", "ir")), captures.c.status == ANALYSED)


def under_any_name(capture_ids: Collection[str]) -> sa.CompoundSelect[str]:
    """The ids of these captures, and of those that are the same files under other names."""
    own = sa.select(_THIS.id).where(_THIS.id.in_(capture_ids))
    return own.union(own.with_only_columns(_ALIAS.id).where(is_same_file(_THIS, _ALIAS)))


def is_same_file(this: Any, other: Any) -> sa.ColumnElement[bool]:
    """Takes the columns of two aliases of `captures`."""
    return sa.and_(_is_same_source(this, other), this.content_id == other.content_id)


def is_active(results: sa.Table) -> sa.ColumnElement[bool]:
    """Ties a table of results to `captures`, by the version that shows."""
    return sa.and_(captures.c.id == results.c.capture_id, captures.c.model_version == results.c.model_version)


def with_active_version(results: sa.Table) -> sa.Join:
    return results.join(captures, is_active(results))


def read_capture(row: Any) -> Capture:
    capture = Capture(**{name: getattr(row, name) for name in _TEXTS})
    capture.received_at.FromMicroseconds(row.received_at_us)
    return capture


def read_outcome(row: Any) -> FileOutcome:
    return outcome_of(read_capture(row), row.status, row.reason, row.modules)


def _settle(connection: sa.Connection, capture: Capture, precedence: int, result: dict[str, Any]) -> bool:
    row = {name: getattr(capture, name) for name in _TEXTS} | result
    row = {name: storable(value) if isinstance(value, str) else value for name, value in row.items()}
    row |= {"received_at_us": capture.received_at.ToMicroseconds(), "precedence": precedence}
    insert = upsert(connection, captures).values(row)
    if_better = insert.on_conflict_do_update(
        index_elements=["id"], set_=row, where=_rank(insert.excluded) > _rank(captures.c)
    )
    if connection.execute(if_better.returning(captures.c.id)).first() is None:
        return False
    # A file that was first sent as a thermal frame by mistake must leave the thermal findings.
    was_frame = ir_frames.c.capture_id.in_(under_any_name([capture.id]))
    is_frame = capture.kind == "ir" or connection.scalar(sa.select(sa.exists().where(was_frame)))
    mark_capture(connection, capture, MERGE if is_frame else ROWS)
    return True


@cache
def _not_outdone() -> Shown:
    this, other = captures.c, captures.alias("other").c
    is_later = other.received_at_us > this.received_at_us, other.content_id != this.content_id
    mended = sa.exists().where(_is_same_source(this, other), *is_later)
    renamed = sa.exists().where(is_same_file(this, other), _rank(other) > _rank(this))
    return ~renamed, sa.or_(this.status == ANALYSED, ~mended)


def _is_same_source(this: Any, other: Any) -> sa.ColumnElement[bool]:
    alike = (this[name] == other[name] for name in ("source_id", "site", "inspection"))
    return sa.and_(this.source_id != "", *alike)


def _rank(columns: Any) -> sa.Tuple:
    return sa.tuple_(columns.status == ANALYSED, columns.received_at_us, columns.precedence)
