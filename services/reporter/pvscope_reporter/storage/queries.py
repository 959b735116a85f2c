"""Reading the read model: the console's lists, overviews and roll-ups."""

from typing import Any

import sqlalchemy as sa

from pvscope.contracts.names import MAX_LABEL, checked_choice, checked_text
from pvscope.errors import InputError, NotFoundError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.reporter_pb2 import Finding, Scope
from pvscope_reporter.domain.reviews import STATUSES
from pvscope_reporter.domain.totals import LEVELS
from pvscope_reporter.storage.captures import has_pictures
from pvscope_reporter.storage.inspections import Condition, InspectionKey, in_scope
from pvscope_reporter.storage.paging import Listing, page_size, start_in, token_for
from pvscope_reporter.storage.read_model import adjacent_inspection, rollup_totals, totals_message
from pvscope_reporter.storage.tables import finding_rows, merged_views, overviews, rollups

_ROW = finding_rows.c
# Each sort's columns, and whether the greatest comes first. The report's order breaks ties.
_SORTS: dict[str, list[tuple[sa.ColumnElement[Any], bool]]] = {
    "loss": [],
    "severity": [(_ROW.severity, True)],
    "confidence": [(_ROW.confidence, True)],
    "module": [(_ROW.module == "", False), (_ROW.module, False)],
    "label": [(_ROW.label, False)],
    "name": [(_ROW.name, False)],
}
_LATEST_FIRST = overviews.c.began_at_us.desc(), overviews.c.inspection.desc()
_MOST_HISTORY_STEPS = 200


def search_findings(
    connection: sa.Connection, request: api.SearchFindingsRequest
) -> api.SearchFindingsResponse:
    sort = checked_choice("sort", request.sort or "loss", _SORTS)
    conditions = _search_conditions(request)
    order = (
        column.desc() if descending != request.reverse else column
        for column, descending in (*_SORTS[sort], (_ROW.rank, False))
    )
    start, size = start_in(request.page.token) or request.skip, page_size(request.page.size)
    query = sa.select(_ROW.message).where(*conditions).order_by(*order).offset(start).limit(size)
    total = connection.scalars(sa.select(sa.func.count()).where(*conditions)).one()
    return api.SearchFindingsResponse(
        findings=map(Finding.FromString, connection.scalars(query)),
        next_page_token=token_for([start + size]) if start + size < total else "",
        total=total,
    )


def findings_in_capture(connection: sa.Connection, capture_id: str) -> list[Finding]:
    """Return the findings that a picture shows, first those that it shows best. Access is not checked."""
    own = sa.select(_ROW.message).filter_by(capture_id=capture_id)
    shared = sa.select(_ROW.message).join(merged_views, merged_views.c.finding_id == _ROW.id)
    messages = connection.scalars(own.union(shared.where(merged_views.c.capture_id == capture_id)))
    findings = map(Finding.FromString, messages)
    return sorted(findings, key=lambda each: (each.capture_id != capture_id, each.module_index))


def module_history(connection: sa.Connection, site: str, module_name: str) -> list[Finding]:
    """Return a module's findings in all inspections, the oldest first. Access is not checked."""
    same = sa.and_(overviews.c.site == _ROW.site, overviews.c.inspection == _ROW.inspection)
    query = sa.select(_ROW.message).join(overviews, same)
    query = query.where(_ROW.site == site, _ROW.module == module_name, _ROW.status.in_(STATUSES))
    latest = query.order_by(*_LATEST_FIRST, _ROW.id.desc()).limit(_MOST_HISTORY_STEPS)
    return list(map(Finding.FromString, reversed(connection.scalars(latest).all())))


def list_overviews(connection: sa.Connection, scope: Scope) -> Listing[api.Overview]:
    """List the inspections by site, and each site's latest first."""
    query = sa.select(overviews.c.overview).where(*_has_overview(scope))
    order = overviews.c.site, -overviews.c.began_at_us, overviews.c.inspection
    return Listing(connection, query, order, lambda row: api.Overview.FromString(row.overview))


def overview_in(connection: sa.Connection, scope: Scope) -> api.GetOverviewResponse:
    """Return the scope's latest inspection, preferring one with pictures, and the one before it."""
    query = overviews.select().where(*_has_overview(scope))
    row = connection.execute(query.order_by(has_pictures(overviews).desc(), *_LATEST_FIRST).limit(1)).first()
    if row is None:
        raise NotFoundError("There is no such inspection. Upload a file to begin one.")
    response = api.GetOverviewResponse(overview=api.Overview.FromString(row.overview))
    key = InspectionKey(row.site, row.inspection)
    if before := adjacent_inspection(connection, key, row.began_at_us, later=False):
        previous = sa.select(overviews.c.overview).where(before.matches(overviews))
        response.previous.ParseFromString(connection.scalars(previous).one())
    return response


def rollups_in(connection: sa.Connection, request: api.ListRollupsRequest) -> Listing[api.Rollup]:
    if not (request.scope.site and request.scope.inspection):
        raise InputError("Roll-ups are of one inspection. Name both its site and the inspection.")
    query = rollups.select().filter_by(level=checked_choice("level", request.level, LEVELS))
    query = query.where(*in_scope(rollups, request.scope), *_equal(rollups, request, "zone", "inverter"))
    return Listing(connection, query, (rollups.c.rank,), _rollup)


def _rollup(row: Any) -> api.Rollup:
    totals = totals_message(rollup_totals(row))
    return api.Rollup(zone=row.zone, inverter=row.inverter, string=row.string, totals=totals)


def _has_overview(scope: Scope) -> list[Condition]:
    return [overviews.c.began_at_us.is_not(None), *in_scope(overviews, scope)]


def _search_conditions(request: api.SearchFindingsRequest) -> list[Condition]:
    words = checked_text("search", request.text, MAX_LABEL).casefold().split()
    return [
        *in_scope(finding_rows, request.scope),
        _ROW.status == checked_choice("status", request.status, STATUSES)
        if request.status
        else _ROW.is_finding == sa.true(),
        *_equal(finding_rows, request, "kind", "label", *LEVELS),
        # Capped, since the request's uint32 can overflow the column's integer.
        *([_ROW.severity == min(request.severity, 99)] if request.severity else []),
        *(_ROW.words.contains(word, autoescape=True) for word in words),
    ]


def _equal(table: sa.Table, request: Any, *fields: str) -> list[Condition]:
    """Require the columns to equal those of the request's fields that are not empty."""
    texts = {field: checked_text(field, getattr(request, field), MAX_LABEL) for field in fields}
    return [table.c[field] == text for field, text in texts.items() if text]
