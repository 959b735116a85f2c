"""An inspection in figures, and its roll-ups."""

from fastapi import APIRouter, Request, Response

from pvscope.v1 import console_pb2 as calls
from pvscope_reporter.board import search
from pvscope_reporter.board.totals import LEVELS
from pvscope_reporter.console.pages import InView, in_view, page_router, render
from pvscope_reporter.console.selection import Selection
from pvscope_reporter.console.telemetry import telemetry_sites
from pvscope_reporter.desk import Desk

_FEW, _PAGE_SIZE = 5, 100


def routes(desk: Desk) -> APIRouter:
    router = page_router()

    def rollups_of(view: InView, level: str, size: int, token: str = "") -> tuple[list[calls.Rollup], str]:
        with desk.database.snapshot() as connection:
            wanted = calls.ListRollupsRequest(scope=view.scope, level=level)
            return search.rollups_in(connection, wanted).page(size, token)

    @router.get("/")
    def overview(request: Request, site: str = "", inspection: str = "") -> Response:
        view = in_view(desk, site, inspection)
        if view.overview is None:
            return render(request, "welcome.html", view, streaming=telemetry_sites(desk))
        selection = Selection({"site": view.scope.site, "inspection": view.scope.inspection})
        # Not through the servicer, each of whose calls would wait again for what is pending.
        with desk.database.snapshot() as connection:
            totals = search.overview_in(connection, view.scope)
            first = search.search_findings(connection, selection.request(0, _FEW))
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
        view = in_view(desk, site, inspection)
        found, next_token = rollups_of(view, level, _PAGE_SIZE, page) if view.overview else ([], "")
        return render(
            request, "rollups.html", view, level=level, rollups=found, token=page, next_token=next_token
        )

    return router
