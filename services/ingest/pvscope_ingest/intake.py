"""From the parts of an upload to stored objects and their events."""

import copy
import threading
from collections.abc import Iterator

import structlog
from google.protobuf.message import Message

from pvscope.access.rights import authorised_site, current_caller
from pvscope.contracts.events import Envelope
from pvscope.errors import InputError
from pvscope.observability import tracing
from pvscope.pictures.thermograms import split_frames
from pvscope.runtime.service import ServiceContext
from pvscope.settings import load
from pvscope.storage.outcomes import PENDING, REJECTED, outcome_of, receipt_for, store_hints
from pvscope.storage.plants import fetch_plant
from pvscope.telemetry.reading import read_telemetry
from pvscope.uploads.options import to_read_options, to_table_options
from pvscope.uploads.parts import check_size, read_chunks
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, ElCaptured, IrCaptured, StereoCaptured
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest, UploadResponse
from pvscope_ingest import batches, checks
from pvscope_ingest.captures import (
    BrokenUploadError,
    describe_capture,
    describe_right_view,
    identify,
    original_key,
)
from pvscope_ingest.settings import IngestSettings

log = structlog.get_logger(__name__)


class Intake:
    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._settings = context.settings
        self._decoding = threading.BoundedSemaphore(context.settings.workers)
        self._frames_per_second = load(IngestSettings).video_frames_per_second

    def take(self, parts: Iterator[UploadRequest]) -> UploadResponse:
        """Returns only once every object is stored and every event is accepted."""
        header = next(parts, UploadRequest()).header
        whole = describe_capture(header)
        current_caller().check_site(whole.site)
        right = describe_right_view(whole, header) if header.HasField("right") else None
        fetch_plant(self._context.store, header.plant_key)
        content, reason, response = b"", "", UploadResponse()
        try:
            content = self._receive(parts, header, whole.kind)
            whole.kind = checks.settle_kind(content, header, self._settings)
            if whole.kind == "telemetry":
                self._take_table(whole, content, header, response)
            elif whole.kind == "stereo":
                self._take_pair(whole, right, content, header, response)
            else:
                self._take_pictures(whole, content, header, response)
        except BrokenUploadError:
            raise
        except InputError as fault:
            # A video that breaks off is rejected, and the frames before the break are still analysed.
            reason = str(fault)

        for capture in (whole, right):
            if capture is not None and not capture.id:
                identify(capture, content).kind = whole.kind
        if reason:
            self._publish(CaptureRejected(capture=whole, right=right, reason=reason))
            response.receipts.append(receipt_for(whole))
        response.outcome.CopyFrom(outcome_of(whole, REJECTED if reason else PENDING, reason))
        tracing.set_attributes(capture=whole.id)
        log.info("rejected" if reason else "stored", service="ingest", capture=whole.id)
        return response

    def _receive(self, parts: Iterator[UploadRequest], header: UploadHeader, kind: str) -> bytes:
        if header.read_error:
            raise InputError(header.read_error)
        size_bytes = header.size_bytes + header.right.size_bytes
        checks.check_table_size(header, kind, self._settings.max_table_mb)
        check_size(size_bytes, self._settings.max_upload_mb)
        wrong_size = BrokenUploadError(
            f"The upload does not have the {size_bytes:,} bytes that its header gives: the file changed, "
            "or its disk or the connection failed. Send it again."
        )
        second = BrokenUploadError("The upload has a second header. Send each file in a call of its own.")
        return read_chunks(parts, size_bytes, on_header=second, on_wrong_size=wrong_size)

    def _take_pictures(
        self, whole: Capture, content: bytes, header: UploadHeader, response: UploadResponse
    ) -> None:
        for capture, picture in self._pictures(whole, content):
            self._keep(capture, picture)
            if capture.kind == "ir":
                self._publish(IrCaptured(capture=capture, options=header.ir_options))
            else:
                store_hints(self._context.store, capture, header.hints)
                self._publish(ElCaptured(capture=capture, hints=header.hints))
            response.receipts.append(receipt_for(capture))

    def _pictures(self, whole: Capture, content: bytes) -> Iterator[tuple[Capture, bytes]]:
        """The file itself, or each frame of a video or a sequence."""
        limit = self._settings.max_megapixels
        frames = split_frames(content, limit, self._frames_per_second) if whole.kind == "ir" else None
        if frames is None:
            with self._decoding:
                checks.check_picture(content, whole.kind, limit)
            yield copy.copy(identify(whole, content)), content
            return
        for number, picture in frames:
            capture = copy.copy(whole)
            capture.name = f"{whole.name}#{number:06d}"
            yield identify(capture, picture, number), picture

    def _take_pair(
        self,
        left: Capture,
        right: Capture | None,
        content: bytes,
        header: UploadHeader,
        response: UploadResponse,
    ) -> None:
        views = [content[: header.size_bytes], content[header.size_bytes :]] if right else [content]
        with self._decoding:
            checks.check_pair(views, header.name, self._settings.max_megapixels)
        for capture, view in zip(filter(None, (left, right)), views, strict=True):
            capture.kind = "stereo"
            # By both views, since a new right view makes a new pair.
            self._keep(identify(capture, content), view)
        self._publish(StereoCaptured(capture=left, right=right, options=header.stereo_options))
        response.receipts.append(receipt_for(left))

    def _take_table(
        self, whole: Capture, content: bytes, header: UploadHeader, response: UploadResponse
    ) -> None:
        with self._decoding:
            table = read_telemetry(
                content, to_read_options(header.table_options), self._settings.max_table_mb
            )
            whole.site = batches.site_of(table, header.site)
            stored = copy.copy(identify(whole, content))
            for site in table.sites:
                authorised_site(site or whole.site)
            if not header.appended:
                self._keep(stored, content)
            for event in batches.table_events(table, stored, listed=not header.appended):
                self._publish(event)
                if event.HasField("file"):
                    response.receipts.append(receipt_for(event.capture))
        response.reading.CopyFrom(batches.reading_of(table, whole))
        response.header_lines = table.header_lines
        response.settled_options.CopyFrom(to_table_options(table.settled))

    def _keep(self, capture: Capture, content: bytes) -> None:
        capture.object_key = original_key(capture.id)
        self._context.store.put(capture.object_key, content)

    def _publish(self, event: Message) -> None:
        self._context.publish(Envelope.of(event))
