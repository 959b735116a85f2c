"""Notes for the board's keeper, each written in the transaction of the change that it is about."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db.board_tables import inspections, marks
from pvscope_reporter.db.database import upsert
from pvscope_reporter.db.paging import in_batches

# In this order. Each leaves marks for the next; the last is for the inspection that follows in its site.
MERGE, ROWS, TOTALS, COMPARISON = "merge", "rows", "totals", "comparison"


class Inspection(NamedTuple):
    site: str
    inspection: str

    @property
    def scope(self) -> Scope:
        return Scope(site=self.site, inspection=self.inspection)

    def holds(self, table: sa.FromClause) -> sa.ColumnElement[bool]:
        return sa.and_(table.c.site == self.site, table.c.inspection == self.inspection)


def mark(connection: sa.Connection, where: Inspection, step: str, capture_ids: Iterable[str] = ("",)) -> None:
    if rows := [where._asdict() | {"step": step, "capture_id": each} for each in capture_ids]:
        connection.execute(marks.insert(), rows)


def mark_capture(connection: sa.Connection, capture: Capture, step: str = ROWS) -> None:
    where = Inspection(*(storable(name) for name in (capture.site, capture.inspection)))
    mark(connection, where, step, [capture.id])


def storable(text: str) -> str:
    """PostgreSQL cannot store a null character."""
    return text.replace("\0", "\ufffd")


def marked(
    connection: sa.Connection, where: Inspection, *steps: str, most: int | None = None
) -> Sequence[sa.Row[*tuple[Any, ...]]]:
    query = marks.select().where(where.holds(marks), marks.c.step.in_(steps))
    return connection.execute(query.order_by(marks.c.serial).limit(most)).all()


def unmark(connection: sa.Connection, done: Iterable[sa.Row[*tuple[Any, ...]]]) -> None:
    """By their own numbers, since a mark with a lower one may be committed later."""
    for serials in in_batches(each.serial for each in done):
        connection.execute(marks.delete().where(marks.c.serial.in_(serials)))


def lock(connection: sa.Connection, where: Inspection) -> int:
    """Holds until the transaction ends. Returns how often the inspection's frames have been merged."""
    insert = upsert(connection, inspections).values(where._asdict() | {"merges": 0})
    touch = insert.on_conflict_do_update(
        index_elements=list(where._fields), set_={"merges": inspections.c.merges}
    )
    return connection.scalars(touch.returning(inspections.c.merges)).one()
