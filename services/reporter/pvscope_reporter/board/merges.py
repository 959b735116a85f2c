"""The first step: an inspection's thermal findings, before any review."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.db import marks
from pvscope_reporter.db.board_tables import inspections, merged_findings, merged_views
from pvscope_reporter.db.captures import shown_in
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.marks import MERGE, ROWS, Inspection
from pvscope_reporter.db.paging import in_batches
from pvscope_reporter.ir.findings import ThermalFinding
from pvscope_reporter.ir.stored import IrResults

_DETAILS = ("is_alone", "overlay_key", "close_up_key", "glint")
_VIEWS = ("views", "other_views")


def merge_frames(database: Database, where: Inspection) -> None:
    """Merging can take a minute, so it holds no lock, and is dropped if another replica was quicker."""
    with database.snapshot() as connection:
        done = marks.marked(connection, where, MERGE)
        if not done:
            return
        merges = connection.scalar(sa.select(inspections.c.merges).where(where.holds(inspections))) or 0
        old = {
            row.id: row._asdict()
            for row in connection.execute(merged_findings.select().where(where.holds(merged_findings)))
        }
        found = IrResults(connection, shown_in(where.scope)).merged()
    new = {each.finding.id: where._asdict() | _row(each) for each in found}
    gone = [row for key, row in old.items() if new.get(key) != row]
    come = [row for key, row in new.items() if old.get(key) != row]

    with database.transaction() as connection:
        if marks.lock(connection, where) != merges:
            return
        connection.execute(inspections.update().where(where.holds(inspections)).values(merges=merges + 1))
        _replace(connection, gone, come)
        changed = {capture_id for row in gone + come for capture_id in _captures_of(row)}
        marks.mark(connection, where, ROWS, sorted(changed | {each.capture_id for each in done}))
        marks.unmark(connection, done)


def findings_seen_in(connection: sa.Connection, capture_ids: Collection[str]) -> list[ThermalFinding]:
    seen = sa.select(merged_views.c.finding_id).where(merged_views.c.capture_id.in_(capture_ids))
    query = merged_findings.select().where(merged_findings.c.id.in_(seen)).order_by(merged_findings.c.id)
    return [
        ThermalFinding(
            Finding.FromString(row.finding),
            Capture.FromString(row.capture),
            views=tuple(map(tuple, row.details["views"])),
            other_views=tuple(map(tuple, row.details["other_views"])),
            **{name: row.details[name] for name in _DETAILS},
        )
        for row in connection.execute(query)
    ]


def _row(found: ThermalFinding) -> dict[str, Any]:
    return {
        "id": found.finding.id,
        "finding": found.finding.SerializeToString(deterministic=True),
        "capture": found.capture.SerializeToString(deterministic=True),
        "details": {name: getattr(found, name) for name in _DETAILS}
        | {name: list(map(list, getattr(found, name))) for name in _VIEWS},
    }


def _captures_of(row: dict[str, Any]) -> set[str]:
    return {capture_id for name in _VIEWS for capture_id, _ in row["details"][name]}


def _replace(connection: sa.Connection, gone: list[dict[str, Any]], come: list[dict[str, Any]]) -> None:
    for ids in in_batches(row["id"] for row in gone):
        connection.execute(merged_findings.delete().where(merged_findings.c.id.in_(ids)))
        connection.execute(merged_views.delete().where(merged_views.c.finding_id.in_(ids)))
    if come:
        views = [{"capture_id": each, "finding_id": row["id"]} for row in come for each in _captures_of(row)]
        connection.execute(merged_findings.insert(), come)
        connection.execute(merged_views.insert(), views)
