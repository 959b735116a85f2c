"""The stereo-codec service: its settings, metrics, event handler, gRPC servicer and wiring."""

import hashlib
import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from statistics import fmean

import grpc
from google.protobuf.message import Message
from prometheus_client import Counter, Gauge, Histogram

from pvscope.access.limits import ByteBudget, WorkSlots, detect_stalls, reserve_bytes
from pvscope.contracts.messages import optional_field
from pvscope.contracts.rpc import check_deadline
from pvscope.errors import InputError, NotFoundError
from pvscope.pictures.drawing import as_jpeg
from pvscope.pictures.grey import size_of
from pvscope.runtime.service import Rpc, Service, ServiceContext
from pvscope.settings import EnvironmentSettings, Settings, load
from pvscope.storage.object_store import ObjectStore, put_by_content, put_view
from pvscope.uploads.options import checked_stereo_options
from pvscope.uploads.parts import check_size, chunks, read_chunks
from pvscope.v1 import stereo_pb2 as api
from pvscope.v1.events_pb2 import CaptureRejected, StereoCaptured, StereoEncoded
from pvscope.v1.stereo_pb2_grpc import StereoCodecServiceServicer
from pvscope_stereo import views
from pvscope_stereo.codec import Codec, figures_message, parse_method
from pvscope_stereo.methods import StereoMethod

_Requests = Iterator[api.EncodeRequest | api.DecodeRequest]

_PREVIEW_SIDE = 720
_BAD_HEADER = "The call has no header, or more than one. Send a header and then the chunks."

_BYTES_IN = Counter("pvscope_stereo_bytes_in", "Bytes of the files that were encoded")
_BYTES_OUT = Counter("pvscope_stereo_bytes_out", "Bytes of the MPO files made from them")
_BYTES_SAVED = Counter("pvscope_stereo_bytes_saved", "Bytes saved against right views at quality 85")
_LOSS = Histogram(
    "pvscope_stereo_loss_db",
    "PSNR that a restored right view lacks against quality 85",
    buckets=(0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10),
)
_recent_losses: deque[float] = deque(maxlen=100)
Gauge("pvscope_drift_stereo_loss_db", "The mean loss of this process's last 100 pairs").set_function(
    lambda: fmean(_recent_losses.copy() or [math.nan])
)


class StereoSettings(EnvironmentSettings):
    stereo_keep_originals: bool = True
    """Whether a pair's uploaded files stay in the store once its MPO is there."""


class Handlers:
    """Encodes uploaded pairs. Each result is stored, so a redelivered event needs no originals."""

    def __init__(self, codec: Codec, store: ObjectStore, *, keep_originals: bool) -> None:
        self._codec, self._store, self._keep_originals = codec, store, keep_originals

    def on_captured(self, event: StereoCaptured) -> list[Message]:
        right = optional_field(event, "right")
        keys = [capture.object_key for capture in (event.capture, right) if capture]
        try:
            result = self._load_or_encode(event, keys)
        except InputError as error:
            return [CaptureRejected(capture=event.capture, right=right, reason=str(error))]
        if not self._keep_originals:
            for key in keys:
                self._store.delete(key)
        # Use this event's captures: a pair that is uploaded again may have another module or note.
        result.MergeFrom(StereoEncoded(capture=event.capture, right=right))
        return [result]

    def _load_or_encode(self, event: StereoCaptured, original_keys: list[str]) -> StereoEncoded:
        request = event.right.id.encode() + b"/" + event.options.SerializeToString(deterministic=True)
        key = f"stereo/results/{event.capture.id}-{hashlib.sha256(request).hexdigest()[:16]}"
        earlier = self._stored_result(key)
        if earlier and earlier.model_version == self._codec.model_version:
            return earlier
        try:
            files = [self._store.get(original) for original in original_keys]
        except NotFoundError:
            if earlier := self._stored_result(key):  # From an older model, or from a duplicate event.
                return earlier
            raise
        result = self._encode_pair(event, *files)
        self._store.put(key, result.SerializeToString())
        _record_metrics(result.figures)
        return result

    def _stored_result(self, key: str) -> StereoEncoded | None:
        try:
            return StereoEncoded.FromString(self._store.get(key))
        except NotFoundError:
            return None

    def _encode_pair(self, event: StereoCaptured, left: bytes, right: bytes | None = None) -> StereoEncoded:
        encoded = self._codec.encode(left, right, event.options)
        small = [views.thumbnail(view, _PREVIEW_SIDE) for view in (encoded.views.left, encoded.views.right)]
        disparity = views.disparity(*small) * (max(encoded.views.left.shape[:2]) / max(small[0].shape[:2]))
        result = StereoEncoded(
            model_version=self._codec.model_version,
            figures=figures_message(encoded),
            mpo_key=put_by_content(self._store, "stereo", encoded.mpo, ".mpo"),
            side_by_side_key=put_view(self._store, as_jpeg(views.side_by_side(*small))),
            anaglyph_key=put_view(self._store, as_jpeg(views.anaglyph(*small))),
            disparity_key=put_view(self._store, as_jpeg(views.disparity_picture(disparity))),
        )
        result.analysed_at.FromDatetime(datetime.now(UTC))
        return result


class Servicer(StereoCodecServiceServicer):
    """Serves Encode and Decode. It holds a work slot only to compute, so a slow client blocks no other."""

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
            raise InputError(_BAD_HEADER)
        checked_stereo_options(header.options)
        sizes = header.left_bytes, header.right_bytes
        with self._receive(request_iterator, context, *sizes) as content, self._slots.taken(context):
            mpo, figures = self._encode(header, content, context)
        _record_metrics(figures)
        yield api.EncodeResponse(figures=figures, model_version=self._codec.model_version)
        yield from (api.EncodeResponse(chunk=chunk) for chunk in chunks(mpo))

    def Decode(
        self, request_iterator: Iterator[api.DecodeRequest], context: grpc.ServicerContext
    ) -> Iterator[api.DecodeResponse]:
        header = optional_field(next(request_iterator, api.DecodeRequest()), "header")
        if header is None:
            raise InputError(_BAD_HEADER)
        method = parse_method(header.method)
        with self._receive(request_iterator, context, header.size_bytes) as mpo, self._slots.taken(context):
            (width, height), left, right = self._decode(mpo, method, context)
        yield api.DecodeResponse(width=width, height=height, model_version=self._codec.model_version)
        yield from (api.DecodeResponse(left_chunk=chunk) for chunk in chunks(left))
        yield from (api.DecodeResponse(right_chunk=chunk) for chunk in chunks(right))

    def _encode(
        self, header: api.EncodeHeader, content: bytes, context: grpc.ServicerContext
    ) -> tuple[bytes, api.StereoFigures]:
        left = content[: header.left_bytes]
        right = content[header.left_bytes :] if header.HasField("right_bytes") else None
        encoded = self._codec.encode(left, right, header.options, partial(check_deadline, context))
        return encoded.mpo, figures_message(encoded)

    def _decode(
        self, mpo: bytes, method: StereoMethod, context: grpc.ServicerContext
    ) -> tuple[tuple[int, int], bytes, bytes]:
        pair = self._codec.decode(mpo, method, partial(check_deadline, context))
        left = views.encode_view(pair.left, pair.left_metadata)
        right = views.encode_view(pair.right, pair.right_metadata)
        return size_of(pair.left), left, right

    @contextmanager
    def _receive(self, parts: _Requests, context: grpc.ServicerContext, *sizes: int) -> Iterator[bytes]:
        """Collect the request's chunks, which count against the budget of bytes in flight until exit."""
        for size in sizes:
            check_size(size, self._max_upload_mb)
        total = sum(sizes)
        wrong_size = InputError(
            f"The call does not have the {total:,} bytes that its header gives. Send it again."
        )
        with reserve_bytes(self._budget, total, context) as upload:
            requests = detect_stalls(upload, parts)
            yield read_chunks(requests, total, on_header=InputError(_BAD_HEADER), on_wrong_size=wrong_size)


def build(context: ServiceContext) -> Service:
    codec = Codec(context.settings)
    handlers = Handlers(codec, context.store, keep_originals=load(StereoSettings).stereo_keep_originals)
    rpc = Rpc.of(Servicer(codec, context.settings))
    return Service("stereo-codec", rpc, handlers={StereoCaptured: handlers.on_captured})


def _record_metrics(figures: api.StereoFigures) -> None:
    _BYTES_IN.inc(figures.original_bytes)
    _BYTES_OUT.inc(figures.encoded_bytes)
    _BYTES_SAVED.inc(max(figures.reference_bytes - figures.encoded_bytes, 0))
    _LOSS.observe(figures.loss_db)
    _recent_losses.append(figures.loss_db)
