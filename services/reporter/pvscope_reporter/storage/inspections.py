"""Inspections: their records, how a query is narrowed to them, and their queue of read-model updates."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple, Self

import sqlalchemy as sa

from pvscope.access.rights import current_caller
from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.domain.model import Inspection
from pvscope_reporter.storage.database import storable, upsert
from pvscope_reporter.storage.paging import in_batches
from pvscope_reporter.storage.tables import captures, inspection_records, overviews, pending_updates

MERGE, ROWS, TOTALS, COMPARISON = "merge", "rows", "totals", "comparison"
"""The steps of a read-model update, which `app/read_model.py` describes. Each queues the next."""

Condition = sa.ColumnElement[bool]


class InspectionKey(NamedTuple):
    site: str
    inspection: str

    @classmethod
    def of(cls, capture: Capture) -> Self:
        return cls(storable(capture.site), storable(capture.inspection))

    @property
    def scope(self) -> Scope:
        return Scope(site=self.site, inspection=self.inspection)

    def matches(self, table: sa.FromClause) -> Condition:
        return sa.and_(table.c.site == self.site, table.c.inspection == self.inspection)


def in_scope(table: sa.FromClause, scope: Scope) -> list[Condition]:
    """Narrow a table with a site and an inspection to a scope, and to the sites that the caller may see."""
    if "\0" in scope.site + scope.inspection:
        raise InputError("The site or the inspection holds a null character. Remove it.")
    if scope.site:
        current_caller().check_site(scope.site)
    chosen = {table.c.site: scope.site, table.c.inspection: scope.inspection}
    return [column == name for column, name in chosen.items() if name] + of_callers_sites(table.c.site)


def of_callers_sites(site: sa.ColumnElement[str]) -> list[Condition]:
    sites = current_caller().sites
    return [] if sites is None else [site.in_(sorted(sites))]


def record_inspection(connection: sa.Connection, capture: Capture, taken_on: date | None = None) -> None:
    """Create the capture's inspection, or move its beginning and its date back to those of this capture."""
    key, began_at_us, own = (
        InspectionKey.of(capture),
        capture.received_at.ToMicroseconds(),
        inspection_records.c,
    )
    new = key._asdict() | {"began_at_us": began_at_us, "taken_on": taken_on}
    connection.execute(upsert(connection, inspection_records).on_conflict_do_nothing(), new)
    # Most captures change nothing, and so take no lock that other replicas would wait for.
    update = inspection_records.update().where(key.matches(inspection_records))
    connection.execute(update.where(own.began_at_us > began_at_us).values(began_at_us=began_at_us))
    if taken_on:
        is_later = sa.or_(own.taken_on.is_(None), own.taken_on > taken_on)
        connection.execute(update.where(is_later).values(taken_on=taken_on))


def forget_inspection_if_empty(connection: sa.Connection, key: InspectionKey) -> None:
    is_empty = ~sa.exists().where(key.matches(captures))
    connection.execute(inspection_records.delete().where(key.matches(inspection_records), is_empty))


def read_inspections(connection: sa.Connection, scope: Scope) -> dict[tuple[str, str], Inspection]:
    query = inspection_records.select().where(*in_scope(inspection_records, scope))
    return {(row.site, row.inspection): Inspection(*row) for row in connection.execute(query)}


def read_inspection(connection: sa.Connection, key: InspectionKey) -> Inspection | None:
    """Return None for an inspection that has no file."""
    if row := connection.execute(inspection_records.select().where(key.matches(inspection_records))).first():
        return Inspection(*row)
    # During a rolling upgrade, a replica of release 0.2.0 stores files without a record.
    earliest = connection.scalar(
        sa.select(sa.func.min(captures.c.received_at_us)).where(key.matches(captures))
    )
    return None if earliest is None else Inspection(*key, earliest)


def lock_inspection(connection: sa.Connection, key: InspectionKey) -> int:
    """Lock an inspection's part of the read model until the transaction ends.

    Returns:
        How often its thermal frames have been merged.
    """
    insert = upsert(connection, overviews).values(key._asdict() | {"merges": 0})
    touch = insert.on_conflict_do_update(
        index_elements=list(key._fields), set_={"merges": overviews.c.merges}
    )
    return connection.scalars(touch.returning(overviews.c.merges)).one()


class PendingUpdate(NamedTuple):
    serial: int
    step: str
    capture_id: str


def queue_updates(
    connection: sa.Connection, key: InspectionKey, step: str, capture_ids: Iterable[str] = ("",)
) -> None:
    """Note that the read model is out of date. Call it in the transaction that makes it so."""
    if rows := [key._asdict() | {"step": step, "capture_id": each} for each in capture_ids]:
        connection.execute(pending_updates.insert(), rows)


def read_updates(
    connection: sa.Connection, key: InspectionKey | None, *steps: str, most: int | None = None
) -> list[PendingUpdate]:
    """Return pending updates, the oldest first. Without a key, those of all the caller's sites."""
    query = (
        sa.select(*pending_updates.c[PendingUpdate._fields]).order_by(pending_updates.c.serial).limit(most)
    )
    chosen = [key.matches(pending_updates)] if key else in_scope(pending_updates, Scope())
    query = query.where(*chosen, pending_updates.c.step.in_(steps))
    return [PendingUpdate(*row) for row in connection.execute(query)]


def count_updates(connection: sa.Connection, scope: Scope, steps: Sequence[str] = (), *, most: int) -> int:
    """Count the pending updates, of some steps or of all. Counting stops at `most`."""
    query = sa.select(pending_updates.c.serial).where(*in_scope(pending_updates, scope)).limit(most)
    if steps:
        query = query.where(pending_updates.c.step.in_(steps))
    return connection.scalars(sa.select(sa.func.count()).select_from(query.subquery())).one()


def inspections_with_updates(connection: sa.Connection) -> list[InspectionKey]:
    query = sa.select(*pending_updates.c["site", "inspection"]).distinct().order_by("site", "inspection")
    return [InspectionKey(*row) for row in connection.execute(query)]


def are_still_pending(connection: sa.Connection, updates: Iterable[PendingUpdate]) -> bool:
    count = sa.select(sa.func.count())
    return all(
        connection.scalar(count.where(pending_updates.c.serial.in_(serials))) == len(serials)
        for serials in in_batches(each.serial for each in updates)
    )


def remove_updates(connection: sa.Connection, done: Iterable[PendingUpdate]) -> None:
    """Remove exactly these. One with a lower serial may have been committed since they were read."""
    for serials in in_batches(each.serial for each in done):
        connection.execute(pending_updates.delete().where(pending_updates.c.serial.in_(serials)))
