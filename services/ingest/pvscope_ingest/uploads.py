"""Receive an uploaded file: detect its kind, check it, store it and publish its events."""

import copy
import threading
from collections.abc import Callable, Iterator, Sequence

import structlog
from google.protobuf.message import Message

from pvscope.access.rights import authorised_site, current_caller
from pvscope.contracts.events import Envelope
from pvscope.errors import InputError
from pvscope.observability import tracing
from pvscope.pictures import decode_grey, looks_like_picture, read_header
from pvscope.pictures.mpo import check_same_size, is_stereo_mpo, split_views
from pvscope.pictures.thermograms import is_thermal, looks_like_thermal, read_thermogram, split_frames
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings, load
from pvscope.storage.outcomes import PENDING, REJECTED, outcome_of, receipt_for, store_hints
from pvscope.storage.plants import fetch_plant
from pvscope.tables.unpacking import check_unpacked_size
from pvscope.telemetry.reading import read_telemetry
from pvscope.telemetry.sniffing import HEAD_BYTES, is_telemetry
from pvscope.uploads.options import to_read_options, to_table_options
from pvscope.uploads.parts import SIDES, check_size, name_view_in_errors, read_chunks
from pvscope.uploads.sources import partner_names
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, ElCaptured, IrCaptured, StereoCaptured
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest, UploadResponse
from pvscope_ingest.captures import BrokenUploadError, assign_ids, describe_capture, describe_right_view
from pvscope_ingest.settings import IngestSettings
from pvscope_ingest.telemetry import choose_site, table_events, table_reading

_DECODERS: dict[str, Callable[[bytes, float], object]] = {"el": decode_grey, "ir": read_thermogram}
_TABLE_ENDINGS = (".csv", ".tsv", ".dat", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".jsonl")

log = structlog.get_logger(__name__)


class UploadReceiver:
    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._settings = context.settings
        self._decoding = threading.BoundedSemaphore(context.settings.workers)
        self._frames_per_second = load(IngestSettings).video_frames_per_second

    def receive(self, parts: Iterator[UploadRequest]) -> UploadResponse:
        """Ingest one upload, and return only once every object is stored and every event is accepted."""
        header = next(parts, UploadRequest()).header
        parent = describe_capture(header)
        current_caller().check_site(parent.site)
        right = describe_right_view(parent, header) if header.HasField("right") else None
        fetch_plant(self._context.store, header.plant_key)
        content, reason, response = b"", "", UploadResponse()
        try:
            content = self._read_content(parts, header, parent.kind)
            parent.kind = _detect_kind(content, header, self._settings)
            if parent.kind == "telemetry":
                self._ingest_table(parent, content, header, response)
            elif parent.kind == "stereo":
                self._ingest_pair(parent, right, content, header, response)
            else:
                self._ingest_pictures(parent, content, header, response)
        except BrokenUploadError:
            raise
        except InputError as error:
            # A truncated video is rejected, but the frames before the break are still analysed.
            reason = str(error)

        # `parent` stands for the whole file, and needs an id even if only its frames were stored, or nothing.
        for capture in (parent, right):
            if capture is not None and not capture.id:
                assign_ids(capture, content).kind = parent.kind
        if reason:
            self._publish(CaptureRejected(capture=parent, right=right, reason=reason))
            response.receipts.append(receipt_for(parent))
        response.outcome.CopyFrom(outcome_of(parent, REJECTED if reason else PENDING, reason))
        tracing.set_attributes(capture=parent.id)
        log.info("rejected" if reason else "stored", service="ingest", capture=parent.id)
        return response

    def _read_content(self, parts: Iterator[UploadRequest], header: UploadHeader, kind: str) -> bytes:
        if header.read_error:
            raise InputError(header.read_error)
        size_bytes = header.size_bytes + header.right.size_bytes
        # The limits are checked against the header, before any content is received.
        if kind == "telemetry" or header.name.lower().endswith(_TABLE_ENDINGS):
            check_unpacked_size(header.size_bytes, self._settings.max_table_mb)
        check_size(size_bytes, self._settings.max_upload_mb)
        wrong_size = BrokenUploadError(
            f"The upload does not have the {size_bytes:,} bytes that its header gives: the file changed, "
            "or its disk or the connection failed. Send it again."
        )
        second_header = BrokenUploadError(
            "The upload has a second header. Send each file in a call of its own."
        )
        return read_chunks(parts, size_bytes, on_header=second_header, on_wrong_size=wrong_size)

    def _ingest_pictures(
        self, parent: Capture, content: bytes, header: UploadHeader, response: UploadResponse
    ) -> None:
        for capture, picture in self._pictures(parent, content):
            self._store(capture, picture)
            if capture.kind == "ir":
                self._publish(IrCaptured(capture=capture, options=header.ir_options))
            else:
                store_hints(self._context.store, capture, header.hints)
                self._publish(ElCaptured(capture=capture, hints=header.hints))
            response.receipts.append(receipt_for(capture))

    def _pictures(self, parent: Capture, content: bytes) -> Iterator[tuple[Capture, bytes]]:
        """Yield a capture and its content for the file itself, or for each frame of a video or a sequence."""
        limit = self._settings.max_megapixels
        frames = split_frames(content, limit, self._frames_per_second) if parent.kind == "ir" else None
        if frames is None:
            # Only decoding finds all damage, and the sender should hear of it while they still have the card.
            with self._decoding:
                _DECODERS[parent.kind](content, limit)
            yield copy.copy(assign_ids(parent, content)), content
            return
        for number, picture in frames:
            capture = copy.copy(parent)
            capture.name = f"{parent.name}#{number:06d}"
            yield assign_ids(capture, picture, number), picture

    def _ingest_pair(
        self,
        left: Capture,
        right: Capture | None,
        content: bytes,
        header: UploadHeader,
        response: UploadResponse,
    ) -> None:
        views = [content[: header.size_bytes], content[header.size_bytes :]] if right else [content]
        with self._decoding:
            _check_pair(views, header.name, self._settings.max_megapixels)
        for capture, view in zip(filter(None, (left, right)), views, strict=True):
            capture.kind = "stereo"
            # The id covers both views, since a new right view makes a new pair.
            self._store(assign_ids(capture, content), view)
        self._publish(StereoCaptured(capture=left, right=right, options=header.stereo_options))
        response.receipts.append(receipt_for(left))

    def _ingest_table(
        self, parent: Capture, content: bytes, header: UploadHeader, response: UploadResponse
    ) -> None:
        with self._decoding:
            options = to_read_options(header.table_options)
            table = read_telemetry(content, options, self._settings.max_table_mb)
            parent.site = choose_site(table, header.site)
            stored = copy.copy(assign_ids(parent, content))
            for site in table.sites:
                authorised_site(site or parent.site)
            if not header.appended:
                self._store(stored, content)
            for event in table_events(table, stored, listed=not header.appended):
                self._publish(event)
                if event.HasField("file"):
                    response.receipts.append(receipt_for(event.capture))
        response.reading.CopyFrom(table_reading(table, parent))
        response.header_lines = table.header_lines
        response.settled_options.CopyFrom(to_table_options(table.settled))

    def _store(self, capture: Capture, content: bytes) -> None:
        capture.object_key = f"originals/{capture.id}"
        self._context.store.put(capture.object_key, content)

    def _publish(self, event: Message) -> None:
        self._context.publish(Envelope.of(event))


def _detect_kind(content: bytes, header: UploadHeader, settings: Settings) -> str:
    """Return the kind that the user named, else the one that the content, the folder or the ending shows."""
    kind = header.kind.lower() or _kind_of_content(content, header, settings) or header.folder_kind.lower()
    if kind:
        return kind
    if header.name.lower().endswith(".mpo"):
        return "stereo"
    if not looks_like_thermal(content[:HEAD_BYTES]):
        if header.name.lower().endswith(_TABLE_ENDINGS):
            return "telemetry"  # Its reader will say what the table lacks.
        read_header(content, settings.max_megapixels)  # Raises if it is no picture, as --kind would not help.
    raise InputError(
        f"Nothing tells what kind of picture this is. {_missing_partner(header.name)}"
        "Add `--kind el` for electroluminescence or `--kind ir` for thermography, "
        "or keep the files in a folder of that name."
    )


def _check_pair(files: Sequence[bytes], name: str, max_megapixels: float) -> None:
    """Check that both views decode and have the same size. `files` is one MPO, or the left and right view."""
    if len(files) == 1 and not is_stereo_mpo(files[0]) and (hint := _missing_partner(name)):
        raise InputError(hint.strip())
    sizes = []
    for side, view in zip(SIDES, files if len(files) == 2 else split_views(files[0]), strict=True):
        with name_view_in_errors(side):
            sizes.append(decode_grey(view, max_megapixels).shape[::-1])
    check_same_size(*sizes)


def _kind_of_content(content: bytes, header: UploadHeader, settings: Settings) -> str:
    if header.HasField("right"):
        return "stereo"
    if is_thermal(content):
        return "ir"
    if looks_like_picture(content[:32]):
        return "stereo" if is_stereo_mpo(content) else ""
    return "telemetry" if is_telemetry(content, settings.max_table_mb) else ""


def _missing_partner(name: str) -> str:
    partner = next(partner_names(name), None)
    return f"As a stereo view it lacks its partner, {partner}: send the two together. " if partner else ""
