"""Read InfraTec's .irb files: a directory of blocks, where each image block is one calibrated frame."""

import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.formats import check_size, damaged, truncated, unsupported
from pvscope.pictures.thermograms.model import (
    HOTTEST_C,
    MAX_FRAMES,
    ZERO_CELSIUS_K,
    Thermogram,
    too_many_frames,
    with_temperatures,
    without_temperatures,
)

SIGNATURE = b"\xffIRB\x00"

_FILE_HEADER = struct.Struct("<5s16sIII31x")  # Signature, type, version, the directory's start and length.
_ENTRY = struct.Struct("<5I12x")  # Kind, version, frame number, start, length.
# Kinds of entry. A sequence chains its frames through blocks of further entries.
_IMAGE, _MORE_ENTRIES = 1, 4
_MAX_ENTRIES = 8 * MAX_FRAMES
_APPENDED = b"oSaveIRB"  # The type of a recording that consists of whole files, one after another.

_IMAGE_HEADER = struct.Struct("<4H16x3f4xf")
_PLAIN, _RUN_LENGTH = 0, 1  # Codings of the pixels.
_KELVIN_TABLE, _TABLE_ENTRIES = 60, 256  # The calibration table's offset in an image block, and its length.
_DEVICE, _TAKEN, _PIXELS = slice(1226, 1238), 1624, 1728  # Further offsets in an image block.
_EPOCH = datetime.fromisoformat("1899-12-30")  # Times are stored as days since this date.
_MAX_DAYS = 100_000
_EXPORT_REMEDY = "Export its frames from IRBIS as ASCII or as uncompressed .irb."


def read(data: bytes, max_megapixels: float) -> Thermogram:
    """Read the first frame."""
    block = bytes(_image_blocks(data)[0])
    if len(block) < _PIXELS:
        raise damaged("IRB")
    depth, coding, width, height, emissivity, distance_m, reflected_k, air_k = _IMAGE_HEADER.unpack_from(
        block
    )
    check_size(width, height, max_megapixels)
    if depth != 2 or coding not in (_PLAIN, _RUN_LENGTH):
        raise unsupported("an .irb file with an unknown coding of its pixels", _EXPORT_REMEDY)
    counts = _counts(block[_PIXELS:], coding, width * height).reshape(height, width)
    frame = _apply_calibration(counts, np.frombuffer(block, "<f4", _TABLE_ENTRIES, _KELVIN_TABLE))
    device = "".join(filter(str.isprintable, block[_DEVICE].decode("latin-1"))).strip()
    frame = replace(frame, camera=f"InfraTec {device}".strip(), taken_at=_taken_at(block))
    if not frame.radiometric:
        return frame
    return replace(
        frame,
        emissivity=emissivity if 0 < emissivity <= 1 else None,
        distance_m=distance_m if 0 <= distance_m < np.inf else None,
        reflected_c=reflected_k - ZERO_CELSIUS_K if 0 < reflected_k < HOTTEST_C else None,
        air_c=air_k - ZERO_CELSIUS_K if 0 < air_k < HOTTEST_C else None,
    )


def split(data: bytes) -> Iterator[tuple[int, bytes]] | None:
    """Return each frame of a sequence as (number, .irb file), or None if there is only one frame."""
    blocks = _image_blocks(data)
    return enumerate(map(_single_frame_file, blocks)) if len(blocks) > 1 else None


def _single_frame_file(block: memoryview) -> bytes:
    header = _FILE_HEADER.pack(SIGNATURE, b"IRBIS 3", 100, _FILE_HEADER.size, 1)
    return header + _ENTRY.pack(_IMAGE, 101, 1, _FILE_HEADER.size + _ENTRY.size, len(block)) + block


def _image_blocks(data: bytes) -> list[memoryview]:
    if len(data) < _FILE_HEADER.size:
        raise truncated("IRB")
    _, file_type, _, directory, entry_count = _FILE_HEADER.unpack_from(data)
    if file_type.startswith(_APPENDED) and data.find(SIGNATURE + _APPENDED, 1) > 0:
        raise unsupported("a VarioCAM HD recording", _EXPORT_REMEDY)
    images = dict(_image_entries(data, directory, entry_count))
    if len(images) > MAX_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    if any(start + length > len(data) for start, length in images.items()):
        raise truncated("IRB")
    if not images or sum(images.values()) > len(data):  # Overlapping frames could exhaust memory.
        raise damaged("IRB")
    return [memoryview(data)[start : start + length] for start, length in images.items()]


def _image_entries(data: bytes, directory: int, entry_count: int) -> Iterator[tuple[int, int]]:
    """Follow the chain of directories, and yield the start and length of each image block."""
    pending, seen, total = deque([(directory, entry_count)]), {directory}, 0
    while pending:
        first, count = pending.popleft()
        if (total := total + count) > _MAX_ENTRIES:
            raise damaged("IRB")
        if first + count * _ENTRY.size > len(data):
            raise truncated("IRB")
        entries = list(_ENTRY.iter_unpack(data[first : first + count * _ENTRY.size]))
        # A chain ends with two entries that point to the same place or to the file's end. They are no frame.
        if first != directory and count == 2 and entries[0][3] in (entries[1][3], len(data)):
            continue
        for kind, _, _, start, length in entries:
            if kind == _IMAGE and length:
                yield start, length
            elif kind == _MORE_ENTRIES and start not in seen and 0 < start != len(data):
                seen.add(start)
                pending.append((start, length // _ENTRY.size))


def _counts(encoded: bytes, coding: int, pixels: int) -> NDArray[np.uint16]:
    if coding == _PLAIN:
        if len(encoded) < 2 * pixels:
            raise damaged("IRB")
        return np.frombuffer(encoded, "<u2", pixels)
    # All the low bytes come first, and then the high bytes as pairs of a run's length and its value.
    runs = np.frombuffer(encoded[pixels:][: max(len(encoded) - pixels, 0) // 2 * 2], np.uint8).reshape(-1, 2)
    needed = int(np.searchsorted(np.cumsum(runs[:, 0], dtype=np.int64), pixels)) + 1
    if needed > len(runs):
        raise damaged("IRB")
    high = np.repeat(runs[:needed, 1], runs[:needed, 0])[:pixels]
    return np.asarray(high.astype(np.uint16) << 8 | np.frombuffer(encoded, np.uint8, pixels))


def _apply_calibration(counts: NDArray[np.uint16], kelvin: NDArray[np.float32]) -> Thermogram:
    """Interpolate in the table: a count's high byte is the index, and its low byte the fraction."""
    with np.errstate(all="ignore"):
        used = kelvin[int(counts.min()) >> 8 : (int(counts.max()) >> 8) + 2].astype(np.float64)
        if not ((used >= 0) & (used < HOTTEST_C)).all() or not used.any() or (np.diff(used) < 0).any():
            why = "The file has no temperatures, because its calibration table is damaged."
            return without_temperatures(counts, why)
        by_count = np.interp(np.arange(1 << 16) / 256, np.arange(_TABLE_ENTRIES), kelvin) - ZERO_CELSIUS_K
    return with_temperatures(by_count.take(counts))


def _taken_at(block: bytes) -> datetime | None:
    (days,) = struct.unpack_from("<d", block, _TAKEN)
    return _EPOCH + timedelta(milliseconds=round(days * 86_400_000)) if 0 < days < _MAX_DAYS else None
