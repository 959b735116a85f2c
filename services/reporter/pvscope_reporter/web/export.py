"""The page that offers the report's files, and takes the order data."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response, UploadFile
from fastapi.responses import RedirectResponse

from pvscope.contracts.rpc import http_status_of
from pvscope.errors import InputError
from pvscope.v1.exports_pb2 import GetOrderRequest, Order, SetOrderRequest
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.api.reporter import ExportApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.orders import FIELDS, MAX_CHARACTERS, MAX_FILE_BYTES
from pvscope_reporter.web.pages import InView, in_view, page_router, render


async def _typed_order(request: Request) -> Order:
    async with request.form(max_files=0) as form:
        return Order(**{name: str(form.get(name, "")) for name in FIELDS})


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ExportApi(app)

    def shown(
        request: Request,
        scope: Scope,
        *,
        saved: bool = False,
        fault: InputError | None = None,
        typed: Order | None = None,
    ) -> Response:
        view = in_view(app, scope.site, scope.inspection)
        order = typed or (view.overview and api.GetOrder(GetOrderRequest(scope=view.scope)).order)
        status, error = (http_status_of(fault), str(fault)) if fault else (200, "")
        values = {"fields": FIELDS, "most_characters": MAX_CHARACTERS}
        return render(request, "export.html", view, status, order=order, saved=saved, error=error, **values)

    def back_to_page(scope: Scope) -> Response:
        return RedirectResponse(InView(scope).url("/export", saved=1), 303)

    @router.get("/export")
    def page(request: Request, site: str = "", inspection: str = "", saved: bool = False) -> Response:
        return shown(request, Scope(site=site, inspection=inspection), saved=saved)

    @router.post("/export")
    def from_form(
        request: Request, site: str, inspection: str, order: Annotated[Order, Depends(_typed_order)]
    ) -> Response:
        scope = Scope(site=site, inspection=inspection)
        try:
            api.SetOrder(SetOrderRequest(scope=scope, order=order))
        except InputError as fault:
            return shown(request, scope, fault=fault, typed=order)
        return back_to_page(scope)

    @router.post("/export/order-file")
    def from_file(request: Request, site: str, inspection: str, file: UploadFile) -> Response:
        scope = Scope(site=site, inspection=inspection)
        try:
            api.SetOrder(SetOrderRequest(scope=scope, file=file.file.read(MAX_FILE_BYTES + 1)))
        except InputError as fault:
            return shown(request, scope, fault=type(fault)(f"{file.filename}: {fault}"))
        return back_to_page(scope)

    return router
