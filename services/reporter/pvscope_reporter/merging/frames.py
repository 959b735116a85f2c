"""What merging takes and gives. Positions are [x, y] in a frame's pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Sighting = tuple[str, int]  # a frame's key, and a module's index in that frame
Ground = tuple[float, float, float]  # latitude, longitude and error in metres


@dataclass(frozen=True)
class FrameHead:
    """Enough of a frame to tell which others it may overlap."""

    key: str  # changes whenever the frame's content does
    name: str  # the path in its batch; a video's frames are named like clip.mp4#000123
    camera: str
    taken_at_s: float | None
    centre: tuple[float, float] | None  # latitude and longitude
    reach_m: float
    has_faults: bool


@dataclass(frozen=True)
class SeenModule:
    corners: NDArray[np.float64]  # 4×2, clockwise
    whole: bool
    label: str | None  # None where not judged
    confidence: float
    severity: int | None
    delta_t_k: float | None
    spots: tuple[tuple[float, float], ...]
    ground: Ground | None

    @property
    def faulty(self) -> bool:
        return self.label not in (None, "no_anomaly")


@dataclass(frozen=True)
class Frame:
    size: tuple[int, int]  # width, height
    modules: tuple[SeenModule, ...]
    landmark_points: NDArray[np.float32]  # N×2
    landmark_descriptors: NDArray[np.uint8]  # N×K


@dataclass(frozen=True)
class Merged:
    """One physical module that was seen faulty at least once."""

    best: Sighting
    faulty: tuple[Sighting, ...]
    others: tuple[Sighting, ...]  # where it looks healthy, or was not judged
    healthy_views: int
    glint: bool
    ground: Ground | None
