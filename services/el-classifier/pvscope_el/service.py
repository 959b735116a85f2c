"""el-classifier's handler and gRPC servicer."""

from datetime import UTC, datetime
from functools import partial

import grpc
from google.protobuf.message import Message

from pvscope.access.limits import WorkSlots
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import InputError
from pvscope.image_models.rollout import Rollout
from pvscope.pictures.drawing import as_jpeg
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.storage.object_store import ObjectStore, put_by_content, put_view
from pvscope.v1 import el_pb2 as api
from pvscope.v1.el_pb2_grpc import ElClassifierServiceServicer
from pvscope.v1.events_pb2 import CaptureRejected, ElAnalysed, ElCaptured
from pvscope_el import views
from pvscope_el.analyser import PhotoAnalyser
from pvscope_el.grid import light_map
from pvscope_el.messages import drop_boxes_to_fit, module_message, verdict_message


def on_captured(analyser: PhotoAnalyser, store: ObjectStore, event: ElCaptured) -> list[Message]:
    """Analyse a stored photo and store its overlays. Return `ElAnalysed`, or `CaptureRejected`."""
    picture, analyser = store.get(event.capture.object_key), analyser.pinned()
    try:
        grey = analyser.decode(picture)
        modules = list(analyser.modules(grey, event.hints))
    except InputError as error:
        return [CaptureRejected(capture=event.capture, reason=str(error))]

    analysed = ElAnalysed(capture=event.capture, model_version=analyser.model_version)
    analysed.analysed_at.FromDatetime(datetime.now(UTC))
    for module in modules:
        message = module_message(module)
        message.overlay_key = put_view(store, as_jpeg(views.overlay(grey, module)))
        message.locator_key = put_view(store, as_jpeg(views.locator(grey, module.grid)))
        message.light_map_key = put_by_content(store, "light-maps", light_map(grey, module.grid), ".png")
        analysed.modules.append(message)
    drop_boxes_to_fit(analysed)
    return [analysed]


class Servicer(ElClassifierServiceServicer):
    def __init__(self, analyser: PhotoAnalyser, slots: WorkSlots) -> None:
        self._slots = slots
        self._analyser = analyser

    def ClassifyCells(
        self, request: api.ClassifyCellsRequest, context: grpc.ServicerContext
    ) -> api.ClassifyCellsResponse:
        analyser = self._analyser.pinned()
        response = api.ClassifyCellsResponse(model_version=analyser.model_version)
        for picture in request.pictures:
            try:
                with self._slots.taken(context):
                    response.answers.add(verdict=verdict_message(analyser.cell(picture)))
            except InputError as error:
                response.answers.add(error=str(error))
        return response

    def AnalysePhoto(
        self, request: api.AnalysePhotoRequest, context: grpc.ServicerContext
    ) -> api.AnalysePhotoResponse:
        analyser = self._analyser.pinned()
        response = api.AnalysePhotoResponse(model_version=analyser.model_version)
        with self._slots.taken(context):
            for module in analyser.module_messages(request.picture, request.hints):
                check_deadline(context)
                response.modules.append(module)
        return response


def build(context: ServiceContext) -> Service:
    analyser = PhotoAnalyser(context.settings, monitored=True)
    rollout = Rollout(context.store, "el", analyser, by_setting=analyser.by_setting)
    return Service(
        "el-classifier",
        Rpc.of(Servicer(analyser, WorkSlots(context.settings.workers))),
        handlers={ElCaptured: partial(on_captured, analyser, context.store)},
        prepare=rollout.follow,
        background=rollout.run,
    )
