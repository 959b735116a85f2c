"""Turn the raw counts in FLIR's and DJI's radiometric JPEGs into temperatures.

Both invert the same measurement equation,

    measured = τ·ε·S(object) + τ·(1 − ε)·S(reflected) + (1 − τ)·S(air)

where S is the camera's signal from a black body, ε the emissivity, and τ the transmission of the air.
"""

import math
import struct
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError
from pvscope.pictures import decode_grey
from pvscope.pictures.formats import check_size
from pvscope.pictures.jpeg import APP1, APP3, APP4, APP5, JpegHeader
from pvscope.pictures.thermograms.model import (
    HOTTEST_C,
    SURROUNDINGS_RANGE_C,
    ZERO_CELSIUS_K,
    Overrides,
    Thermogram,
    UnusableDataError,
    with_temperatures,
)

Signal = NDArray[np.float64]

_IMPOSSIBLE = "its calibration and the measurement parameters give impossible temperatures"
_FLIR_DAMAGED = "its FLIR data is damaged or cut off"

# FLIR spreads a directory of records, the FFF block, over APP1 segments.
_FLIR_PREFIX = b"FLIR\x00"
_RAW_RECORD, _CAMERA_RECORD = 0x01, 0x20
_ENTRY_BYTES = _RAW_HEADER_BYTES = 32
_FFF_VERSIONS = range(100, 200)
_MAX_RECORDS = 1024
# Byte offsets of values in the camera record.
_SCENE, _HUMIDITY, _PLANCK, _AIR_MODEL, _MODEL_NAME, _FIELD_OF_VIEW = 0x20, 0x3C, 0x58, 0x70, 0xD4, 0x1B4
_OFFSET_AND_GAIN = 0x308
_CAMERA_RECORD_BYTES = 0x310
# The logarithm of saturated water vapour in g/m³, as a polynomial in °C.
_VAPOUR_POLYNOMIAL = (6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587)

# DJI keeps raw data in APP3 segments, measurement parameters in APP4, and a transmission table in APP5.
_DJI_SIZE_BY_BYTES = {2 * width * height: (width, height) for width, height in ((640, 512), (1280, 1024))}
_COUNTS_PER_KELVIN = 64  # The raw data is the apparent temperature, in these steps.
_DJI_SIGNATURE, _DJI_HEADER_BYTES = b"\xff\xd2\xd1\xffiirp", 32
_M2EA_PARAMETER_BYTES = 224  # The Mavic 2 Enterprise Advanced writes the parameters without that header.
_DJI_PARAMETERS = struct.Struct("<5f")
_TABLE_SIGNATURE, _TABLE_HEADER_BYTES = b"\xff" * 4, 256
_LONG_TABLE_VERSION = 0x40  # From this version on, the table reaches 1000 m instead of 50 m.
_SHORT_TABLE_COLUMNS = 64
_FULL_TRANSMISSION = 1 << 14  # The table's value for τ = 1.
_TABLE_CELSIUS = np.arange(-25.0, 551, 25)  # The rows that all versions share.
_TABLE_CENTIMETRES = np.r_[
    25:120:5, 120:200:10, 200:400:20, 400:800:50, 800:1400:100, 1400:3000:200, 3000:5000:500,
    5000:10_000:1000, 10_000:30_000:2000, 30_000:50_000:5000, 50_000:100_001:10_000,
]  # fmt: skip
_TYPICAL_ATTENUATION = 0.09  # Per √m, for a file without a table. Close to the tables of known cameras.


@dataclass(frozen=True)
class Scene:
    """The measurement parameters: what affects the measured signal besides the target's temperature."""

    emissivity: float
    reflected_c: float
    distance_m: float
    air_c: float
    humidity: float  # Relative, from 0 to 1.

    def with_overrides(self, overrides: Overrides) -> "Scene":
        """Apply the user's overrides, and raise UnusableDataError if the result is impossible."""
        scene = replace(self, **overrides.given())
        low, high = SURROUNDINGS_RANGE_C
        if not (
            0 < scene.emissivity <= 1
            and -ZERO_CELSIUS_K < scene.reflected_c <= HOTTEST_C
            and 0 <= scene.distance_m < np.inf
            and low <= scene.air_c <= high
            and 0 <= scene.humidity <= 1
        ):
            raise UnusableDataError("its measurement parameters are impossible")
        return scene


@dataclass(frozen=True)
class Planck:
    """A camera's response to a black body: S = r / (exp(b / T) − f), with T in kelvin."""

    r: float
    b: float
    f: float = 1.0

    def signal(self, celsius: float | Signal) -> Signal:
        return np.asarray(self.r / (np.exp(self.b / (np.float64(ZERO_CELSIUS_K) + celsius)) - self.f))

    def celsius(self, signal: Signal) -> Signal:
        """Invert `signal`. The result is NaN where no temperature gives that signal."""
        kelvin = self.b / np.log(self.r / signal + self.f)
        return np.where((signal > 0) & (kelvin > 0), kelvin - ZERO_CELSIUS_K, np.nan)


class StefanBoltzmann:
    """A black body's radiation over all wavelengths, up to a constant: S = T⁴, with T in kelvin."""

    def signal(self, celsius: float | Signal) -> Signal:
        return np.asarray((celsius + ZERO_CELSIUS_K) ** 4)

    def celsius(self, signal: Signal) -> Signal:
        return np.asarray(signal**0.25 - ZERO_CELSIUS_K)


@dataclass(frozen=True)
class FlirFile:
    """The raw counts of a FLIR file, (height, width), and the record with the camera's calibration."""

    counts: NDArray[np.uint16]
    camera_record: bytes  # Empty if it is missing.

    @property
    def model(self) -> str:
        name = self.camera_record[_MODEL_NAME : _MODEL_NAME + 32]
        return name.partition(b"\0")[0].decode("latin-1").strip()

    @property
    def focal_px(self) -> float | None:
        """The focal length in pixels of the raw frame, from its horizontal field of view."""
        degrees = self._unpack("f", _FIELD_OF_VIEW)[0] if self.camera_record else 0
        return self.counts.shape[1] / 2 / math.tan(math.radians(degrees / 2)) if 1 < degrees < 150 else None

    def temperatures(self, overrides: Overrides) -> Thermogram:
        """Convert the counts to °C by the camera's Planck curve, correcting for emissivity and the air."""
        if not self.camera_record:
            raise UnusableDataError("its FLIR data lacks the camera's calibration")
        emissivity, distance, reflected_k, air_k, window_k, window = self._unpack("6f", _SCENE)
        (humidity,) = self._unpack("f", _HUMIDITY)
        r1, b, f = self._unpack("3f", _PLANCK)
        offset, r2 = self._unpack("if", _OFFSET_AND_GAIN)
        humidity = humidity / 100 if humidity > 2 else humidity  # Some cameras write per cent.
        scene = Scene(emissivity, reflected_k - ZERO_CELSIUS_K, distance, air_k - ZERO_CELSIUS_K, humidity)
        scene = scene.with_overrides(overrides)
        with np.errstate(all="ignore"):
            transmission = self._transmission(scene)
            if not (r1 > 0 and r2 > 0 and b > 0 and 0 < window <= 1 and 0 < transmission < 1.1):
                raise UnusableDataError("its FLIR calibration is missing or impossible")
            response = Planck(r1 / r2, b, f)
            measured = _count_range(self.counts) + offset
            if window < 1:  # A protective window attenuates the scene and adds its own radiation.
                measured = (measured - (1 - window) * response.signal(window_k - ZERO_CELSIUS_K)) / window
            celsius = _surface_celsius(measured, response, scene, transmission)
            return _apply_calibration(self.counts, celsius, scene)

    def _transmission(self, scene: Scene) -> float:
        """Return τ by FLIR's model: a mix of two bands, each exp(−√distance · (alpha + beta·√vapour))."""
        alpha1, alpha2, beta1, beta2, share = self._unpack("5f", _AIR_MODEL)
        vapour = scene.humidity * np.exp(np.polyval(_VAPOUR_POLYNOMIAL, scene.air_c))
        first, second = (
            np.exp(-np.sqrt(scene.distance_m) * (alpha + beta * np.sqrt(vapour)))
            for alpha, beta in ((alpha1, beta1), (alpha2, beta2))
        )
        return float(share * first + (1 - share) * second)

    def _unpack(self, layout: str, offset: int) -> tuple[float, ...]:
        return struct.unpack_from(_record_byte_order(self.camera_record) + layout, self.camera_record, offset)


@dataclass(frozen=True)
class DjiFile:
    """The raw counts of a DJI file, (height, width), with its parameters and its transmission table.

    The table is the camera's own calibration, so nothing here is fitted to the output of DJI's software.
    """

    counts: NDArray[np.uint16]
    parameters: bytes
    table: bytes

    def temperatures(self, overrides: Overrides) -> Thermogram:
        """Convert the counts, which are apparent temperatures, to °C. Correct for emissivity and the air."""
        scene = self._scene().with_overrides(overrides)
        apparent_c = _count_range(self.counts) / _COUNTS_PER_KELVIN - ZERO_CELSIUS_K
        transmission, warnings = self._transmission(apparent_c, scene.distance_m)
        response = StefanBoltzmann()
        with np.errstate(all="ignore"):
            celsius = _surface_celsius(response.signal(apparent_c), response, scene, transmission)
        frame = _apply_calibration(self.counts, celsius, scene)
        return replace(frame, warnings=frame.warnings + warnings)

    def _scene(self) -> Scene:
        has_header = self.parameters.startswith(_DJI_SIGNATURE)
        if not has_header and len(self.parameters) != _M2EA_PARAMETER_BYTES:
            raise UnusableDataError("pvscope cannot calibrate this DJI camera's raw data")
        start = _DJI_HEADER_BYTES if has_header else 0
        if len(self.parameters) < start + _DJI_PARAMETERS.size:
            raise UnusableDataError("its measurement parameters are cut off")
        values = _DJI_PARAMETERS.unpack_from(self.parameters, start)
        air_c, distance_m, emissivity, humidity, reflected_c = values
        return Scene(emissivity, reflected_c, distance_m, air_c, humidity)

    def _transmission(self, apparent_c: Signal, distance_m: float) -> tuple[Signal, tuple[str, ...]]:
        """Interpolate τ for each apparent temperature at this distance. Also return any warning."""
        table = _transmission_table(self.table)
        if table is None:
            typical = np.exp(-_TYPICAL_ATTENUATION * np.sqrt(min(distance_m, 50)))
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


def is_flir(header: JpegHeader) -> bool:
    return bool(header.with_prefix(APP1, _FLIR_PREFIX))


def is_dji(header: JpegHeader) -> bool:
    return _dji_raw_marker(header) is not None or bool(header.with_prefix(APP4, _DJI_SIGNATURE))


def parse_flir(header: JpegHeader, max_megapixels: float) -> FlirFile:
    # Each part starts with three bytes: a version, its own number and the last part's number.
    parts = header.with_prefix(APP1, _FLIR_PREFIX)
    block = b"".join(part[3:] for part in parts)
    try:
        records = _flir_records(block)
        if _RAW_RECORD not in records:
            raise UnusableDataError("its FLIR data holds no raw frame")
        counts = _flir_counts(records[_RAW_RECORD], max_megapixels)
    except LimitError:
        raise
    except (struct.error, InputError) as error:
        raise UnusableDataError(_FLIR_DAMAGED) from error
    camera_record = records.get(_CAMERA_RECORD, b"")
    return FlirFile(counts, camera_record if len(camera_record) >= _CAMERA_RECORD_BYTES else b"")


def parse_dji(header: JpegHeader, max_megapixels: float) -> DjiFile:
    if (marker := _dji_raw_marker(header)) is None:
        raise UnusableDataError("its DJI raw data is damaged or cut off")
    raw = header.concatenated(marker)
    width, height = _DJI_SIZE_BY_BYTES[len(raw)]
    check_size(width, height, max_megapixels)
    parameters = header.concatenated(APP4) if marker == APP3 else b""
    return DjiFile(np.frombuffer(raw, "<u2").reshape(height, width), parameters, header.concatenated(APP5))


def _surface_celsius(
    measured: Signal, response: Planck | StefanBoltzmann, scene: Scene, transmission: float | Signal
) -> Signal:
    """Solve the measurement equation for the object's °C. `measured` is in the units of `response`."""
    from_air = (1 - transmission) * response.signal(scene.air_c)
    reflected = transmission * (1 - scene.emissivity) * response.signal(scene.reflected_c)
    return response.celsius((measured - from_air - reflected) / (transmission * scene.emissivity))


def _count_range(counts: NDArray[np.uint16]) -> Signal:
    """Return every count from the frame's lowest to its highest: far fewer to convert than its pixels."""
    return np.arange(int(counts.min()), int(counts.max()) + 1, dtype=np.float64)


def _apply_calibration(counts: NDArray[np.uint16], celsius_of_range: Signal, scene: Scene) -> Thermogram:
    """Make a frame by looking each pixel up in the temperatures computed for `_count_range(counts)`."""
    solved = np.isfinite(celsius_of_range)
    if not solved.any() or celsius_of_range[solved].max() > HOTTEST_C:
        raise UnusableDataError(_IMPOSSIBLE)
    steps = counts - counts.min()
    warnings: tuple[str, ...] = ()
    if not solved.all():  # A clear sky can radiate less than the reflection that is subtracted.
        unsolved = np.count_nonzero(~solved[steps])
        if unsolved > counts.size / 2:
            raise UnusableDataError(_IMPOSSIBLE)
        celsius_of_range = np.where(solved, celsius_of_range, celsius_of_range[solved].min())
        warnings = (f"{unsolved} pixels are too cold to measure, and were given the lowest temperature.",)
    return replace(
        with_temperatures(celsius_of_range.astype(np.float32).take(steps), warnings),
        emissivity=scene.emissivity,
        reflected_c=scene.reflected_c,
        distance_m=scene.distance_m,
        air_c=scene.air_c,
    )


def _flir_records(block: bytes) -> dict[int, bytes]:
    order = ">" if int.from_bytes(block[20:24]) in _FFF_VERSIONS else "<"
    version, directory, count = struct.unpack_from(order + "3I", block, 20)
    if not block.startswith((b"FFF\0", b"AFF\0")) or version not in _FFF_VERSIONS or count > _MAX_RECORDS:
        raise UnusableDataError(_FLIR_DAMAGED)
    records: dict[int, bytes] = {}
    for index in range(count):
        kind, start, length = struct.unpack_from(order + "H10xII", block, directory + index * _ENTRY_BYTES)
        if kind in (_RAW_RECORD, _CAMERA_RECORD) and kind not in records:
            records[kind] = block[start : start + length]
    return records


def _record_byte_order(record: bytes) -> str:
    """Tell a record's byte order from the number 2 that starts it. It may differ from the directory's."""
    return ">" if record.startswith(b"\x00\x02") else "<"


def _flir_counts(record: bytes, max_megapixels: float) -> NDArray[np.uint16]:
    order = _record_byte_order(record)
    width, height = struct.unpack_from(order + "HH", record, 2)
    payload = record[_RAW_HEADER_BYTES:]
    if payload.startswith(b"\x89PNG"):
        counts = decode_grey(payload, max_megapixels)
        if counts.dtype != np.uint16 or counts.shape != (height, width):
            raise UnusableDataError(_FLIR_DAMAGED)
        return _smoother_byte_order(counts.astype(np.uint16))
    if len(payload) < 2 * width * height:
        raise UnusableDataError(_FLIR_DAMAGED)
    check_size(width, height, max_megapixels)
    return np.frombuffer(payload, order + "u2", width * height).reshape(height, width).astype(np.uint16)


def _smoother_byte_order(counts: NDArray[np.uint16]) -> NDArray[np.uint16]:
    """Keep the smoother byte order: most cameras put little-endian counts in the PNG, and none says so."""
    return min(counts.byteswap(), counts, key=lambda each: np.abs(np.diff(each[::4].astype(np.int32))).sum())


def _dji_raw_marker(header: JpegHeader) -> int | None:
    """Return the marker whose segments add up to a whole raw frame: APP3, or APP4 for the XT S."""
    lengths = {marker: sum(map(len, header.payloads.get(marker, ()))) for marker in (APP3, APP4)}
    return next((marker for marker, length in lengths.items() if length in _DJI_SIZE_BY_BYTES), None)


def _transmission_table(block: bytes) -> Signal | None:
    """Return DJI's τ as (target temperatures, distances), or None if the table is missing or implausible."""
    has_header = block[4:8] == _TABLE_SIGNATURE
    is_long = has_header and int.from_bytes(block[2:4], "little") >= _LONG_TABLE_VERSION
    shape = len(_TABLE_CELSIUS), len(_TABLE_CENTIMETRES) if is_long else _SHORT_TABLE_COLUMNS
    entries = block[_TABLE_HEADER_BYTES if has_header else 0 :][: 2 * shape[0] * shape[1]]
    if len(entries) < 2 * shape[0] * shape[1]:
        return None
    table = np.frombuffer(entries, "<u2").reshape(shape) / _FULL_TRANSMISSION
    is_valid = (table[:, 0] > 0.9).all() and ((table > 0) & (table < 1.1)).all()
    return table if is_valid else None
