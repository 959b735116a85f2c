"""An inspection in figures, and its roll-ups."""

from fastapi import APIRouter, Request, Response

from pvscope.v1 import console_pb2 as calls
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.domain.totals import LEVELS
from pvscope_reporter.storage import queries
from pvscope_reporter.web.pages import InView, in_view, page_router, render
from pvscope_reporter.web.selection import Selection
from pvscope_reporter.web.telemetry import telemetry_sites

_FEW, _PAGE_SIZE = 5, 100


def routes(app: AppContext) -> APIRouter:
    router = page_router()

    def rollups_of(view: InView, level: str, size: int, token: str = "") -> tuple[list[calls.Rollup], str]:
        with app.database.snapshot() as connection:
            wanted = calls.ListRollupsRequest(scope=view.scope, level=level)
            return queries.rollups_in(connection, wanted).page(size, token)

    @router.get("/")
    def overview(request: Request, site: str = "", inspection: str = "") -> Response:
        view = in_view(app, site, inspection)
        if view.overview is None:
            return render(request, "welcome.html", view, streaming=telemetry_sites(app))
        selection = Selection({"site": view.scope.site, "inspection": view.scope.inspection})
        # Not through the servicer, each of whose calls would wait again for what is pending.
        with app.database.snapshot() as connection:
            totals = queries.overview_in(connection, view.scope)
            first = queries.search_findings(connection, selection.request(0, _FEW))
        return render(
            request,
            "overview.html",
            view,
            overview=totals.overview,
            previous=totals.previous if totals.HasField("previous") else None,
            first=first.findings,
            selection=selection,
            rollups={level: rollups_of(view, level, _FEW) for level in LEVELS},
        )

    @router.get("/rollups")
    def rollups(
        request: Request, site: str = "", inspection: str = "", level: str = LEVELS[-1], page: str = ""
    ) -> Response:
        view = in_view(app, site, inspection)
        found, next_token = rollups_of(view, level, _PAGE_SIZE, page) if view.overview else ([], "")
        return render(
            request, "rollups.html", view, level=level, rollups=found, token=page, next_token=next_token
        )

    return router
