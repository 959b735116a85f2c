"""WorkbenchService."""

from typing import Any

from google.protobuf.message import Message

from pvscope.contracts.events import Envelope
from pvscope.errors import InputError, NotFoundError
from pvscope.v1 import workbench_pb2 as api
from pvscope.v1.events_pb2 import IrCaptured
from pvscope.v1.ir_pb2 import FindSpotsRequest, IrOptions, ReadPixelsRequest, SweepSpotsRequest
from pvscope.v1.workbench_pb2_grpc import WorkbenchServiceServicer
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.workbench import frames
from pvscope_reporter.app.workbench.options import check_settings, with_settings

ADDRESSES = {
    "StepFrames": "GET /api/v1/frames/step",
    "GetFramePixels": "GET /api/v1/frames/{capture_id}/pixels",
    "TrySpots": "GET /api/v1/frames/{capture_id}/spots",
    "GetSweep": "GET /api/v1/frames/{capture_id}/sweep",
    "ApplySpots": "POST /api/v1/frames/spots",
}
_GONE = "This frame's original is no longer stored. Upload the file again to work on it."


class WorkbenchApi(WorkbenchServiceServicer):
    def __init__(self, app: AppContext) -> None:
        self._app = app
        self._snapshot = app.database.snapshot

    def StepFrames(self, request: api.StepFramesRequest, context: object = None) -> api.StepFramesResponse:
        with self._snapshot() as connection:
            return frames.step(connection, request)

    def GetFramePixels(
        self, request: api.GetFramePixelsRequest, context: object = None
    ) -> api.GetFramePixelsResponse:
        picture, options = self._frame(request.capture_id)
        answer = self._ask(ReadPixelsRequest(picture=picture, options=options))
        return api.GetFramePixelsResponse(pixels=answer.pixels)

    def TrySpots(self, request: api.TrySpotsRequest, context: object = None) -> api.TrySpotsResponse:
        picture, options = self._frame(request.capture_id)
        if request.HasField("settings"):
            check_settings(request.settings)
            options = with_settings(options, request.settings)
        answer = self._ask(FindSpotsRequest(picture=picture, options=options))
        return api.TrySpotsResponse(detection=answer.detection)

    def GetSweep(self, request: api.GetSweepRequest, context: object = None) -> api.GetSweepResponse:
        picture, options = self._frame(request.capture_id)
        return api.GetSweepResponse(
            sweep=self._ask(SweepSpotsRequest(picture=picture, options=options)).sweep
        )

    def ApplySpots(self, request: api.ApplySpotsRequest, context: object = None) -> api.ApplySpotsResponse:
        if not (request.scope.site and request.scope.inspection):
            raise InputError("Settings apply to one inspection. Name both its site and the inspection.")
        check_settings(request.settings)
        with self._snapshot() as connection:
            listing = frames.all_as_captured(connection, request.scope)
            events, token = listing.page(request.page.size, request.page.token)
        response = api.ApplySpotsResponse(next_page_token=token)
        for event in events:
            if self._original(event) is None:
                response.frames_gone += 1
                continue
            options = with_settings(event.options, request.settings)
            self._app.publish(Envelope.of(IrCaptured(capture=event.capture, options=options)))
            response.frames_sent += 1
        return response

    def _frame(self, capture_id: str) -> tuple[bytes, IrOptions]:
        with self._snapshot() as connection:
            event = frames.as_captured(connection, capture_id)
        if (picture := self._original(event)) is None:
            raise NotFoundError(_GONE)
        return picture, event.options

    def _original(self, event: IrCaptured) -> bytes | None:
        try:
            return self._app.store.get(key) if (key := event.capture.object_key) else None
        except NotFoundError:
            return None

    def _ask(self, request: Message) -> Any:
        return self._app.peers.client("ir-hotspot").call(request)
