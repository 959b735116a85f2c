"""DJI's R-JPEG: raw data in APP3 segments, measurement parameters in APP4, a transmission table in APP5.

The raw data is the apparent temperature in 1/64 K. The table is the camera's own calibration of how much
radiation arrives, by target temperature and distance, so nothing here is fitted to DJI's software.
"""

import struct
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.stored import check_size
from pvscope.pictures.thermograms.model import Overrides, Thermogram, UnusableDataError
from pvscope.pictures.thermograms.radiometry import (
    ZERO_CELSIUS_K,
    Scene,
    Signal,
    StefanBoltzmann,
    calibrated,
    count_range,
    surface_celsius,
)
from pvscope.pictures.thermograms.segments import APP3, APP4, APP5, Segments

_SIZE_BY_BYTES = {2 * width * height: (width, height) for width, height in ((640, 512), (1280, 1024))}
_COUNTS_PER_KELVIN = 64
_MARK, _MARKED_HEADER_BYTES = b"\xff\xd2\xd1\xffiirp", 32
_M2EA_PARAMETER_BYTES = 224  # The same parameters, without the header.
_PARAMETERS = struct.Struct("<5f")

_TABLE_MARK, _TABLE_HEADER_BYTES = b"\xff" * 4, 256
_FIRST_LONG_TABLE = 0x40  # From this version on, a row reaches 1000 m and not 50 m.
_SHORT_ROW = 64
_FULL_TRANSMISSION = 1 << 14
_TABLE_CELSIUS = np.arange(-25.0, 551, 25)  # The rows that all versions share.
_TABLE_CENTIMETRES = np.r_[
    25:120:5, 120:200:10, 200:400:20, 400:800:50, 800:1400:100, 1400:3000:200, 3000:5000:500,
    5000:10_000:1000, 10_000:30_000:2000, 30_000:50_000:5000, 50_000:100_001:10_000,
]  # fmt: skip
_TYPICAL_DAMPING = 0.09  # A root metre. Near the tables of the cameras at hand, for a file without one.


@dataclass(frozen=True)
class DjiFile:
    counts: NDArray[np.uint16]
    parameters: bytes
    table: bytes

    def temperatures(self, overrides: Overrides) -> Thermogram:
        scene = self._scene().overridden(overrides)
        apparent_c = count_range(self.counts) / _COUNTS_PER_KELVIN - ZERO_CELSIUS_K
        transmission, warnings = self._transmission(apparent_c, scene.distance_m)
        response = StefanBoltzmann()
        with np.errstate(all="ignore"):
            celsius = surface_celsius(response.signal(apparent_c), response, scene, transmission)
        frame = calibrated(self.counts, celsius, scene)
        return replace(frame, warnings=frame.warnings + warnings)

    def _scene(self) -> Scene:
        marked = self.parameters.startswith(_MARK)
        if not marked and len(self.parameters) != _M2EA_PARAMETER_BYTES:
            raise UnusableDataError("pvscope cannot calibrate this DJI camera's raw data")
        start = _MARKED_HEADER_BYTES if marked else 0
        if len(self.parameters) < start + _PARAMETERS.size:
            raise UnusableDataError("its measurement parameters are cut off")
        air_c, distance_m, emissivity, humidity, reflected_c = _PARAMETERS.unpack_from(self.parameters, start)
        return Scene(emissivity, reflected_c, distance_m, air_c, humidity)

    def _transmission(self, apparent_c: Signal, distance_m: float) -> tuple[Signal, tuple[str, ...]]:
        table = _read_table(self.table)
        if table is None:
            typical = np.exp(-_TYPICAL_DAMPING * np.sqrt(min(distance_m, 50)))
            return np.full_like(apparent_c, typical), (
                "The file's transmission table is missing or damaged, so a typical one was used. "
                "Temperature differences may be off by a tenth.",
            )
        metres = _TABLE_CENTIMETRES[: table.shape[1]] / 100
        at_distance = [np.interp(distance_m, metres, row) for row in table]
        # Some cameras repeat their last calibrated distance to the end of the row.
        reach_m = metres[np.argmax((table == table[:, -1:]).all(axis=0))]
        warning = f"The camera is calibrated up to {reach_m:g} m, so that distance was used."
        return np.interp(apparent_c, _TABLE_CELSIUS, at_distance), (warning,) if distance_m > reach_m else ()


def is_dji(segments: Segments) -> bool:
    return _raw_marker(segments) is not None or bool(segments.starting(APP4, _MARK))


def parse(segments: Segments, max_megapixels: float) -> DjiFile:
    if (marker := _raw_marker(segments)) is None:
        raise UnusableDataError("its DJI raw data is damaged or cut off")
    raw = segments.joined(marker)
    width, height = _SIZE_BY_BYTES[len(raw)]
    check_size(width, height, max_megapixels)
    parameters = segments.joined(APP4) if marker == APP3 else b""
    return DjiFile(np.frombuffer(raw, "<u2").reshape(height, width), parameters, segments.joined(APP5))


def _raw_marker(segments: Segments) -> int | None:
    """The XT S alone keeps its raw data in APP4."""
    lengths = {marker: sum(map(len, segments.payloads.get(marker, ()))) for marker in (APP3, APP4)}
    return next((marker for marker, length in lengths.items() if length in _SIZE_BY_BYTES), None)


def _read_table(block: bytes) -> Signal | None:
    has_header = block[4:8] == _TABLE_MARK
    is_long = has_header and int.from_bytes(block[2:4], "little") >= _FIRST_LONG_TABLE
    shape = len(_TABLE_CELSIUS), len(_TABLE_CENTIMETRES) if is_long else _SHORT_ROW
    entries = block[_TABLE_HEADER_BYTES if has_header else 0 :][: 2 * shape[0] * shape[1]]
    if len(entries) < 2 * shape[0] * shape[1]:
        return None
    table = np.frombuffer(entries, "<u2").reshape(shape) / _FULL_TRANSMISSION
    is_sound = (table[:, 0] > 0.9).all() and ((table > 0) & (table < 1.1)).all()
    return table if is_sound else None
