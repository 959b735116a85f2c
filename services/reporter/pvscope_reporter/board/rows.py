"""The second step: the board's rows for the captures that have changed."""

import math
import struct
from collections.abc import Collection, Iterator
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.messages import optional_field
from pvscope.storage.object_store import ObjectStore
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.board.circles import circle_of, part_around
from pvscope_reporter.db import marks
from pvscope_reporter.db.board_tables import AMOUNTS, board
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.marks import ROWS, TOTALS, Inspection, storable
from pvscope_reporter.db.paging import in_batches
from pvscope_reporter.findings import fault_label, finding_in
from pvscope_reporter.ledger import Entry, Ledger
from pvscope_reporter.report.wording import fault_title
from pvscope_reporter.reviews.verdicts import HEALTHY

OUTDONE = "outdone"
"""The status of a shot that another of the same module stands for."""

# Few enough that a review never waits long for the inspection's lock.
_CAPTURES_AT_ONCE = 300
_INDEXED_CHARACTERS = 200


def write_marked_rows(database: Database, store: ObjectStore, where: Inspection) -> bool:
    """Takes one batch. Tells whether more may be waiting."""
    with database.transaction() as connection:
        marks.lock(connection, where)
        done = marks.marked(connection, where, ROWS, most=_CAPTURES_AT_ONCE)
        if done:
            write_rows(connection, store, where, {each.capture_id for each in done})
            marks.unmark(connection, done)
    return len(done) == _CAPTURES_AT_ONCE


def write_rows(
    connection: sa.Connection, store: ObjectStore, where: Inspection, capture_ids: Collection[str]
) -> None:
    """The caller holds the inspection's lock."""
    part = part_around(connection, store, capture_ids)
    for ids in in_batches(part.ids):
        connection.execute(board.delete().where(board.c.id.in_(ids)))
    if rows := [where._asdict() | row for row in _rows(part.ledger)]:
        connection.execute(board.insert(), rows)
    marks.mark(connection, where, TOTALS)


def _rows(ledger: Ledger) -> Iterator[dict[str, Any]]:
    findings, standing = set(ledger.findings), set(ledger.standing)
    for entry in ledger.entries:
        status = entry.status if entry in standing else OUTDONE
        # Most modules of a plant are healthy, and their cells need not be read to say so.
        is_plain = entry.is_el and status in (HEALTHY, OUTDONE) and not entry.verdict
        finding = _bare(entry) if is_plain else _without_bulk(ledger.finding(entry))
        yield _row(entry, finding, status) | _sums(entry, finding, is_finding=entry in findings)


def _bare(entry: Entry) -> Finding:
    finding = finding_in(entry.capture, entry.module_index, "")
    finding.MergeFrom(Finding(module=entry.module_name, status=entry.status, place=entry.tie.place()))
    if entry.power:
        finding.relative_power = entry.power.relative_power
        finding.relative_power_interval[:] = entry.power.low, entry.power.high
    return finding


def _without_bulk(finding: Finding) -> Finding:
    finding.ClearField("curve")
    for cell in finding.defective_cells:
        cell.ClearField("regions")
    return finding


def _row(entry: Entry, finding: Finding, status: str) -> dict[str, Any]:
    place, module = finding.place, entry.tie.module
    located = module if module and module.latitude is not None else optional_field(finding, "position")
    comments = (review.comment for review in finding.reviews)
    words = (finding.module, place.id, place.serial, finding.name, fault_title(finding), *comments)
    texts = {
        "name": finding.name,
        "module": entry.tie.name[:_INDEXED_CHARACTERS],
        "zone": place.zone,
        "inverter": place.inverter,
        "string": place.string,
        "words": "\n".join(words).casefold(),
        "rank": _rank(entry),
    }
    return {name: storable(text) for name, text in texts.items()} | {
        "id": entry.id,
        "capture_id": entry.capture.id,
        "circle": circle_of(entry),
        "kind": entry.capture.kind,
        "status": status,
        "label": fault_label(finding),
        "severity": finding.severity,
        "confidence": finding.confidence,
        "position": optional_field(place, "position"),
        "latitude": located and located.latitude,
        "longitude": located and located.longitude,
        "message": finding.SerializeToString(),
    }


def _sums(entry: Entry, finding: Finding, *, is_finding: bool) -> dict[str, Any]:
    counts, loss = is_finding and not entry.counted_in, entry.loss
    row: dict[str, Any] = {
        "is_finding": is_finding,
        "relative_loss": entry.relative_loss.likely if counts else 0,
        "mismatch_w": entry.mismatch_w,
        "currency": finding.currency if counts else "",
    }
    for name, amount in zip(AMOUNTS, (loss.watts, loss.yearly_kwh, loss.yearly_money), strict=True):
        row |= zip(
            (name, f"{name}_low", f"{name}_high"), amount if counts and amount else [None] * 3, strict=True
        )
    return row


def _rank(entry: Entry) -> str:
    """A text that sorts as the report does, so that one index serves."""
    *figures, _, _, name, identity = entry.order
    by_figures = "".join(_sortable(float(each)) for each in figures)
    return f"{by_figures}{str(name)[:_INDEXED_CHARACTERS]}\x01{identity}"


def _sortable(figure: float) -> str:
    (bits,) = struct.unpack(">Q", struct.pack(">d", figure + 0.0))
    return f"{bits ^ (2**64 - 1 if math.copysign(1, figure + 0.0) < 0 else 2**63):016x}"
