"""The part of the ledger that some captures bear on: their entries, and all others of the same circles."""

from collections.abc import Collection
from dataclasses import dataclass

import sqlalchemy as sa

from pvscope.contracts.names import short_hash
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.board.merges import findings_seen_in
from pvscope_reporter.db.board_tables import board
from pvscope_reporter.db.captures import shown_in, under_any_name
from pvscope_reporter.db.paging import in_batches
from pvscope_reporter.db.tables import captures
from pvscope_reporter.el.stored import ElResults
from pvscope_reporter.ledger import Entry, Ledger
from pvscope_reporter.power import PowerResults
from pvscope_reporter.reviews.stored import ReviewResults


@dataclass(frozen=True)
class Part:
    ledger: Ledger
    ids: set[str]
    """Of its entries, and of the rows that they outdate."""


def circle_of(entry: Entry) -> str:
    module = entry.tie.module
    string = module and module.string_length and (module.zone, module.inverter, module.string)
    key = entry.capture.site, entry.capture.inspection, string or entry.tie.name or [entry.id]
    return short_hash(repr(key))


def part_around(connection: sa.Connection, store: ObjectStore, capture_ids: Collection[str]) -> Part:
    own = {*capture_ids, *connection.scalars(under_any_name(capture_ids))}
    ledger = _ledger(connection, store, own)
    # A frame's review can be of a finding that another frame shows better. That one then counts as own.
    entries = [
        each for each in ledger.entries if each.capture.id in own or each.modelled.is_faulty or each.is_glint
    ]
    ids = {each.id for each in entries}
    circles = set(map(circle_of, entries))
    for column, values in ((board.c.capture_id, own), (board.c.id, ids)):
        for batch in in_batches(values):
            circles.update(connection.scalars(sa.select(board.c.circle).where(column.in_(batch))))
    for batch in in_batches(circles):
        ids.update(connection.scalars(sa.select(board.c.id).where(board.c.circle.in_(batch))))
    return Part(_ledger(connection, store, {each.partition("-")[0] for each in ids} | own, ids), ids)


def _ledger(
    connection: sa.Connection, store: ObjectStore, capture_ids: set[str], only: set[str] | None = None
) -> Ledger:
    merged = findings_seen_in(connection, capture_ids)
    with_other_views = capture_ids | {capture_id for each in merged for capture_id, _ in each.all_views}
    shown = [captures.c.id.in_(sorted(with_other_views)), *shown_in(Scope())]
    el, power = ElResults(connection, shown), PowerResults(connection, shown)
    return Ledger(el, lambda: merged, power, ReviewResults(connection, shown), store, only=only)
