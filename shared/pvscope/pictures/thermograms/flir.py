"""FLIR's radiometric JPEG: a directory of records, the FFF block, spread over APP1 segments."""

import math
import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError
from pvscope.pictures import decode_grey
from pvscope.pictures.jpeg import APP1
from pvscope.pictures.stored import check_size
from pvscope.pictures.thermograms.model import Overrides, Thermogram, UnusableDataError
from pvscope.pictures.thermograms.radiometry import (
    ZERO_CELSIUS_K,
    Planck,
    Scene,
    calibrated,
    count_range,
    surface_celsius,
)
from pvscope.pictures.thermograms.segments import Segments

_SEGMENT_PREFIX = b"FLIR\x00"
_RAW_DATA, _CAMERA_INFO = 0x01, 0x20
_ENTRY_BYTES = _RAW_HEADER_BYTES = 32
_VERSIONS = range(100, 200)
_MOST_RECORDS = 1024
_DAMAGED = "its FLIR data is damaged or cut off"

# Where the camera record keeps each value.
_SCENE, _HUMIDITY, _PLANCK, _AIR_MODEL, _MODEL_NAME, _FIELD_OF_VIEW = 0x20, 0x3C, 0x58, 0x70, 0xD4, 0x1B4
_OFFSET_AND_GAIN = 0x308
_CAMERA_INFO_BYTES = 0x310

# Saturated water vapour in g/m³ is the exponential of this polynomial in °C.
_VAPOUR = (6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587)


@dataclass(frozen=True)
class FlirFile:
    counts: NDArray[np.uint16]
    info: bytes  # The camera record; empty where it is missing.

    @property
    def model(self) -> str:
        return self.info[_MODEL_NAME : _MODEL_NAME + 32].partition(b"\0")[0].decode("latin-1").strip()

    @property
    def focal_px(self) -> float | None:
        degrees = self._unpack("f", _FIELD_OF_VIEW)[0] if self.info else 0
        return self.counts.shape[1] / 2 / math.tan(math.radians(degrees / 2)) if 1 < degrees < 150 else None

    def temperatures(self, overrides: Overrides) -> Thermogram:
        if not self.info:
            raise UnusableDataError("its FLIR data lacks the camera's calibration")
        emissivity, distance, reflected_k, air_k, window_k, window = self._unpack("6f", _SCENE)
        (humidity,) = self._unpack("f", _HUMIDITY)
        r1, b, f = self._unpack("3f", _PLANCK)
        offset, r2 = self._unpack("if", _OFFSET_AND_GAIN)
        humidity = humidity / 100 if humidity > 2 else humidity  # Some cameras write per cent.
        scene = Scene(emissivity, reflected_k - ZERO_CELSIUS_K, distance, air_k - ZERO_CELSIUS_K, humidity)
        scene = scene.overridden(overrides)
        with np.errstate(all="ignore"):
            transmission = self._transmission(scene)
            if not (r1 > 0 and r2 > 0 and b > 0 and 0 < window <= 1 and 0 < transmission < 1.1):
                raise UnusableDataError("its FLIR calibration is missing or impossible")
            response = Planck(r1 / r2, b, f)
            seen = count_range(self.counts) + offset
            if window < 1:  # A protective window dims the scene and glows itself.
                seen = (seen - (1 - window) * response.signal(window_k - ZERO_CELSIUS_K)) / window
            return calibrated(self.counts, surface_celsius(seen, response, scene, transmission), scene)

    def _transmission(self, scene: Scene) -> float:
        """FLIR's model of the air: two bands, each damped by the root of distance and of water vapour."""
        alpha1, alpha2, beta1, beta2, share = self._unpack("5f", _AIR_MODEL)
        vapour = scene.humidity * np.exp(np.polyval(_VAPOUR, scene.air_c))
        first, second = (
            np.exp(-np.sqrt(scene.distance_m) * (alpha + beta * np.sqrt(vapour)))
            for alpha, beta in ((alpha1, beta1), (alpha2, beta2))
        )
        return float(share * first + (1 - share) * second)

    def _unpack(self, layout: str, offset: int) -> tuple[float, ...]:
        return struct.unpack_from(_record_order(self.info) + layout, self.info, offset)


def is_flir(segments: Segments) -> bool:
    return bool(segments.starting(APP1, _SEGMENT_PREFIX))


def parse(segments: Segments, max_megapixels: float) -> FlirFile:
    parts = segments.starting(APP1, _SEGMENT_PREFIX)  # Each: a version, its number, the last number, data.
    block = b"".join(part[3:] for part in parts)
    try:
        records = _records(block)
        if _RAW_DATA not in records:
            raise UnusableDataError("its FLIR data holds no raw frame")
        counts = _counts(records[_RAW_DATA], max_megapixels)
    except LimitError:
        raise
    except (struct.error, InputError) as error:
        raise UnusableDataError(_DAMAGED) from error
    info = records.get(_CAMERA_INFO, b"")
    return FlirFile(counts, info if len(info) >= _CAMERA_INFO_BYTES else b"")


def _records(block: bytes) -> dict[int, bytes]:
    order = ">" if int.from_bytes(block[20:24]) in _VERSIONS else "<"
    version, directory, count = struct.unpack_from(order + "3I", block, 20)
    if not block.startswith((b"FFF\0", b"AFF\0")) or version not in _VERSIONS or count > _MOST_RECORDS:
        raise UnusableDataError(_DAMAGED)
    records: dict[int, bytes] = {}
    for index in range(count):
        kind, start, length = struct.unpack_from(order + "H10xII", block, directory + index * _ENTRY_BYTES)
        if kind in (_RAW_DATA, _CAMERA_INFO) and kind not in records:
            records[kind] = block[start : start + length]
    return records


def _record_order(record: bytes) -> str:
    """A record starts with the number 2 in its own byte order, which need not be the directory's."""
    return ">" if record.startswith(b"\x00\x02") else "<"


def _counts(record: bytes, max_megapixels: float) -> NDArray[np.uint16]:
    order = _record_order(record)
    width, height = struct.unpack_from(order + "HH", record, 2)
    payload = record[_RAW_HEADER_BYTES:]
    if payload.startswith(b"\x89PNG"):
        counts = decode_grey(payload, max_megapixels)
        if counts.dtype != np.uint16 or counts.shape != (height, width):
            raise UnusableDataError(_DAMAGED)
        return _smoother_byte_order(counts.astype(np.uint16))
    if len(payload) < 2 * width * height:
        raise UnusableDataError(_DAMAGED)
    check_size(width, height, max_megapixels)
    return np.frombuffer(payload, order + "u2", width * height).reshape(height, width).astype(np.uint16)


def _smoother_byte_order(counts: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """Most cameras put little-endian counts into the big-endian PNG, some do not, and none says which."""
    return min(counts.byteswap(), counts, key=lambda each: np.abs(np.diff(each[::4].astype(np.int32))).sum())
