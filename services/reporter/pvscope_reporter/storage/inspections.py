"""Inspections: their records, how a query is narrowed to them, and their queue of read-model updates."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace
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

MERGE, ROWS, TOTALS, REVIEWED, COMPARISON = "merge", "rows", "totals", "reviewed", "comparison"
"""The steps of a read-model update, which `app/read_model.py` describes."""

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


def record_inspection(connection: sa.Connection, capture: Capture) -> None:
    """Create the capture's inspection, or move its beginning back to when this capture was received."""
    key, began_at_us = InspectionKey.of(capture), capture.received_at.ToMicroseconds()
    insert = upsert(connection, inspection_records).on_conflict_do_nothing()
    connection.execute(insert, key._asdict() | {"began_at_us": began_at_us})
    # A separate update, so that most captures take no lock that other replicas would wait for.
    is_later = key.matches(inspection_records), inspection_records.c.began_at_us > began_at_us
    connection.execute(inspection_records.update().where(*is_later).values(began_at_us=began_at_us))


def save_inspection(connection: sa.Connection, inspection: Inspection) -> None:
    """Store the day of an inspection's pictures, and its whole record if that is missing."""
    insert = upsert(connection, inspection_records).values(astuple(inspection))
    dated = {"taken_on": inspection.taken_on}
    connection.execute(insert.on_conflict_do_update(index_elements=["site", "inspection"], set_=dated))


def forget_inspection_if_empty(connection: sa.Connection, key: InspectionKey) -> None:
    is_empty = ~sa.exists().where(key.matches(captures))
    connection.execute(inspection_records.delete().where(key.matches(inspection_records), is_empty))


def read_inspections(connection: sa.Connection, scope: Scope) -> dict[tuple[str, str], Inspection]:
    """Return the inspections that have files, by site and name.

    The files are asked too, since during a rolling upgrade a replica of 0.2.0 stores them without a record.
    """
    names = captures.c.site, captures.c.inspection
    firsts = sa.select(*names, sa.func.min(captures.c.received_at_us)).where(*in_scope(captures, scope))
    query = inspection_records.select().where(*in_scope(inspection_records, scope))
    records = {(row.site, row.inspection): Inspection(*row) for row in connection.execute(query)}
    inspections = {}
    for site, name, first_at_us in connection.execute(firsts.group_by(*names)):
        record = records.get((site, name)) or Inspection(site, name, first_at_us)
        inspections[site, name] = replace(record, began_at_us=min(record.began_at_us, first_at_us))
    return inspections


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
    connection: sa.Connection, key: InspectionKey, *steps: str, most: int | None = None
) -> list[PendingUpdate]:
    """Return an inspection's pending updates of some steps, the oldest first."""
    query = (
        sa.select(*pending_updates.c[PendingUpdate._fields]).order_by(pending_updates.c.serial).limit(most)
    )
    query = query.where(key.matches(pending_updates), pending_updates.c.step.in_(steps))
    return [PendingUpdate(*row) for row in connection.execute(query)]


def count_updates(connection: sa.Connection, scope: Scope, steps: Sequence[str] = (), *, most: int) -> int:
    """Count the pending updates, of some steps or of all. Counting stops at `most`."""
    query = sa.select(pending_updates.c.serial).where(*in_scope(pending_updates, scope)).limit(most)
    if steps:
        query = query.where(pending_updates.c.step.in_(steps))
    return connection.scalars(sa.select(sa.func.count()).select_from(query.subquery())).one()


def inspections_with_updates(connection: sa.Connection) -> list[InspectionKey]:
    query = sa.select(*pending_updates.c["site", "inspection"]).where(*in_scope(pending_updates, Scope()))
    return [
        InspectionKey(*row) for row in connection.execute(query.distinct().order_by("site", "inspection"))
    ]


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
