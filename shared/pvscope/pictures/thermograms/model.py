"""What a thermal file is read into."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError

Plane = NDArray[np.float32]

MOST_FRAMES = 10_000  # Taken from one video or sequence.
EMISSIVITY_RANGE = (0.1, 1.0)
SURROUNDINGS_RANGE_C = (-100.0, 500.0)
DISTANCE_RANGE_M = (0.0, 1000.0)


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the camera did. None keeps the file's own value."""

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
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Pose:
    """Where the camera was and how it pointed. Each field is None where the file does not tell."""

    latitude: float | None = None
    longitude: float | None = None
    height_m: float | None = None  # Above the take-off point.
    yaw_deg: float | None = None  # The camera's heading, clockwise from north, from 0 to 360.
    pitch_deg: float | None = None  # -90 is straight down.
    roll_deg: float | None = None
    rtk: bool = False


@dataclass(frozen=True)
class Thermogram:
    """One upright frame: °C if radiometric, else 0 to 1, rising with temperature. All values are finite."""

    values: Plane
    radiometric: bool
    why_no_temperatures: str = ""
    picture_size: tuple[int, int] = (0, 0)  # Width and height of the picture that a viewer shows.
    camera: str = ""
    taken_at: datetime | None = None  # Without a time zone where the file names none.
    pose: Pose = Pose()
    focal_px: float | None = None  # In pixels of `values`.
    emissivity: float | None = None
    reflected_c: float | None = None
    distance_m: float | None = None
    air_c: float | None = None
    warnings: tuple[str, ...] = ()


class UnusableDataError(Exception):
    """The radiometric part of a file cannot be used, for the reason given. Its picture may still be."""


def too_many_frames(remedy: str) -> LimitError:
    return LimitError(f"The file gives more frames than the limit of {MOST_FRAMES}. {remedy}")
