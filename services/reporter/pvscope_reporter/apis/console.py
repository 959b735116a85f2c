"""ConsoleService."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from pvscope.contracts.names import MAX_LABEL, checked_text
from pvscope.errors import NotFoundError
from pvscope.v1 import console_pb2 as api
from pvscope.v1.console_pb2_grpc import ConsoleServiceServicer
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.analyses import read_analysis
from pvscope_reporter.board import search
from pvscope_reporter.board.detail import NotMergedError, finding_detail
from pvscope_reporter.db.captures import BY_NAME, is_active, read_outcome, shown_in
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, ir_frames
from pvscope_reporter.desk import Desk
from pvscope_reporter.reviews.taking import take_review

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
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._snapshot = desk.database.snapshot

    def ListInspections(
        self, request: api.ListInspectionsRequest, context: object = None
    ) -> api.ListInspectionsResponse:
        scope = Scope(site=request.site)
        pending = self._desk.keeper.pending(scope)
        with self._snapshot() as connection:
            found, token = search.overviews(connection, scope).page(request.page.size, request.page.token)
        return api.ListInspectionsResponse(inspections=found, next_page_token=token, pending=pending)

    def GetOverview(self, request: api.GetOverviewRequest, context: object = None) -> api.GetOverviewResponse:
        pending = self._desk.keeper.pending(request.scope)
        with self._snapshot() as connection:
            response = search.overview_in(connection, request.scope)
        response.pending = pending
        return response

    def ListRollups(self, request: api.ListRollupsRequest, context: object = None) -> api.ListRollupsResponse:
        pending = self._desk.keeper.pending(request.scope)
        with self._snapshot() as connection:
            found, token = search.rollups_in(connection, request).page(request.page.size, request.page.token)
        return api.ListRollupsResponse(rollups=found, next_page_token=token, pending=pending)

    def SearchFindings(
        self, request: api.SearchFindingsRequest, context: object = None
    ) -> api.SearchFindingsResponse:
        pending = self._desk.keeper.pending(request.scope, with_totals=False)
        with self._snapshot() as connection:
            response = search.search_findings(connection, request)
        response.pending = pending
        return response

    def GetFinding(self, request: api.GetFindingRequest, context: object = None) -> api.GetFindingResponse:
        def read() -> api.GetFindingResponse:
            with self._snapshot() as connection:
                return finding_detail(connection, self._desk.store, request.id)

        return self._once_merged(read)

    def SearchFiles(self, request: api.SearchFilesRequest, context: object = None) -> api.SearchFilesResponse:
        texts = {
            name: checked_text(name, getattr(request, name), MAX_LABEL) for name in ("kind", "status", "text")
        }
        part = texts.pop("text")
        query = captures.select().where(*shown_in(request.scope))
        query = query.where(*(captures.c[name] == text for name, text in texts.items() if text))
        if part:
            # Both databases ignore the case of ASCII letters only.
            spellings = sorted({part, part.lower(), part.upper(), part.title()})
            query = query.where(
                sa.or_(*(captures.c.name.icontains(each, autoescape=True) for each in spellings))
            )
        if request.with_faults:
            query = query.where(sa.exists().where(is_active(ir_frames), ir_frames.c.faulty > 0))
        with self._snapshot() as connection:
            listing = Listing(connection, query, BY_NAME, read_outcome)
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
        return api.GetPictureResponse(jpeg=self._desk.store.get(key))

    def AddReview(self, request: api.AddReviewRequest, context: object = None) -> api.AddReviewResponse:
        return self._once_merged(partial(take_review, self._desk, request))

    def ListReviews(self, request: api.ListReviewsRequest, context: object = None) -> api.ListReviewsResponse:
        with self._desk.results(request.scope) as results:
            found, token = results.reviews.listing().page(request.page.size, request.page.token)
        return api.ListReviewsResponse(reviews=found, next_page_token=token)

    def _once_merged(self, call: Callable[[], AnswerT]) -> AnswerT:
        try:
            return call()
        except NotMergedError:
            self._desk.keeper.pending(Scope(), with_totals=False)
            return call()
