"""stereo-codec's gRPC servicer and wiring."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import grpc

from pvscope.access.limits import ByteBudget, WorkSlots, detect_stalls, reserve_bytes
from pvscope.contracts.messages import optional_field
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import InputError
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.settings import Settings, load
from pvscope.uploads.options import checked_stereo_options
from pvscope.uploads.parts import check_size, chunks, read_chunks
from pvscope.v1 import stereo_pb2 as api
from pvscope.v1.events_pb2 import StereoCaptured
from pvscope.v1.stereo_pb2_grpc import StereoCodecServiceServicer
from pvscope_stereo.codec import Codec
from pvscope_stereo.decoder import size_of
from pvscope_stereo.export import view_file
from pvscope_stereo.handlers import Handlers
from pvscope_stereo.messages import figures_of, method_of
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.metrics import count_pair
from pvscope_stereo.settings import StereoSettings

_NO_HEADER = "The call has no header, or more than one. Send a header and then the chunks."
_Parts = Iterator[api.EncodeRequest | api.DecodeRequest]


class Servicer(StereoCodecServiceServicer):
    """Holds a work slot only while it works, so that a slow line keeps nobody else waiting."""

    def __init__(self, codec: Codec, settings: Settings) -> None:
        self._codec = codec
        self._slots = WorkSlots(settings.workers)
        self._budget = ByteBudget(settings.max_in_flight_mb)
        self._max_upload_mb = settings.max_upload_mb

    def Encode(
        self, request_iterator: Iterator[api.EncodeRequest], context: grpc.ServicerContext
    ) -> Iterator[api.EncodeResponse]:
        header = optional_field(next(request_iterator, api.EncodeRequest()), "header")
        if header is None:
            raise InputError(_NO_HEADER)
        checked_stereo_options(header.options)
        sizes = header.left_bytes, header.right_bytes
        with self._gathered(request_iterator, context, *sizes) as content, self._slots.taken(context):
            mpo, figures = self._encoded(header, content, context)
        count_pair(figures)
        yield api.EncodeResponse(figures=figures, model_version=self._codec.model_version)
        yield from (api.EncodeResponse(chunk=chunk) for chunk in chunks(mpo))

    def Decode(
        self, request_iterator: Iterator[api.DecodeRequest], context: grpc.ServicerContext
    ) -> Iterator[api.DecodeResponse]:
        header = optional_field(next(request_iterator, api.DecodeRequest()), "header")
        if header is None:
            raise InputError(_NO_HEADER)
        method = method_of(header.method)
        with self._gathered(request_iterator, context, header.size_bytes) as mpo, self._slots.taken(context):
            (width, height), left, right = self._decoded(mpo, method, context)
        yield api.DecodeResponse(width=width, height=height, model_version=self._codec.model_version)
        yield from (api.DecodeResponse(left_chunk=chunk) for chunk in chunks(left))
        yield from (api.DecodeResponse(right_chunk=chunk) for chunk in chunks(right))

    def _encoded(
        self, header: api.EncodeHeader, content: bytes, context: grpc.ServicerContext
    ) -> tuple[bytes, api.StereoFigures]:
        left = content[: header.left_bytes]
        right = content[header.left_bytes :] if header.HasField("right_bytes") else None
        encoded = self._codec.encode(left, right, header.options, partial(check_deadline, context))
        return encoded.mpo, figures_of(encoded)

    def _decoded(
        self, mpo: bytes, method: StereoMethod, context: grpc.ServicerContext
    ) -> tuple[tuple[int, int], bytes, bytes]:
        views = self._codec.decode(mpo, method, partial(check_deadline, context))
        left, right = view_file(views.left, views.left_metadata), view_file(views.right, views.right_metadata)
        return size_of(views.left), left, right

    @contextmanager
    def _gathered(self, parts: _Parts, context: grpc.ServicerContext, *sizes: int) -> Iterator[bytes]:
        for size in sizes:
            check_size(size, self._max_upload_mb)
        total = sum(sizes)
        wrong_size = InputError(
            f"The call does not have the {total:,} bytes that its header gives. Send it again."
        )
        with reserve_bytes(self._budget, total, context) as place:
            yield read_chunks(
                detect_stalls(place, parts), total, on_header=InputError(_NO_HEADER), on_wrong_size=wrong_size
            )


def build(context: ServiceContext) -> Service:
    codec = Codec(context.settings)
    handlers = Handlers(codec, context.store, keep_originals=load(StereoSettings).stereo_keep_originals)
    return Service(
        "stereo-codec",
        Rpc.of(Servicer(codec, context.settings)),
        handlers={StereoCaptured: handlers.on_captured},
    )
