"""Build a capture from an upload's header, and give it its ids."""

import hashlib
import json
from datetime import UTC, datetime

from pvscope.contracts.names import DEFAULT_NAME, MAX_LABEL, MAX_TEXT, checked_site, checked_text, short_hash
from pvscope.errors import InputError
from pvscope.uploads.ir_options import checked_ir_options
from pvscope.uploads.options import checked_hints, checked_kind, checked_stereo_options, to_read_options
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.ingest_pb2 import UploadHeader


class BrokenUploadError(InputError):
    """The call is at fault and not the file, so no rejection is recorded."""


def describe_capture(header: UploadHeader) -> Capture:
    """Validate the whole header, and return the capture that it describes, as yet without an id."""
    if not header.name:
        raise BrokenUploadError("The upload names no file. Begin it with a header that has a name.")
    checked_hints(header.hints)
    checked_ir_options(header.ir_options)
    checked_stereo_options(header.stereo_options)
    to_read_options(header.table_options)
    checked_text("read_error", header.read_error, MAX_TEXT)
    capture = Capture(
        kind=checked_kind(header.kind) or checked_kind(header.folder_kind),
        site=checked_site(header.site),
        inspection=checked_text("inspection", header.inspection.strip(), MAX_LABEL) or DEFAULT_NAME,
        module=checked_text("module", header.module.strip(), MAX_LABEL),
        note=checked_text("note", header.note.strip(), MAX_TEXT),
        plant_key=header.plant_key,
    )
    capture.received_at.FromDatetime(datetime.now(UTC))
    return _set_names(capture, header.name, header.path, header.source)


def describe_right_view(left: Capture, header: UploadHeader) -> Capture:
    if not header.right.name:
        raise BrokenUploadError("The upload's right view has no name. Give it one.")
    right = Capture()
    right.CopyFrom(left)
    return _set_names(right, header.right.name, header.right.path, header.right.source)


def assign_ids(capture: Capture, content: bytes, frame: int | None = None) -> Capture:
    """Set `content_id` from the content and a video's frame number, and then `id`. Return the capture."""
    capture.content_id = _digest(hashlib.sha256(content).hexdigest(), frame)
    return assign_capture_id(capture)


def assign_capture_id(capture: Capture) -> Capture:
    """Set `id` from the existing `content_id`, the site, the inspection and the name. Return the capture."""
    capture.id = _digest(capture.content_id, capture.site, capture.inspection, capture.name)
    return capture


def _set_names(capture: Capture, name: str, path: str, source: str) -> Capture:
    capture.name = checked_text("name", name, MAX_TEXT)
    capture.path = checked_text("path", path or name, MAX_TEXT)
    capture.source_id = _digest(source or name)
    return capture


def _digest(*parts: object) -> str:
    return short_hash(json.dumps(parts))
