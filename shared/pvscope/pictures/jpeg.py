"""JPEG, and the first picture of an MPO.

libjpeg paints what a file lacks in grey and carries on, so completeness is checked here.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pvscope.errors import InputError
from pvscope.pictures.grey import Samples, grey_from_pillow, samples_from_pillow
from pvscope.pictures.orientation import EXIF_PREFIX, UPRIGHT, exif_orientation
from pvscope.pictures.refusals import cut_off, damaged, unsupported
from pvscope.pictures.stored import StoredPicture, check_size

JPEG_START = b"\xff\xd8\xff"
APP0, APP1, APP2 = 0xE0, 0xE1, 0xE2
_START_OF_IMAGE, _END_OF_IMAGE, START_OF_SCAN = 0xD8, 0xD9, 0xDA
_SEQUENTIAL_FRAMES = {0xC0, 0xC1}
_PROGRESSIVE_FRAMES = {0xC2, 0xCA}
FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
METADATA = {*range(0xE1, 0xEE), 0xEF, 0xFE}  # Not JFIF and Adobe, which say what the channels mean.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")  # Not stuffing, restarts or fill.
_COEFFICIENTS = 64
_READ_AHEAD = bytes(16)  # libjpeg fills its bit buffer from beyond the last block.


@dataclass(frozen=True)
class Segment:
    marker: int
    payload: bytes
    whole: memoryview  # From the marker on; for a scan, with its coded pixels.
    start: int


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    segments = []
    for segment in read_segments(data):
        if segment.marker in FRAMES:
            check_size(*frame_size(segment), max_megapixels)
        segments.append(segment)
    frames = [segment for segment in segments if segment.marker in FRAMES]
    scans = [segment for segment in segments if segment.marker == START_OF_SCAN]
    if len(frames) != 1 or not scans:
        raise damaged("JPEG")
    (frame,) = frames
    if (bits := frame.payload[0]) != 8:
        raise unsupported(f"a {bits}-bit JPEG", "Export it as 16-bit TIFF or PNG.")
    if frame.marker in _PROGRESSIVE_FRAMES and not _reach_full_detail(scans):
        raise cut_off("JPEG")
    single_pass = frame.marker in _SEQUENTIAL_FRAMES and len(scans) == 1
    return StoredPicture(
        *frame_size(frame),
        orientation_of(segments),
        lambda: _decode(segments, single_pass, grey_from_pillow),
        lambda: _decode(segments, single_pass, samples_from_pillow),
    )


def read_segments(data: bytes) -> Iterator[Segment]:
    """The segments of the first picture, up to its end marker."""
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
    raise cut_off("JPEG")


def header_segments(jpeg: bytes) -> list[Segment]:
    """The segments before the first scan, or before the file breaks off."""
    found = []
    with suppress(InputError):
        for segment in takewhile(lambda each: each.marker != START_OF_SCAN, read_segments(jpeg)):
            found.append(segment)
    return found


def pack_segment(marker: int, payload: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload


def frame_size(frame: Segment) -> tuple[int, int]:
    height, width = struct.unpack_from(">HH", frame.payload, 1)
    return width, height


def _reach_full_detail(scans: list[Segment]) -> bool:
    """Whether progressive scans bring each coefficient of the first channel down to its last bit."""
    first_channel = scans[0].payload[1]
    finished: set[int] = set()
    for scan in scans:
        first, last, bit_positions = scan.payload[-3:]
        if first_channel in scan.payload[1:-3:2] and bit_positions & 0x0F == 0:
            finished.update(range(first, last + 1))
    return len(finished) >= _COEFFICIENTS


def orientation_of(segments: list[Segment]) -> int:
    for segment in segments:
        if segment.marker == APP1 and segment.payload.startswith(EXIF_PREFIX):
            return exif_orientation(segment.payload)
    return UPRIGHT


def _decode(segments: list[Segment], single_pass: bool, convert: Callable[[Image.Image], Samples]) -> Samples:
    # Metadata is left out because Pillow warns of flaws in it. A single pass also goes without its end
    # marker: a short scan then runs out of bytes and fails, where the marker would have it padded.
    parts = [segment.whole for segment in segments if segment.marker not in METADATA]
    if single_pass:
        while parts[-1][1] != START_OF_SCAN:
            parts.pop()
    ending = _READ_AHEAD if single_pass else b"\xff\xd9"
    # Image.open would apply Pillow's own size limit, which is lower than ours.
    with JpegImageFile(io.BytesIO(b"".join([b"\xff\xd8", *parts, ending]))) as image:
        return convert(image)
