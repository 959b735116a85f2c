"""The services behind the console's pages: findings and reviews, the plant map, and the thermal workbench."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from pvscope.errors import NotFoundError
from pvscope.v1 import console_pb2 as pb
from pvscope.v1 import workbench_pb2 as wb
from pvscope.v1.console_pb2_grpc import ConsoleServiceServicer
from pvscope.v1.ir_pb2 import FindSpotsRequest, ReadPixelsRequest, SweepSpotsRequest
from pvscope.v1.plant_map_pb2 import GetMapRequest, GetMapResponse
from pvscope.v1.plant_map_pb2_grpc import PlantMapServiceServicer
from pvscope.v1.reporter_pb2 import Scope
from pvscope.v1.workbench_pb2_grpc import WorkbenchServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.lookup import NotReadyError, finding_detail
from pvscope_reporter.app.reviewing import add_review
from pvscope_reporter.app.workbench import apply_settings, examine_frame
from pvscope_reporter.exports.plant_map.layouts import draw_map
from pvscope_reporter.storage import queries
from pvscope_reporter.storage.captures import read_analysis, search_files
from pvscope_reporter.storage.frames import step_frames

ResponseT = TypeVar("ResponseT")


class ConsoleApi(ConsoleServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app
        self._snapshot = app.database.snapshot

    def ListInspections(
        self, request: pb.ListInspectionsRequest, context: object = None
    ) -> pb.ListInspectionsResponse:
        scope = Scope(site=request.site)
        pending = self._app.projector.pending(scope)
        with self._snapshot() as connection:
            listing = queries.list_overviews(connection, scope)
            found, token = listing.page(request.page.size, request.page.token)
        return pb.ListInspectionsResponse(inspections=found, next_page_token=token, pending=pending)

    def GetOverview(self, request: pb.GetOverviewRequest, context: object = None) -> pb.GetOverviewResponse:
        pending = self._app.projector.pending(request.scope)
        with self._snapshot() as connection:
            response = queries.overview_in(connection, request.scope)
        response.pending = pending
        return response

    def ListRollups(self, request: pb.ListRollupsRequest, context: object = None) -> pb.ListRollupsResponse:
        pending = self._app.projector.pending(request.scope)
        with self._snapshot() as connection:
            found, token = queries.rollups_in(connection, request).page(request.page.size, request.page.token)
        return pb.ListRollupsResponse(rollups=found, next_page_token=token, pending=pending)

    def SearchFindings(
        self, request: pb.SearchFindingsRequest, context: object = None
    ) -> pb.SearchFindingsResponse:
        pending = self._app.projector.pending(request.scope, with_totals=False)
        with self._snapshot() as connection:
            response = queries.search_findings(connection, request)
        response.pending = pending
        return response

    def GetFinding(self, request: pb.GetFindingRequest, context: object = None) -> pb.GetFindingResponse:
        def read() -> pb.GetFindingResponse:
            with self._snapshot() as connection:
                return finding_detail(connection, self._app.store, request.id)

        return self._retry_if_not_ready(read)

    def SearchFiles(self, request: pb.SearchFilesRequest, context: object = None) -> pb.SearchFilesResponse:
        with self._snapshot() as connection:
            listing = search_files(connection, request)
            files, token = listing.page(request.page.size, request.page.token)
        return pb.SearchFilesResponse(files=files, next_page_token=token)

    def GetCapture(self, request: pb.GetCaptureRequest, context: object = None) -> pb.GetCaptureResponse:
        with self._snapshot() as connection:
            analysis = read_analysis(connection, request.capture_id)
        return pb.GetCaptureResponse(
            capture=analysis.capture,
            outcome=analysis.outcome,
            model_version=analysis.model_version,
            el_modules=analysis.el_modules,
            ir_frame=analysis.frame,
            pictures=analysis.pictures,
        )

    def GetPicture(self, request: pb.GetPictureRequest, context: object = None) -> pb.GetPictureResponse:
        with self._snapshot() as connection:
            key = read_analysis(connection, request.capture_id).pictures.get(request.name)
        if key is None:
            raise NotFoundError("The file has no such picture. Use a name that GetCapture gives.")
        return pb.GetPictureResponse(jpeg=self._app.store.get(key))

    def AddReview(self, request: pb.AddReviewRequest, context: object = None) -> pb.AddReviewResponse:
        return self._retry_if_not_ready(partial(add_review, self._app, request))

    def ListReviews(self, request: pb.ListReviewsRequest, context: object = None) -> pb.ListReviewsResponse:
        with self._app.results(request.scope) as results:
            found, token = results.reviews().page(request.page.size, request.page.token)
        return pb.ListReviewsResponse(reviews=found, next_page_token=token)

    def _retry_if_not_ready(self, call: Callable[[], ResponseT]) -> ResponseT:
        """If the projector has not reached the finding yet, wait a moment for it, and call once more."""
        try:
            return call()
        except NotReadyError:
            self._app.projector.pending(Scope(), with_totals=False)
            return call()


class PlantMapApi(PlantMapServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def GetMap(self, request: GetMapRequest, context: object = None) -> GetMapResponse:
        pending = self._app.projector.pending(request.scope)
        with self._app.database.snapshot() as connection:
            response = draw_map(connection, self._app.store, request)
        response.pending = pending
        return response


class WorkbenchApi(WorkbenchServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app

    def StepFrames(self, request: wb.StepFramesRequest, context: object = None) -> wb.StepFramesResponse:
        with self._app.database.snapshot() as connection:
            return step_frames(connection, request)

    def GetFramePixels(
        self, request: wb.GetFramePixelsRequest, context: object = None
    ) -> wb.GetFramePixelsResponse:
        answer = examine_frame(self._app, ReadPixelsRequest, request.capture_id)
        return wb.GetFramePixelsResponse(pixels=answer.pixels)

    def TrySpots(self, request: wb.TrySpotsRequest, context: object = None) -> wb.TrySpotsResponse:
        settings = request.settings if request.HasField("settings") else None
        answer = examine_frame(self._app, FindSpotsRequest, request.capture_id, settings)
        return wb.TrySpotsResponse(detection=answer.detection)

    def GetSweep(self, request: wb.GetSweepRequest, context: object = None) -> wb.GetSweepResponse:
        answer = examine_frame(self._app, SweepSpotsRequest, request.capture_id)
        return wb.GetSweepResponse(sweep=answer.sweep)

    def ApplySpots(self, request: wb.ApplySpotsRequest, context: object = None) -> wb.ApplySpotsResponse:
        return apply_settings(self._app, request)
