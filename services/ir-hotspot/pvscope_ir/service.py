"""ir-hotspot's handler and gRPC servicer."""

from datetime import UTC, datetime
from functools import partial

import grpc
from google.protobuf.message import Message

from pvscope.drawing import as_jpeg
from pvscope.errors import InputError
from pvscope.ir_labels import is_fault
from pvscope.rpc import WorkSlots
from pvscope.service import Rpc, Service, ServiceContext
from pvscope.store import ObjectStore, put_view
from pvscope.v1 import ir_pb2 as api
from pvscope.v1.events_pb2 import CaptureRejected, IrAnalysed, IrCaptured
from pvscope.v1.ir_pb2_grpc import IrHotspotServiceServicer, add_IrHotspotServiceServicer_to_server
from pvscope_ir import views
from pvscope_ir.examiner import Examiner
from pvscope_ir.messages import crop_message, frame_message, geometry_message


def on_captured(examiner: Examiner, store: ObjectStore, event: IrCaptured) -> list[Message]:
    picture = store.get(event.capture.object_key)
    try:
        frame = examiner.frame(picture, event.options)
    except InputError as refusal:
        return [CaptureRejected(capture=event.capture, reason=str(refusal))]

    faulty = [index for index, module in enumerate(frame.verdict.modules) if is_fault(module.label)]
    analysed = IrAnalysed(
        capture=event.capture,
        model_version=examiner.model_version,
        frame=frame_message(frame),
        geometry=geometry_message(frame.thermogram),
        overlay_key=put_view(store, as_jpeg(views.overlay(frame))),
        close_up_keys={index: put_view(store, as_jpeg(views.close_up(frame, index))) for index in faulty},
    )
    analysed.analysed_at.FromDatetime(datetime.now(UTC))
    return [analysed]


class Servicer(IrHotspotServiceServicer):
    def __init__(self, examiner: Examiner, slots: WorkSlots) -> None:
        self._examiner = examiner
        self._slots = slots

    def ClassifyCrops(
        self, request: api.ClassifyCropsRequest, context: grpc.ServicerContext
    ) -> api.ClassifyCropsResponse:
        response = api.ClassifyCropsResponse(model_version=self._examiner.model_version)
        for picture in request.pictures:
            try:
                with self._slots.taken(context):
                    response.answers.add(verdict=crop_message(self._examiner.crop(picture)))
            except InputError as fault:
                response.answers.add(error=str(fault))
        return response

    def AnalyseFrame(
        self, request: api.AnalyseFrameRequest, context: grpc.ServicerContext
    ) -> api.AnalyseFrameResponse:
        with self._slots.taken(context):
            frame = frame_message(self._examiner.frame(request.picture, request.options))
        return api.AnalyseFrameResponse(frame=frame, model_version=self._examiner.model_version)


def build(context: ServiceContext) -> Service:
    examiner = Examiner(context.settings)
    servicer = Servicer(examiner, WorkSlots(context.settings.workers))
    contract = api.DESCRIPTOR.services_by_name["IrHotspotService"]
    return Service(
        "ir-hotspot",
        Rpc(contract, add_IrHotspotServiceServicer_to_server, servicer),
        handlers={IrCaptured: partial(on_captured, examiner, context.store)},
    )
