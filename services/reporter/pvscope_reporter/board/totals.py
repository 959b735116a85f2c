"""The third step: an inspection's overview and roll-ups, added up from its rows."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from pvscope.storage.outcomes import ANALYSED
from pvscope.v1.console_pb2 import Overview, Totals
from pvscope_reporter.board.rows import OUTDONE
from pvscope_reporter.db import marks
from pvscope_reporter.db.board_tables import FIGURES, board, inspections, rollups
from pvscope_reporter.db.captures import has_pictures, shown_in
from pvscope_reporter.db.database import Database
from pvscope_reporter.db.marks import COMPARISON, TOTALS, Inspection
from pvscope_reporter.db.tables import captures
from pvscope_reporter.reviews.verdicts import HEALTHY

LEVELS = ("zone", "inverter", "string")

_MOST_NOTES = 20
_CURRENCY = sa.case((board.c.money.is_not(None), board.c.currency))
_SUMS = (
    sa.func.count().label("findings"),
    sa.func.coalesce(sa.func.max(board.c.severity), 0).label("worst_severity"),
    # The least and the greatest tell one currency from several, at far less cost than counting them.
    sa.case((sa.func.min(_CURRENCY) < sa.func.max(_CURRENCY), 2), else_=1).label("currencies"),
    sa.func.max(_CURRENCY).label("currency"),
    sa.func.coalesce(sa.func.sum(board.c.relative_loss), 0).label("relative_loss"),
    *(sa.func.sum(board.c[name]).label(name) for name in FIGURES),
)


def add_up(database: Database, where: Inspection) -> None:
    with database.transaction() as connection:
        marks.lock(connection, where)
        done = marks.marked(connection, where, TOTALS, COMPARISON)
        if not done:
            return
        this = inspections.update().where(where.holds(inspections))
        began = sa.select(sa.func.min(captures.c.received_at_us)).where(where.holds(captures))
        # Sending a file again moves its time, and must not reorder the inspections.
        began_at_us = connection.scalar(sa.select(inspections.c.began_at_us).where(where.holds(inspections)))
        earliest = connection.scalar(began)
        began_at_us = earliest if earliest is None or began_at_us is None else min(earliest, began_at_us)
        overview = None if began_at_us is None else _overview(connection, where, began_at_us)
        connection.execute(
            this.values(began_at_us=began_at_us, overview=overview and overview.SerializeToString())
        )
        _write_rollups(connection, where)
        following = neighbour(connection, where, began_at_us or 0, later=True)
        if following and any(each.step == TOTALS for each in done):
            marks.mark(connection, following, COMPARISON)
        marks.unmark(connection, done)


def neighbour(
    connection: sa.Connection, where: Inspection, began_at_us: int, *, later: bool
) -> Inspection | None:
    order = inspections.c.began_at_us, inspections.c.inspection
    key, own = sa.tuple_(*order), (began_at_us, where.inspection)
    query = sa.select(inspections.c.inspection).filter_by(site=where.site)
    query = query.where(inspections.c.began_at_us.is_not(None), key > own if later else key < own)
    query = query.where(has_pictures(inspections))
    name = connection.scalar(query.order_by(*(each if later else each.desc() for each in order)).limit(1))
    return None if name is None else Inspection(where.site, name)


def totals_of(row: Any) -> Totals:
    """From a row of `rollups`, or one with the same sums."""
    totals = Totals(
        findings=row.findings,
        worst_severity=row.worst_severity,
        modules_lost=round(row.relative_loss, 3),
        mismatch_loss_w=row.mismatch_w and round(row.mismatch_w, 1),
    )
    stated = [("loss_w", "watts", 1), ("yearly_loss_kwh", "kwh", 1)]
    if row.currencies == 1:
        totals.currency = row.currency or ""
        stated.append(("yearly_loss_money", "money", 2))
    for field, name, digits in stated:
        if getattr(row, name) is not None:
            likely, *span = (round(getattr(row, name + end), digits) for end in ("", "_low", "_high"))
            setattr(totals, field, likely)
            getattr(totals, f"{field}_range").extend(span)
    return totals


def _overview(connection: sa.Connection, where: Inspection, began_at_us: int) -> Overview:
    findings = where.holds(board), board.c.is_finding

    def counted(column: sa.ColumnElement[Any], *conditions: sa.ColumnElement[bool]) -> dict[Any, int]:
        query = sa.select(column, sa.func.count()).where(*conditions).group_by(column)
        return {value: count for value, count in connection.execute(query)}  # noqa: C416  A result has keys.

    overview = Overview(
        began_at=datetime.fromtimestamp(began_at_us // 10**6, UTC).isoformat(),
        totals=totals_of(connection.execute(sa.select(*_SUMS).where(*findings)).one()),
        findings_by_severity=counted(board.c.severity, *findings),
        findings_by_label=counted(board.c.label, *findings),
        modules_by_status=counted(
            board.c.status,
            where.holds(board),
            board.c.status != OUTDONE,
            sa.or_(board.c.kind == "el", board.c.status != HEALTHY),
        ),
        findings_without_module=sum(counted(board.c.module, *findings, board.c.module == "").values()),
        **where._asdict(),
    )
    _add_files(connection, where, overview)
    if previous := neighbour(connection, where, began_at_us, later=False):
        named = sa.select(board.c.module).where(board.c.is_finding, board.c.module != "")
        before = set(connection.scalars(named.where(previous.holds(board))))
        stands = [module in before for module in connection.scalars(named.where(where.holds(board)))]
        overview.standing_findings, overview.new_findings = stands.count(True), stands.count(False)
    return overview


def _add_files(connection: sa.Connection, where: Inspection, overview: Overview) -> None:
    columns = captures.c["status", "kind", "plant_key", "note"]
    query = sa.select(
        *columns, sa.func.count().label("files"), sa.func.max(captures.c.received_at_us).label("latest")
    )
    query = query.where(*shown_in(where.scope)).group_by(*columns).order_by("latest")
    notes = set()
    for alike in connection.execute(query):
        if alike.status == ANALYSED:
            overview.files_by_kind[alike.kind] += alike.files
        else:
            overview.files_rejected += alike.files
        overview.plant_key = alike.plant_key or overview.plant_key
        notes.add(alike.note)
    overview.notes.extend(sorted(notes - {""})[:_MOST_NOTES])


def _write_rollups(connection: sa.Connection, where: Inspection) -> None:
    connection.execute(rollups.delete().where(where.holds(rollups)))
    worst_first = [
        sa.func.coalesce(sa.func.sum(board.c[name]), 0).desc() for name in ("watts", "relative_loss")
    ]
    for depth, level in enumerate(LEVELS, start=1):
        names = board.c[*LEVELS[:depth]]
        below = [sa.literal("").label(name) for name in LEVELS[depth:]]
        rank = sa.func.row_number().over(order_by=[*worst_first, *names]).label("rank")
        place = board.c.site, board.c.inspection, *names
        query = sa.select(*place, *below, sa.literal(level).label("level"), *_SUMS, rank).group_by(*place)
        query = query.where(where.holds(board), board.c.is_finding, board.c[level] != "")
        connection.execute(
            rollups.insert().from_select([each.name for each in query.selected_columns], query)
        )
