"""InfraTec's .irb: a directory of blocks, of which each image block is one frame with its own calibration."""

import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.refusals import cut_off, damaged, unsupported
from pvscope.pictures.stored import check_size
from pvscope.pictures.thermograms.levels import with_temperatures, without_temperatures
from pvscope.pictures.thermograms.model import MOST_FRAMES, Thermogram, too_many_frames
from pvscope.pictures.thermograms.radiometry import HOTTEST_C, ZERO_CELSIUS_K

SIGNATURE = b"\xffIRB\x00"

_FILE_HEADER = struct.Struct("<5s16sIII31x")  # Signature, type, version, the directory's start and length.
_ENTRY = struct.Struct("<5I12x")  # Kind, version, frame number, start, length.
_IMAGE, _MORE_ENTRIES = 1, 4  # A sequence chains its frames through blocks of further entries.
_MOST_ENTRIES = 8 * MOST_FRAMES
_APPENDED = b"oSaveIRB"  # Whole files, one after another.

_IMAGE_HEADER = struct.Struct("<4H16x3f4xf")
_PLAIN, _RUN_LENGTH = 0, 1
_KELVIN_TABLE, _TABLE_ENTRIES = 60, 256
_DEVICE, _TAKEN, _PIXELS = slice(1226, 1238), 1624, 1728
_DAY_ZERO = datetime.fromisoformat("1899-12-30")
_LATEST_DAY = 100_000
_EXPORT_REMEDY = "Export its frames from IRBIS as ASCII or as uncompressed .irb."


def read(data: bytes, max_megapixels: float) -> Thermogram:
    """The first frame."""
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
    frame = _calibrated(counts, np.frombuffer(block, "<f4", _TABLE_ENTRIES, _KELVIN_TABLE))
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
    blocks = _image_blocks(data)
    return enumerate(map(_as_still, blocks)) if len(blocks) > 1 else None


def _as_still(block: memoryview) -> bytes:
    header = _FILE_HEADER.pack(SIGNATURE, b"IRBIS 3", 100, _FILE_HEADER.size, 1)
    return header + _ENTRY.pack(_IMAGE, 101, 1, _FILE_HEADER.size + _ENTRY.size, len(block)) + block


def _image_blocks(data: bytes) -> list[memoryview]:
    if len(data) < _FILE_HEADER.size:
        raise cut_off("IRB")
    _, file_type, _, directory, entry_count = _FILE_HEADER.unpack_from(data)
    if file_type.startswith(_APPENDED) and data.find(SIGNATURE + _APPENDED, 1) > 0:
        raise unsupported("a VarioCAM HD recording", _EXPORT_REMEDY)
    images = dict(_image_entries(data, directory, entry_count))
    if len(images) > MOST_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    if any(start + length > len(data) for start, length in images.items()):
        raise cut_off("IRB")
    if not images or sum(images.values()) > len(data):  # Frames that overlap would multiply the file.
        raise damaged("IRB")
    return [memoryview(data)[start : start + length] for start, length in images.items()]


def _image_entries(data: bytes, directory: int, entry_count: int) -> Iterator[tuple[int, int]]:
    """Start and length of each image block."""
    waiting, seen, total = deque([(directory, entry_count)]), {directory}, 0
    while waiting:
        first, count = waiting.popleft()
        if (total := total + count) > _MOST_ENTRIES:
            raise damaged("IRB")
        if first + count * _ENTRY.size > len(data):
            raise cut_off("IRB")
        entries = list(_ENTRY.iter_unpack(data[first : first + count * _ENTRY.size]))
        # A chain ends with entries that point to one place, or to the file's end, where no frame follows.
        if first != directory and count == 2 and entries[0][3] in (entries[1][3], len(data)):
            continue
        for kind, _, _, start, length in entries:
            if kind == _IMAGE and length:
                yield start, length
            elif kind == _MORE_ENTRIES and start not in seen and 0 < start != len(data):
                seen.add(start)
                waiting.append((start, length // _ENTRY.size))


def _counts(coded: bytes, coding: int, pixels: int) -> NDArray[np.uint16]:
    if coding == _PLAIN:
        if len(coded) < 2 * pixels:
            raise damaged("IRB")
        return np.frombuffer(coded, "<u2", pixels)
    # All the low bytes come first, and then the high bytes as pairs of a run's length and its value.
    runs = np.frombuffer(coded[pixels:][: max(len(coded) - pixels, 0) // 2 * 2], np.uint8).reshape(-1, 2)
    needed = int(np.searchsorted(np.cumsum(runs[:, 0], dtype=np.int64), pixels)) + 1
    if needed > len(runs):
        raise damaged("IRB")
    high = np.repeat(runs[:needed, 1], runs[:needed, 0])[:pixels]
    return np.asarray(high.astype(np.uint16) << 8 | np.frombuffer(coded, np.uint8, pixels))


def _calibrated(counts: NDArray[np.uint16], kelvin: NDArray[np.float32]) -> Thermogram:
    """A count's high byte picks an entry of the table, and its low byte lies between that and the next."""
    with np.errstate(all="ignore"):
        used = kelvin[int(counts.min()) >> 8 : (int(counts.max()) >> 8) + 2].astype(np.float64)
        if not ((used >= 0) & (used < HOTTEST_C)).all() or not used.any() or (np.diff(used) < 0).any():
            why = "The file has no temperatures, because its calibration table is damaged."
            return without_temperatures(counts, why)
        by_count = np.interp(np.arange(1 << 16) / 256, np.arange(_TABLE_ENTRIES), kelvin) - ZERO_CELSIUS_K
    return with_temperatures(by_count.take(counts))


def _taken_at(block: bytes) -> datetime | None:
    (days,) = struct.unpack_from("<d", block, _TAKEN)
    return _DAY_ZERO + timedelta(milliseconds=round(days * 86_400_000)) if 0 < days < _LATEST_DAY else None
