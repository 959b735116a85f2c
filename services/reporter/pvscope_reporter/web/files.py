"""The files of an inspection, and one file with its modules."""

from fastapi import APIRouter, Request, Response

from pvscope.errors import InputError
from pvscope.v1.console_pb2 import GetCaptureRequest, SearchFilesRequest
from pvscope_reporter.api.console import ConsoleApi
from pvscope_reporter.api.over_http import parse_request
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.domain.reviews import ADD
from pvscope_reporter.storage.queries import findings_in_capture
from pvscope_reporter.web.pages import address, in_view, in_view_at_once, page_router, render
from pvscope_reporter.web.pictures import frame_picture
from pvscope_reporter.web.reviewing import Fields, Posted, add_review, go_to, reviewer_of, saved

_FILTERS = ("text", "kind", "status", "with_faults")
_PAGE_SIZE = 50


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ConsoleApi(app)

    @router.get("/files")
    def files(request: Request, site: str = "", inspection: str = "", page: str = "") -> Response:
        view = in_view(app, site, inspection)
        query = {name: request.query_params.get(name, "") for name in _FILTERS}
        wanted = parse_request(SearchFilesRequest.DESCRIPTOR, query.items())
        wanted.scope.CopyFrom(view.scope)
        wanted.page.size, wanted.page.token = _PAGE_SIZE, page
        return render(request, "files.html", view, listed=api.SearchFiles(wanted), query=query, token=page)

    def file_page(request: Request, capture_id: str, form: Fields, error: str = "") -> Response:
        file = api.GetCapture(GetCaptureRequest(capture_id=capture_id))
        with app.database.snapshot() as connection:
            findings = findings_in_capture(connection, file.capture.id)
        return render(
            request,
            "file.html",
            in_view_at_once(app, file.capture.site, file.capture.inspection),
            400 if error else 200,
            file=file,
            picture=frame_picture(api, file),
            findings=findings,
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
            added = add_review(app, request, form, [("action", ADD), ("capture_id", capture_id), *said])
        except InputError as fault:
            return file_page(request, capture_id, form, str(fault))
        return go_to(address(f"/files/{capture_id}", **saved(added)), added)

    return router
