"""ir-hotspot's handler and gRPC servicer."""

from datetime import UTC, datetime
from functools import partial

import grpc
from google.protobuf.message import Message

from pvscope.access.limits import WorkSlots
from pvscope.contracts.labels import is_fault
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import InputError
from pvscope.image_models.rollout import Rollout
from pvscope.pictures.drawing import as_jpeg
from pvscope.pictures.thermograms import Overrides, read_thermogram
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.storage.object_store import ObjectStore, put_view
from pvscope.v1 import ir_pb2 as api
from pvscope.v1.events_pb2 import CaptureRejected, IrAnalysed, IrCaptured
from pvscope.v1.ir_pb2_grpc import IrHotspotServiceServicer
from pvscope_ir import drawing
from pvscope_ir.analyser import FrameAnalyser
from pvscope_ir.faults.hotspots import SpotParameters
from pvscope_ir.messages import crop_message, frame_message, geometry_message, read_options
from pvscope_ir.workbench import Bench, pixels_message, settings_message, sweep


def on_captured(examiner: FrameAnalyser, store: ObjectStore, event: IrCaptured) -> list[Message]:
    picture, examiner = store.get(event.capture.object_key), examiner.pinned()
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
        overlay_key=put_view(store, as_jpeg(drawing.overlay(frame))),
        close_up_keys={index: put_view(store, as_jpeg(drawing.close_up(frame, index))) for index in faulty},
        options=event.options,
    )
    analysed.analysed_at.FromDatetime(datetime.now(UTC))
    return [analysed]


class Servicer(IrHotspotServiceServicer):
    def __init__(self, examiner: FrameAnalyser, slots: WorkSlots, max_megapixels: float) -> None:
        self._examiner = examiner
        self._bench = Bench(examiner)
        self._max_megapixels = max_megapixels
        self._slots = slots

    def ClassifyCrops(
        self, request: api.ClassifyCropsRequest, context: grpc.ServicerContext
    ) -> api.ClassifyCropsResponse:
        examiner = self._examiner.pinned()
        response = api.ClassifyCropsResponse(model_version=examiner.model_version)
        for picture in request.pictures:
            try:
                with self._slots.taken(context):
                    response.answers.add(verdict=crop_message(examiner.crop(picture)))
            except InputError as fault:
                response.answers.add(error=str(fault))
        return response

    def AnalyseFrame(
        self, request: api.AnalyseFrameRequest, context: grpc.ServicerContext
    ) -> api.AnalyseFrameResponse:
        examiner = self._examiner.pinned()
        with self._slots.taken(context):
            frame = frame_message(examiner.frame(request.picture, request.options))
        return api.AnalyseFrameResponse(frame=frame, model_version=examiner.model_version)

    def ReadPixels(
        self, request: api.ReadPixelsRequest, context: grpc.ServicerContext
    ) -> api.ReadPixelsResponse:
        overrides = read_options(request.options, Overrides)
        with self._slots.taken(context):
            thermogram = read_thermogram(request.picture, self._max_megapixels, overrides)
            return api.ReadPixelsResponse(pixels=pixels_message(thermogram))

    def FindSpots(
        self, request: api.FindSpotsRequest, context: grpc.ServicerContext
    ) -> api.FindSpotsResponse:
        parameters = read_options(request.options, SpotParameters)
        with self._slots.taken(context):
            frame = self._bench.open(request.picture, request.options).with_spots(parameters)
        detection = api.SpotDetection(
            frame=frame_message(frame),
            model_version=self._examiner.model_version,
            used=settings_message(parameters),
            defaults=settings_message(SpotParameters()),
        )
        return api.FindSpotsResponse(detection=detection)

    def SweepSpots(
        self, request: api.SweepSpotsRequest, context: grpc.ServicerContext
    ) -> api.SweepSpotsResponse:
        with self._slots.taken(context):
            opened = self._bench.open(request.picture, request.options)
            return api.SweepSpotsResponse(sweep=sweep(opened, partial(check_deadline, context)))


def build(context: ServiceContext) -> Service:
    examiner = FrameAnalyser(context.settings, watched=True)
    rollout = Rollout(context.store, "ir", examiner, by_setting=examiner.by_setting)
    servicer = Servicer(examiner, WorkSlots(context.settings.workers), context.settings.max_megapixels)
    return Service(
        "ir-hotspot",
        Rpc.of(servicer),
        handlers={IrCaptured: partial(on_captured, examiner, context.store)},
        prepare=rollout.follow,
        background=rollout.run,
    )
