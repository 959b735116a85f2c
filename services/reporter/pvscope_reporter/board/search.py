"""Reading the board's lists."""

from typing import Any

import sqlalchemy as sa

from pvscope.contracts.names import MAX_LABEL, checked_choice, checked_text
from pvscope.errors import InputError, NotFoundError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.reporter_pb2 import Finding, Scope
from pvscope_reporter.board.totals import LEVELS, neighbour, totals_of
from pvscope_reporter.db.board_tables import board, inspections, rollups
from pvscope_reporter.db.captures import has_pictures, in_scope
from pvscope_reporter.db.marks import Inspection
from pvscope_reporter.db.paging import Listing, page_size, start_in, token_for
from pvscope_reporter.reviews.verdicts import STATUSES

# Each column, and whether the greatest comes first. The rank settles ties.
SORTS: dict[str, list[tuple[sa.ColumnElement[Any], bool]]] = {
    "loss": [],
    "severity": [(board.c.severity, True)],
    "confidence": [(board.c.confidence, True)],
    "module": [(board.c.module == "", False), (board.c.module, False)],
    "label": [(board.c.label, False)],
    "name": [(board.c.name, False)],
}


def search_findings(
    connection: sa.Connection, request: api.SearchFindingsRequest
) -> api.SearchFindingsResponse:
    sort = checked_choice("sort", request.sort or "loss", SORTS)
    conditions = _conditions(request)
    order = (
        column.desc() if descending != request.reverse else column
        for column, descending in (*SORTS[sort], (board.c.rank, False))
    )
    start, size = start_in(request.page.token) or request.skip, page_size(request.page.size)
    query = sa.select(board.c.message).where(*conditions).order_by(*order).offset(start).limit(size)
    total = connection.scalars(sa.select(sa.func.count()).where(*conditions)).one()
    return api.SearchFindingsResponse(
        findings=map(Finding.FromString, connection.scalars(query)),
        next_page_token=token_for([start + size]) if start + size < total else "",
        total=total,
    )


def overviews(connection: sa.Connection, scope: Scope) -> Listing[api.Overview]:
    query = sa.select(inspections.c.overview).where(*_known(scope))
    order = inspections.c.site, -inspections.c.began_at_us, inspections.c.inspection
    return Listing(connection, query, order, lambda row: api.Overview.FromString(row.overview))


def overview_in(connection: sa.Connection, scope: Scope) -> api.GetOverviewResponse:
    latest_first = (
        has_pictures(inspections).desc(),
        inspections.c.began_at_us.desc(),
        inspections.c.inspection.desc(),
    )
    row = connection.execute(
        inspections.select().where(*_known(scope)).order_by(*latest_first).limit(1)
    ).first()
    if row is None:
        raise NotFoundError("There is no such inspection. Upload a file to begin one.")
    response = api.GetOverviewResponse(overview=api.Overview.FromString(row.overview))
    if before := neighbour(connection, Inspection(row.site, row.inspection), row.began_at_us, later=False):
        query = sa.select(inspections.c.overview).where(before.holds(inspections))
        response.previous.ParseFromString(connection.scalars(query).one())
    return response


def rollups_in(connection: sa.Connection, request: api.ListRollupsRequest) -> Listing[api.Rollup]:
    if not (request.scope.site and request.scope.inspection):
        raise InputError("Roll-ups are of one inspection. Name both its site and the inspection.")
    query = rollups.select().filter_by(level=checked_choice("level", request.level, LEVELS))
    query = query.where(*in_scope(rollups, request.scope), *_equal(rollups, request, "zone", "inverter"))

    def read(row: Any) -> api.Rollup:
        return api.Rollup(zone=row.zone, inverter=row.inverter, string=row.string, totals=totals_of(row))

    return Listing(connection, query, (rollups.c.rank,), read)


def _known(scope: Scope) -> list[sa.ColumnElement[bool]]:
    return [inspections.c.began_at_us.is_not(None), *in_scope(inspections, scope)]


def _conditions(request: api.SearchFindingsRequest) -> list[sa.ColumnElement[bool]]:
    words = checked_text("search", request.text, MAX_LABEL).casefold().split()
    return [
        *in_scope(board, request.scope),
        board.c.status == checked_choice("status", request.status, STATUSES)
        if request.status
        else board.c.is_finding == sa.true(),
        *_equal(board, request, "kind", "label", "zone", "inverter", "string"),
        *([board.c.severity == min(request.severity, 99)] if request.severity else []),
        *(board.c.words.contains(word, autoescape=True) for word in words),
    ]


def _equal(table: sa.Table, request: Any, *fields: str) -> list[sa.ColumnElement[bool]]:
    given = {field: checked_text(field, getattr(request, field), MAX_LABEL) for field in fields}
    return [table.c[field] == text for field, text in given.items() if text]
