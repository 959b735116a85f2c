"""An inspection's stereo pairs."""

from fastapi import APIRouter, Request, Response

from pvscope.v1.reporter_pb2 import ListStereoPairsRequest, Page
from pvscope_reporter.api.reporter import ReporterApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.web.pages import in_view, page_router, render

_PAGE_SIZE = 10


def routes(app: AppContext) -> APIRouter:
    router, api = page_router(), ReporterApi(app)

    @router.get("/stereo")
    def stereo(request: Request, site: str = "", inspection: str = "", page: str = "") -> Response:
        view = in_view(app, site, inspection)
        wanted = ListStereoPairsRequest(scope=view.scope, page=Page(size=_PAGE_SIZE, token=page))
        return render(request, "stereo.html", view, listed=api.ListStereoPairs(wanted), token=page)

    return router
