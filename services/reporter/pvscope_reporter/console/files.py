"""The files of an inspection, and one file with its modules."""

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response

from pvscope.errors import InputError
from pvscope.v1.console_pb2 import GetCaptureRequest, SearchFilesRequest
from pvscope.v1.reporter_pb2 import Finding
from pvscope_reporter.apis.console import ConsoleApi
from pvscope_reporter.apis.over_http import request_from
from pvscope_reporter.console.pages import address, in_view, in_view_at_once, page_router, render
from pvscope_reporter.console.pictures import frame_picture
from pvscope_reporter.console.reviewing import Fields, Posted, add_review, go_to, reviewer_of, saved
from pvscope_reporter.db.board_tables import board, merged_views
from pvscope_reporter.desk import Desk
from pvscope_reporter.reviews.verdicts import ADD

_FILTERS = ("text", "kind", "status", "with_faults")
_PAGE_SIZE = 50


def routes(desk: Desk) -> APIRouter:
    router, api = page_router(), ConsoleApi(desk)

    @router.get("/files")
    def files(request: Request, site: str = "", inspection: str = "", page: str = "") -> Response:
        view = in_view(desk, site, inspection)
        query = {name: request.query_params.get(name, "") for name in _FILTERS}
        wanted = request_from(SearchFilesRequest.DESCRIPTOR, query.items())
        wanted.scope.CopyFrom(view.scope)
        wanted.page.size, wanted.page.token = _PAGE_SIZE, page
        return render(request, "files.html", view, listed=api.SearchFiles(wanted), query=query, token=page)

    def file_page(request: Request, capture_id: str, form: Fields, error: str = "") -> Response:
        file = api.GetCapture(GetCaptureRequest(capture_id=capture_id))
        return render(
            request,
            "file.html",
            in_view_at_once(desk, file.capture.site, file.capture.inspection),
            400 if error else 200,
            file=file,
            picture=frame_picture(api, file),
            findings=_findings_in(desk, file.capture.id),
            reviewer=reviewer_of(request),
            form=form,
            error=error,
        )

    @router.get("/files/{capture_id}")
    def one_file(request: Request, capture_id: str) -> Response:
        return file_page(request, capture_id, Fields())

    @router.post("/files/{capture_id}")
    def add_fault(request: Request, capture_id: str, form: Posted) -> Response:
        said = [(name, form.get(name, "")) for name in ("point.x", "point.y", "labels", "severity")]
        try:
            added = add_review(desk, request, form, [("action", ADD), ("capture_id", capture_id), *said])
        except InputError as fault:
            return file_page(request, capture_id, form, str(fault))
        return go_to(address(f"/files/{capture_id}", **saved(added)), added)

    return router


def _findings_in(desk: Desk, capture_id: str) -> list[Finding]:
    """For a capture that the caller may see. A thermal finding counts in each frame that shows it."""
    own = sa.select(board.c.message).filter_by(capture_id=capture_id)
    shared = sa.select(board.c.message).join(merged_views, merged_views.c.finding_id == board.c.id)
    with desk.database.snapshot() as connection:
        messages = connection.scalars(own.union(shared.where(merged_views.c.capture_id == capture_id)))
        findings = list(map(Finding.FromString, messages))
    return sorted(findings, key=lambda each: (each.capture_id != capture_id, each.module_index))
