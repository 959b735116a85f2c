"""The list of findings."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from pvscope.errors import InputError
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.web.pages import in_view_at_once, page_router, render
from pvscope_reporter.web.reviewing import Posted, add_review, go_to, reviewer_of, saved
from pvscope_reporter.web.selection import PAGE_SIZE, Selection, page_start

Skip = Annotated[int, Query(ge=0, lt=2**31)]


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    def page(request: Request, skip: int, error: str = "") -> Response:
        query = dict(request.query_params)
        view = in_view_at_once(app, query.get("site", ""), query.get("inspection", ""))
        selection = Selection(query | {"site": view.scope.site, "inspection": view.scope.inspection})
        found = api.SearchFindings(selection.request(skip))
        if skip and not found.findings:
            skip = page_start(skip, found)
            found = api.SearchFindings(selection.request(skip))
        values = {"selection": selection, "found": found, "skip": skip, "page_size": PAGE_SIZE}
        return render(
            request,
            "findings.html",
            replace(view, pending=found.pending),
            400 if error else 200,
            reviewer=reviewer_of(request),
            error=error,
            **values,
        )

    @router.get("/findings")
    def findings(request: Request, skip: Skip = 0) -> Response:
        return page(request, skip)

    @router.post("/findings")
    def review(request: Request, form: Posted, skip: Skip = 0, row: Skip = 0) -> Response:
        action, _, finding_id = form.get("do", "").partition(" ")
        try:
            added = add_review(app, request, form, [("action", action), ("finding_id", finding_id)])
        except InputError as fault:
            return page(request, skip, str(fault))
        selection = Selection(request.query_params)
        stays = selection.state["status"] == added.finding.status or (
            not selection.state["status"] and added.finding.status in ("open", "confirmed")
        )
        return go_to(f"{selection.url(skip=skip or None, **saved(added))}#row-{row + stays}", added)

    return router
