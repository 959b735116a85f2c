"""The report's files as downloads, and the page that offers them and takes the order data."""

import re
from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response, UploadFile
from fastapi.responses import RedirectResponse, StreamingResponse

from pvscope.contracts.names import DEFAULT_NAME, checked_site
from pvscope.contracts.rpc import http_status_of
from pvscope.errors import InputError
from pvscope.v1.exports_pb2 import GetOrderRequest, Order, SetOrderRequest
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.api.reporter import ExportApi, export_file
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.orders import FIELDS, MAX_CHARACTERS, MAX_FILE_BYTES
from pvscope_reporter.exports.data_files import telemetry_csv
from pvscope_reporter.exports.files import CSV, FORMATS, as_text, spooled
from pvscope_reporter.storage.stereo import MPO_FOLDER
from pvscope_reporter.storage.telemetry import parse_day_range
from pvscope_reporter.web.pages import PageScope, page_router, page_scope, render

# These two open in the browser. The others are downloaded, from /api/v1/ and their name.
_INLINE_PATHS = {"report.html": "/report.html", "report.json": "/api/v1/report"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
_MAX_NAME_PART = 40


def report_routes(app: AppContext) -> APIRouter:
    """Serve each file of the report. `?site=` and `?inspection=` narrow it."""
    router = APIRouter()

    def endpoint(name: str) -> Callable[..., StreamingResponse]:
        def download(site: str = "", inspection: str = "") -> StreamingResponse:
            size, chunks = export_file(app, Scope(site=site, inspection=inspection), name)
            headers = _headers(size)
            if name not in _INLINE_PATHS:
                headers["Content-Disposition"] = _content_disposition(name, site, inspection)
            return StreamingResponse(chunks, media_type=FORMATS[name].media_type, headers=headers)

        return download

    for name in FORMATS:
        router.add_api_route(_INLINE_PATHS.get(name, f"/api/v1/{name}"), endpoint(name))

    @router.get("/api/v1/telemetry.csv")
    def telemetry(site: str = "", first_day: str = "", last_day: str = "") -> StreamingResponse:
        site_and_days = checked_site(site), *parse_day_range(first_day, last_day)
        write = as_text(lambda results: telemetry_csv(results.telemetry.days(*site_and_days)))
        size, chunks = spooled(write, app.database, app.store, Scope())
        return StreamingResponse(chunks, media_type=CSV, headers=_headers(size))

    @router.get(f"/api/v1/{MPO_FOLDER}/{{file_name}}")
    def mpo(file_name: str) -> Response:
        with app.results() as results:
            key = results.stereo.mpo_key(file_name)
        return Response(app.store.get(key), media_type="image/mpo")

    return router


def export_routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ExportApi(app)

    def export_page(
        request: Request,
        scope: Scope,
        *,
        saved: bool = False,
        failure: InputError | None = None,
        submitted: Order | None = None,
    ) -> Response:
        view = page_scope(app, scope.site, scope.inspection)
        order = submitted or (view.overview and api.GetOrder(GetOrderRequest(scope=view.scope)).order)
        status, error = (http_status_of(failure), str(failure)) if failure else (200, "")
        values = {"fields": FIELDS, "max_characters": MAX_CHARACTERS}
        return render(request, "export.html", view, status, order=order, saved=saved, error=error, **values)

    def back_to_page(scope: Scope) -> Response:
        return RedirectResponse(PageScope(scope).url("/export", saved=1), 303)

    @router.get("/export")
    def page(request: Request, site: str = "", inspection: str = "", saved: bool = False) -> Response:
        return export_page(request, Scope(site=site, inspection=inspection), saved=saved)

    @router.post("/export")
    def from_form(
        request: Request, site: str, inspection: str, order: Annotated[Order, Depends(_order_from_form)]
    ) -> Response:
        scope = Scope(site=site, inspection=inspection)
        try:
            api.SetOrder(SetOrderRequest(scope=scope, order=order))
        except InputError as failure:
            return export_page(request, scope, failure=failure, submitted=order)
        return back_to_page(scope)

    @router.post("/export/order-file")
    def from_file(request: Request, site: str, inspection: str, file: UploadFile) -> Response:
        scope = Scope(site=site, inspection=inspection)
        try:
            api.SetOrder(SetOrderRequest(scope=scope, file=file.file.read(MAX_FILE_BYTES + 1)))
        except InputError as failure:
            return export_page(request, scope, failure=type(failure)(f"{file.filename}: {failure}"))
        return back_to_page(scope)

    return router


async def _order_from_form(request: Request) -> Order:
    async with request.form(max_files=0) as form:
        return Order(**{name: str(form.get(name, "")) for name in FIELDS})


def _headers(size: int) -> dict[str, str]:
    return {"Content-Length": str(size), "Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}


def _content_disposition(name: str, *scope: str) -> str:
    """Name a download as in RFC 6266. Of a user's names, only encoded letters and digits reach the header."""
    parts = (re.sub(r"\W+", "-", each)[:_MAX_NAME_PART].strip("-") for each in scope if each != DEFAULT_NAME)
    full_name = "-".join(filter(None, (*parts, name)))
    return f"attachment; filename=\"{name}\"; filename*=UTF-8''{quote(full_name, safe='')}"
