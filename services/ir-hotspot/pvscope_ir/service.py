"""ir-hotspot's Kafka handler, gRPC servicer and wiring."""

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
from pvscope_ir.workbench import FrameCache, pixels_message, settings_message, sweep


def on_captured(analyser: FrameAnalyser, store: ObjectStore, event: IrCaptured) -> list[Message]:
    """Analyse a captured frame, and store its overlay and a close-up of each faulty module."""
    picture, analyser = store.get(event.capture.object_key), analyser.pinned()
    try:
        frame = analyser.frame(picture, event.options)
    except InputError as error:
        return [CaptureRejected(capture=event.capture, reason=str(error))]

    faulty = [index for index, module in enumerate(frame.verdict.modules) if is_fault(module.label)]
    analysed = IrAnalysed(
        capture=event.capture,
        model_version=analyser.model_version,
        frame=frame_message(frame),
        geometry=geometry_message(frame.thermogram),
        overlay_key=put_view(store, as_jpeg(drawing.overlay(frame))),
        close_up_keys={index: put_view(store, as_jpeg(drawing.close_up(frame, index))) for index in faulty},
        options=event.options,
    )
    analysed.analysed_at.FromDatetime(datetime.now(UTC))
    return [analysed]


class Servicer(IrHotspotServiceServicer):
    def __init__(self, analyser: FrameAnalyser, slots: WorkSlots, max_megapixels: float) -> None:
        self._analyser = analyser
        self._frames = FrameCache(analyser)
        self._max_megapixels = max_megapixels
        self._slots = slots

    def ClassifyCrops(
        self, request: api.ClassifyCropsRequest, context: grpc.ServicerContext
    ) -> api.ClassifyCropsResponse:
        analyser = self._analyser.pinned()
        response = api.ClassifyCropsResponse(model_version=analyser.model_version)
        for picture in request.pictures:
            try:
                with self._slots.taken(context):
                    response.answers.add(verdict=crop_message(analyser.crop(picture)))
            except InputError as error:
                response.answers.add(error=str(error))
        return response

    def AnalyseFrame(
        self, request: api.AnalyseFrameRequest, context: grpc.ServicerContext
    ) -> api.AnalyseFrameResponse:
        analyser = self._analyser.pinned()
        with self._slots.taken(context):
            frame = frame_message(analyser.frame(request.picture, request.options))
        return api.AnalyseFrameResponse(frame=frame, model_version=analyser.model_version)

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
            frame = self._frames.get(request.picture, request.options).with_spots(parameters)
        detection = api.SpotDetection(
            frame=frame_message(frame),
            model_version=self._analyser.model_version,
            used=settings_message(parameters),
            defaults=settings_message(SpotParameters()),
        )
        return api.FindSpotsResponse(detection=detection)

    def SweepSpots(
        self, request: api.SweepSpotsRequest, context: grpc.ServicerContext
    ) -> api.SweepSpotsResponse:
        with self._slots.taken(context):
            frame = self._frames.get(request.picture, request.options)
            return api.SweepSpotsResponse(sweep=sweep(frame, partial(check_deadline, context)))


def build(context: ServiceContext) -> Service:
    analyser = FrameAnalyser(context.settings, monitored=True)
    rollout = Rollout(context.store, "ir", analyser, by_setting=analyser.by_setting)
    servicer = Servicer(analyser, WorkSlots(context.settings.workers), context.settings.max_megapixels)
    return Service(
        "ir-hotspot",
        Rpc.of(servicer),
        handlers={IrCaptured: partial(on_captured, analyser, context.store)},
        prepare=rollout.follow,
        background=rollout.run,
    )
