"""From the parts of an upload to a stored object and its event."""

import io
from collections.abc import Iterator
from datetime import UTC, datetime

from pvscope.errors import InputError
from pvscope.events import Envelope
from pvscope.hints import checked_hints
from pvscope.outcomes import PENDING, REJECTED, outcome_of, receipt_for
from pvscope.service import ServiceContext
from pvscope.uploads import check_size
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, ElCaptured
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest, UploadResponse
from pvscope_ingest import checks

_DEFAULT = "default"
_MAX_LABEL = 200
_MAX_TEXT = 4096


class BrokenUploadError(InputError):
    """The call is at fault, not the file, so nothing is recorded."""


def take_upload(parts: Iterator[UploadRequest], context: ServiceContext) -> UploadResponse:
    """Returns only once the object is stored and the event is accepted."""
    header = next(parts, UploadRequest()).header
    capture, hints = describe_capture(header), checked_hints(header.hints)
    content, reason = b"", checks.checked_text("read_error", header.read_error, _MAX_TEXT)
    if not reason:
        try:
            check_size(header.size_bytes, context.settings.max_upload_mb)
            content = _gather(parts, header.size_bytes)
            checks.check_content(content, capture.kind, context.settings.max_megapixels)
        except BrokenUploadError:
            raise
        except InputError as fault:
            reason = str(fault)

    capture.id = checks.capture_id(content, capture.site, capture.inspection, capture.name)
    capture.received_at.FromDatetime(datetime.now(UTC))
    if reason:
        context.publish(Envelope.of(CaptureRejected(capture=capture, reason=reason)))
    else:
        capture.object_key = original_key(capture.id)
        context.store.put(capture.object_key, content)
        context.publish(Envelope.of(ElCaptured(capture=capture, hints=hints)))
    outcome = outcome_of(capture, REJECTED if reason else PENDING, reason)
    return UploadResponse(outcome=outcome, receipt=receipt_for(capture))


def original_key(capture_id: str) -> str:
    return f"originals/{capture_id}"


def describe_capture(header: UploadHeader) -> Capture:
    if not header.name:
        raise BrokenUploadError("The upload names no file. Begin it with a header that has a name.")
    return Capture(
        kind=checks.checked_kind(header.kind) or checks.checked_kind(header.folder_kind),
        site=checks.checked_text("site", header.site.strip(), _MAX_LABEL) or _DEFAULT,
        inspection=checks.checked_text("inspection", header.inspection.strip(), _MAX_LABEL) or _DEFAULT,
        module=checks.checked_text("module", header.module.strip(), _MAX_LABEL),
        name=checks.checked_text("name", header.name, _MAX_TEXT),
        path=checks.checked_text("path", header.path or header.name, _MAX_TEXT),
        note=checks.checked_text("note", header.note.strip(), _MAX_TEXT),
    )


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
