"""Parse JPEG files into segments, and decode them. Of an MPO, only the first picture is read.

libjpeg silently fills the missing part of a truncated file with grey, so completeness is checked here.
"""

import io
import re
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pvscope.errors import InputError
from pvscope.pictures.exif import EXIF_PREFIX, UPRIGHT, exif_orientation
from pvscope.pictures.formats import StoredPicture, check_size, damaged, truncated, unsupported
from pvscope.pictures.grey import Samples, grey_from_pillow, samples_from_pillow

JPEG_START = b"\xff\xd8\xff"
APP0, APP1, APP2, APP3, APP4, APP5 = range(0xE0, 0xE6)
COMMENT = 0xFE
_START_OF_IMAGE, _END_OF_IMAGE, START_OF_SCAN = 0xD8, 0xD9, 0xDA
FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}  # Start of frame, in every coding.
METADATA_MARKERS = {*range(0xE1, 0xEE), 0xEF, 0xFE}  # Without JFIF and Adobe, which give the colour space.

_SEQUENTIAL_FRAMES = {0xC0, 0xC1}
_PROGRESSIVE_FRAMES = {0xC2, 0xCA}
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")  # Skips byte stuffing, restart markers and fill.
_FILL_BYTE = 0xFF
_MAX_SEGMENTS = 10_000
_COEFFICIENTS = 64  # DCT coefficients in a block of 8 × 8.
_READ_AHEAD = bytes(16)  # Padding, because libjpeg fills its bit buffer from beyond the last block.


@dataclass(frozen=True)
class Segment:
    marker: int
    payload: bytes
    raw: memoryview  # The segment including its marker and, for a scan, its compressed pixels.
    start: int  # The marker's offset in the file.


@dataclass(frozen=True)
class JpegHeader:
    """The payloads of the segments before the first scan, by marker."""

    payloads: dict[int, list[bytes]]
    preview_size: tuple[int, int] | None  # Width and height, as stored.

    def concatenated(self, marker: int) -> bytes:
        return b"".join(self.payloads.get(marker, ()))

    def with_prefix(self, marker: int, prefix: bytes) -> list[bytes]:
        """Return the payloads that begin with `prefix`, with the prefix removed."""
        return [each[len(prefix) :] for each in self.payloads.get(marker, ()) if each.startswith(prefix)]


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    """Check that a JPEG is complete, 8-bit and within the size limit, without decoding it."""
    segments = []
    for segment in read_segments(data):
        if segment.marker in FRAME_MARKERS:
            check_size(*frame_size(segment), max_megapixels)
        segments.append(segment)
    frames = [segment for segment in segments if segment.marker in FRAME_MARKERS]
    scans = [segment for segment in segments if segment.marker == START_OF_SCAN]
    if len(frames) != 1 or not scans:
        raise damaged("JPEG")
    (frame,) = frames
    if (bits := frame.payload[0]) != 8:
        raise unsupported(f"a {bits}-bit JPEG", "Export it as 16-bit TIFF or PNG.")
    if frame.marker in _PROGRESSIVE_FRAMES and not _scans_are_complete(scans):
        raise truncated("JPEG")
    single_pass = frame.marker in _SEQUENTIAL_FRAMES and len(scans) == 1
    return StoredPicture(
        *frame_size(frame),
        _orientation(segments),
        lambda: _decode(segments, single_pass, grey_from_pillow),
        lambda: _decode(segments, single_pass, samples_from_pillow),
    )


def read_segments(data: bytes) -> Iterator[Segment]:
    """Yield the segments of the first picture. Raise InputError if its end marker is missing."""
    found = _MARKER.search(data, 2)
    while found and (marker := found[0][1]) != _START_OF_IMAGE:
        if marker == _END_OF_IMAGE:
            return
        start = found.start()
        payload_end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        if payload_end > len(data) or start + 4 > len(data):
            break
        found = _MARKER.search(data, payload_end)
        end = found.start() if found and marker == START_OF_SCAN else payload_end
        yield Segment(marker, data[start + 4 : payload_end], memoryview(data)[start:end], start)
    raise truncated("JPEG")


def header_segments(jpeg: bytes) -> list[Segment]:
    """Return the segments before the first scan, or as many as a truncated file has."""
    found = []
    with suppress(InputError):
        for segment in takewhile(lambda each: each.marker != START_OF_SCAN, read_segments(jpeg)):
            found.append(segment)
    return found


def read_jpeg_header(data: bytes) -> JpegHeader:
    """Read the header, including a truncated last segment. Damaged pixel data has no effect on it."""
    payloads: dict[int, list[bytes]] = defaultdict(list)
    size = None
    start = 2
    for _ in range(_MAX_SEGMENTS):
        if start + 4 > len(data) or data[start] != _FILL_BYTE or (marker := data[start + 1]) == START_OF_SCAN:
            break
        if marker == _FILL_BYTE:
            start += 1
            continue
        end = start + 2 + int.from_bytes(data[start + 2 : start + 4])
        payload = data[start + 4 : end]
        payloads[marker].append(payload)
        if marker in FRAME_MARKERS and len(payload) >= 5:
            height, width = struct.unpack_from(">HH", payload, 1)
            size = (width, height) if width and height else None
        start = end
    return JpegHeader(dict(payloads), size)


def pack_segment(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload


def frame_size(frame: Segment) -> tuple[int, int]:
    """Return (width, height) from a start-of-frame segment."""
    height, width = struct.unpack_from(">HH", frame.payload, 1)
    return width, height


def _scans_are_complete(scans: list[Segment]) -> bool:
    """Return whether progressive scans deliver every bit of every coefficient of the first channel."""
    first_channel = scans[0].payload[1]
    finished: set[int] = set()
    for scan in scans:
        first, last, bit_positions = scan.payload[-3:]
        if first_channel in scan.payload[1:-3:2] and bit_positions & 0x0F == 0:
            finished.update(range(first, last + 1))
    return len(finished) >= _COEFFICIENTS


def _orientation(segments: list[Segment]) -> int:
    for segment in segments:
        if segment.marker == APP1 and segment.payload.startswith(EXIF_PREFIX):
            return exif_orientation(segment.payload)
    return UPRIGHT


def _decode(segments: list[Segment], single_pass: bool, convert: Callable[[Image.Image], Samples]) -> Samples:
    # Metadata is left out because Pillow warns of flaws in it. A single-pass file also loses its end marker,
    # so that a truncated scan runs out of bytes and fails. With the marker, libjpeg would pad the scan.
    parts = [segment.raw for segment in segments if segment.marker not in METADATA_MARKERS]
    if single_pass:
        while parts[-1][1] != START_OF_SCAN:
            parts.pop()
    ending = _READ_AHEAD if single_pass else b"\xff\xd9"
    # Image.open would apply Pillow's own size limit, which is lower than ours.
    with JpegImageFile(io.BytesIO(b"".join([b"\xff\xd8", *parts, ending]))) as image:
        return convert(image)
