"""From the parts of an upload to a stored object and its event."""

import copy
import hashlib
import io
import json
import threading
from collections.abc import Iterator
from datetime import UTC, datetime

from pvscope.errors import InputError
from pvscope.events import Envelope
from pvscope.hints import checked_hints
from pvscope.ir_options import checked_options
from pvscope.outcomes import PENDING, REJECTED, outcome_of, receipt_for
from pvscope.service import ServiceContext
from pvscope.settings import load
from pvscope.thermograms import split_frames
from pvscope.uploads import check_size
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, ElCaptured, IrCaptured
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest, UploadResponse
from pvscope_ingest import checks
from pvscope_ingest.settings import IngestSettings

_DEFAULT = "default"
_MAX_LABEL = 200
_MAX_TEXT = 4096


class BrokenUploadError(InputError):
    """The call is at fault, not the file, so nothing is recorded."""


class Intake:
    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._max_megapixels = context.settings.max_megapixels
        self._decoding = threading.BoundedSemaphore(context.settings.workers)
        self._frames_per_second = load(IngestSettings).video_frames_per_second

    def take(self, parts: Iterator[UploadRequest]) -> UploadResponse:
        """Returns only once every object is stored and every event is accepted."""
        header = next(parts, UploadRequest()).header
        whole = describe_capture(header)
        whole.received_at.FromDatetime(datetime.now(UTC))
        content, reason, receipts = b"", "", []
        try:
            if header.read_error:
                raise InputError(header.read_error)
            check_size(header.size_bytes, self._context.settings.max_upload_mb)
            content = _gather(parts, header.size_bytes)
            whole.kind = checks.settle_kind(content, header.kind.lower(), whole.kind, self._max_megapixels)
            for capture, picture in self._pictures(whole, content):
                receipts.append(self._announce(capture, picture, header))
        except BrokenUploadError:
            raise
        except InputError as fault:
            # A video that breaks off is rejected, and the frames before the break are still analysed.
            reason = str(fault)

        if not whole.id:  # A still has it already; a video or a rejected file does not.
            _identify(whole, content)
        if reason:
            self._context.publish(Envelope.of(CaptureRejected(capture=whole, reason=reason)))
            receipts.append(receipt_for(whole))
        return UploadResponse(
            outcome=outcome_of(whole, REJECTED if reason else PENDING, reason), receipts=receipts
        )

    def _pictures(self, whole: Capture, content: bytes) -> Iterator[tuple[Capture, bytes]]:
        """The file itself, or each frame of a video or a sequence."""
        is_ir = whole.kind == "ir"
        frames = split_frames(content, self._max_megapixels, self._frames_per_second) if is_ir else None
        if frames is None:
            with self._decoding:
                checks.check_content(content, whole.kind, self._max_megapixels)
            yield copy.copy(_identify(whole, content)), content
            return
        for number, picture in frames:
            capture = copy.copy(whole)
            capture.name = f"{whole.name}#{number:06d}"
            yield _identify(capture, picture, number), picture

    def _announce(self, capture: Capture, picture: bytes, header: UploadHeader) -> str:
        capture.object_key = original_key(capture.id)
        self._context.store.put(capture.object_key, picture)
        if capture.kind == "ir":
            self._context.publish(Envelope.of(IrCaptured(capture=capture, options=header.ir_options)))
        else:
            self._context.publish(Envelope.of(ElCaptured(capture=capture, hints=header.hints)))
        return receipt_for(capture)


def original_key(capture_id: str) -> str:
    return f"originals/{capture_id}"


def describe_capture(header: UploadHeader) -> Capture:
    """Also checks the rest of the header."""
    if not header.name:
        raise BrokenUploadError("The upload names no file. Begin it with a header that has a name.")
    checked_hints(header.hints)
    checked_options(header.ir_options)
    checks.checked_text("read_error", header.read_error, _MAX_TEXT)
    return Capture(
        kind=checks.checked_kind(header.kind) or checks.checked_kind(header.folder_kind),
        site=checks.checked_text("site", header.site.strip(), _MAX_LABEL) or _DEFAULT,
        inspection=checks.checked_text("inspection", header.inspection.strip(), _MAX_LABEL) or _DEFAULT,
        module=checks.checked_text("module", header.module.strip(), _MAX_LABEL),
        name=checks.checked_text("name", header.name, _MAX_TEXT),
        path=checks.checked_text("path", header.path or header.name, _MAX_TEXT),
        source_id=_digest(header.source or header.name),
        note=checks.checked_text("note", header.note.strip(), _MAX_TEXT),
    )


def _identify(capture: Capture, content: bytes, frame: int | None = None) -> Capture:
    capture.content_id = _digest(hashlib.sha256(content).hexdigest(), frame)
    capture.id = _digest(capture.content_id, capture.site, capture.inspection, capture.name)
    return capture


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _gather(parts: Iterator[UploadRequest], size_bytes: int) -> bytes:
    content = io.BytesIO()
    for part in parts:
        if part.HasField("header"):
            raise BrokenUploadError("The upload has a second header. Send each file in a call of its own.")
        content.write(part.chunk)
        if content.tell() > size_bytes:
            break
    if content.tell() != size_bytes:
        raise BrokenUploadError(
            f"The upload does not have the {size_bytes:,} bytes that its header gives: the file changed, "
            "or its disk or the connection failed. Send it again."
        )
    return content.getvalue()
