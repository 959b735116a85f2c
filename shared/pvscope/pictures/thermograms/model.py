"""The Thermogram that every thermal file is read into, and how to make one from an array."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError
from pvscope.pictures.grey import NO_DATA_THRESHOLD, Samples, size_of

Plane = NDArray[np.float32]  # (height, width)

ZERO_CELSIUS_K = 273.15
HOTTEST_C = 3000.0  # A higher temperature is taken as a sign of bad data.
MAX_FRAMES = 10_000  # The most that are taken from one video or sequence.
EMISSIVITY_RANGE = (0.1, 1.0)
SURROUNDINGS_RANGE_C = (-100.0, 500.0)
DISTANCE_RANGE_M = (0.0, 1000.0)


@dataclass(frozen=True)
class Overrides:
    """Measurement parameters that the user gives in place of the camera's. None keeps the file's value."""

    emissivity: float | None = None
    reflected_c: float | None = None
    distance_m: float | None = None

    def __post_init__(self) -> None:
        for name, value, (low, high), unit in (
            ("emissivity", self.emissivity, EMISSIVITY_RANGE, ""),
            ("reflected temperature", self.reflected_c, SURROUNDINGS_RANGE_C, " °C"),
            ("distance", self.distance_m, DISTANCE_RANGE_M, " m"),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(
                    f"The {name} of {value:g}{unit} is out of range. "
                    f"Give a value from {low:g} to {high:g}{unit}."
                )

    def given(self) -> dict[str, float]:
        """Return the overrides that are set, by field name."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Pose:
    """The camera's position and attitude. A field is None where the file does not state it."""

    latitude: float | None = None
    longitude: float | None = None
    height_m: float | None = None  # Above the take-off point.
    yaw_deg: float | None = None  # The camera's heading, clockwise from north, from 0 to 360.
    pitch_deg: float | None = None  # -90 is straight down.
    roll_deg: float | None = None
    rtk: bool = False  # Whether the position is a centimetre-level RTK fix.


@dataclass(frozen=True)
class Thermogram:
    """One upright frame. `values` are finite: °C if radiometric, else 0 to 1, rising with temperature."""

    values: Plane
    radiometric: bool
    why_no_temperatures: str = ""
    picture_size: tuple[int, int] = (0, 0)  # Width and height of the picture that a viewer shows.
    camera: str = ""
    taken_at: datetime | None = None  # Without a time zone where the file names none.
    pose: Pose = Pose()
    focal_px: float | None = None  # The focal length, in pixels of `values`.
    emissivity: float | None = None
    reflected_c: float | None = None
    distance_m: float | None = None
    air_c: float | None = None
    warnings: tuple[str, ...] = ()


class UnusableDataError(Exception):
    """A file's radiometric data is unusable, though its preview may not be. The message gives the cause."""


def too_many_frames(remedy: str) -> LimitError:
    return LimitError(f"The file gives more frames than the limit of {MAX_FRAMES}. {remedy}")


def with_temperatures(celsius: Samples, warnings: tuple[str, ...] = ()) -> Thermogram:
    values, gaps = fill_gaps(celsius)
    return Thermogram(values, True, picture_size=size_of(values), warnings=warnings + gaps)


def without_temperatures(levels: Samples, why: str, warnings: tuple[str, ...] = ()) -> Thermogram:
    """Make a frame of relative levels from 0 to 1, with `why` as the reason that it has no temperatures.

    8-bit input keeps the contrast that the camera chose. Any other is stretched over the whole range.
    """
    if levels.dtype == np.uint8:
        return Thermogram(
            np.divide(levels, 255, dtype=np.float32), False, why, size_of(levels), warnings=warnings
        )
    values, gaps = fill_gaps(levels)
    values = values - values.min()
    values /= values.max() or 1
    return Thermogram(values, False, why, size_of(values), warnings=warnings + gaps)


def fill_gaps(plane: Samples) -> tuple[Plane, tuple[str, ...]]:
    """Replace missing pixels by the median, which looks neither hot nor cold. Also return any warning."""
    with np.errstate(all="ignore"):
        values = np.require(plane, np.float32, ["C_CONTIGUOUS", "WRITEABLE"])
        measured = np.abs(values) < NO_DATA_THRESHOLD
    if measured.all():
        return values, ()
    if not measured.any():
        raise InputError("The file holds no measured value. Export it again from the original.")
    gaps = values.size - np.count_nonzero(measured)
    filled = np.where(measured, values, np.median(values[measured]))
    return filled, (f"{gaps} of {values.size} pixels have no value, and were given the frame's median.",)
