"""ConsoleService."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pvscope.errors import NotFoundError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.console_pb2_grpc import ConsoleServiceServicer
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.lookup import NotMergedError, finding_detail
from pvscope_reporter.app.reviewing import add_review
from pvscope_reporter.storage import queries
from pvscope_reporter.storage.captures import read_analysis, search_files

ADDRESSES = {
    "ListInspections": "GET /api/v1/inspections",
    "GetOverview": "GET /api/v1/overview",
    "ListRollups": "GET /api/v1/rollups",
    "SearchFindings": "GET /api/v1/findings",
    "GetFinding": "GET /api/v1/findings/{id}",
    "SearchFiles": "GET /api/v1/files",
    "GetCapture": "GET /api/v1/files/{capture_id}",
    "GetPicture": "GET /api/v1/files/{capture_id}/pictures/{name}",
    "AddReview": "POST /api/v1/reviews",
    "ListReviews": "GET /api/v1/reviews",
}

AnswerT = TypeVar("AnswerT")


class ConsoleApi(ConsoleServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app
        self._snapshot = app.database.snapshot

    def ListInspections(
        self, request: api.ListInspectionsRequest, context: object = None
    ) -> api.ListInspectionsResponse:
        scope = Scope(site=request.site)
        pending = self._app.projector.pending(scope)
        with self._snapshot() as connection:
            found, token = queries.list_overviews(connection, scope).page(
                request.page.size, request.page.token
            )
        return api.ListInspectionsResponse(inspections=found, next_page_token=token, pending=pending)

    def GetOverview(self, request: api.GetOverviewRequest, context: object = None) -> api.GetOverviewResponse:
        pending = self._app.projector.pending(request.scope)
        with self._snapshot() as connection:
            response = queries.overview_in(connection, request.scope)
        response.pending = pending
        return response

    def ListRollups(self, request: api.ListRollupsRequest, context: object = None) -> api.ListRollupsResponse:
        pending = self._app.projector.pending(request.scope)
        with self._snapshot() as connection:
            found, token = queries.rollups_in(connection, request).page(request.page.size, request.page.token)
        return api.ListRollupsResponse(rollups=found, next_page_token=token, pending=pending)

    def SearchFindings(
        self, request: api.SearchFindingsRequest, context: object = None
    ) -> api.SearchFindingsResponse:
        pending = self._app.projector.pending(request.scope, with_totals=False)
        with self._snapshot() as connection:
            response = queries.search_findings(connection, request)
        response.pending = pending
        return response

    def GetFinding(self, request: api.GetFindingRequest, context: object = None) -> api.GetFindingResponse:
        def read() -> api.GetFindingResponse:
            with self._snapshot() as connection:
                return finding_detail(connection, self._app.store, request.id)

        return self._once_merged(read)

    def SearchFiles(self, request: api.SearchFilesRequest, context: object = None) -> api.SearchFilesResponse:
        with self._snapshot() as connection:
            listing = search_files(connection, request)
            files, token = listing.page(request.page.size, request.page.token)
        return api.SearchFilesResponse(files=files, next_page_token=token)

    def GetCapture(self, request: api.GetCaptureRequest, context: object = None) -> api.GetCaptureResponse:
        with self._snapshot() as connection:
            analysis = read_analysis(connection, request.capture_id)
        return api.GetCaptureResponse(
            capture=analysis.capture,
            outcome=analysis.outcome,
            model_version=analysis.model_version,
            el_modules=analysis.el_modules,
            ir_frame=analysis.frame,
            pictures=analysis.pictures,
        )

    def GetPicture(self, request: api.GetPictureRequest, context: object = None) -> api.GetPictureResponse:
        with self._snapshot() as connection:
            key = read_analysis(connection, request.capture_id).pictures.get(request.name)
        if key is None:
            raise NotFoundError("The file has no such picture. Use a name that GetCapture gives.")
        return api.GetPictureResponse(jpeg=self._app.store.get(key))

    def AddReview(self, request: api.AddReviewRequest, context: object = None) -> api.AddReviewResponse:
        return self._once_merged(partial(add_review, self._app, request))

    def ListReviews(self, request: api.ListReviewsRequest, context: object = None) -> api.ListReviewsResponse:
        with self._app.results(request.scope) as results:
            found, token = results.reviews().page(request.page.size, request.page.token)
        return api.ListReviewsResponse(reviews=found, next_page_token=token)

    def _once_merged(self, call: Callable[[], AnswerT]) -> AnswerT:
        try:
            return call()
        except NotMergedError:
            self._app.projector.pending(Scope(), with_totals=False)
            return call()
