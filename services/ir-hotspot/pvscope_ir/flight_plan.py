"""Plans a flight: from what distance, height and angle a camera resolves a cell (after Purits 2023, §4.5).

The camera faces the modules' front, across the rows. All rows stand at one level, from which heights count.
"""

import math
import re
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope_ir.arrays import Floats, Mask
from pvscope_ir.geometry import ViewLimits, camera_axes, camera_rays, view_plane

_OFF_NORMAL_DEG = 15.0  # seen more squarely than this, the glass mirrors the camera
_STRAIGHT_DOWN_DEG = -90.0
_GRID_SIDE = 321  # samples along each side of the frame; it is odd, so that one of them is the centre
_CENTRE = (_GRID_SIDE // 2,) * 2
_MIN_HEIGHT_SHARE = 0.6  # of the height from which the frame's centre is just resolved
_TOLERANCE = 1 + 1e-9  # a factor that allows for rounding at a limit


def _require_range(what: str, value: float, low: float, high: float, unit: str) -> None:
    if not low <= value <= high:
        raise InputError(f"The {what} of {value:g} is out of range. Give {low:g} to {high:g} {unit}.")


@dataclass(frozen=True)
class Camera:
    """A thermal camera as a pinhole: its sensor's size and its focal length, both in pixels."""

    name: str
    size: tuple[int, int]  # width and height of the sensor, not of an enlarged picture
    focal_px: float

    def __post_init__(self) -> None:
        for side in self.size:
            _require_range("sensor's side", side, 16, 8192, "pixels")
        _require_range("field of view", self.field_of_view_deg, 1, 150, "degrees")

    @classmethod
    def from_lens(cls, size: tuple[int, int], pixel_pitch_um: float, lens_mm: float, name: str = "") -> Self:
        _require_range("pixel pitch", pixel_pitch_um, 1, 100, "µm")
        _require_range("lens", lens_mm, 1, 500, "mm")
        return cls(name or f"Camera with a {lens_mm:g} mm lens", size, 1000 * lens_mm / pixel_pitch_um)

    @classmethod
    def from_field_of_view(cls, size: tuple[int, int], across_deg: float, name: str = "") -> Self:
        _require_range("field of view", across_deg, 1, 150, "degrees")
        return cls(name or "Camera", size, size[0] / 2 / math.tan(math.radians(across_deg / 2)))

    @property
    def field_of_view_deg(self) -> float:
        """The horizontal field of view."""
        return round(2 * math.degrees(math.atan2(self.size[0] / 2, self.focal_px)), 6)


CAMERAS = {
    "m3t": Camera.from_lens((640, 512), 12, 9.1, "DJI Mavic 3T"),
    "m3td": Camera.from_lens((640, 512), 12, 9.1, "DJI Matrice 3TD"),
    "m30t": Camera.from_lens((640, 512), 12, 9.1, "DJI Matrice 30T"),
    "m4t": Camera.from_lens((640, 512), 12, 12, "DJI Matrice 4T"),
    "m2ea": Camera.from_lens((640, 512), 12, 9, "DJI Mavic 2 Enterprise Advanced"),
    "h20t": Camera.from_lens((640, 512), 12, 13.5, "DJI Zenmuse H20T"),
    "h30t": Camera.from_lens((1280, 1024), 12, 24, "DJI Zenmuse H30T"),
    "xt2-13": Camera.from_lens((640, 512), 17, 13, "DJI Zenmuse XT2, 13 mm"),
    "xt2-19": Camera.from_lens((640, 512), 17, 19, "DJI Zenmuse XT2, 19 mm"),
    "xt-336-9": Camera.from_lens((336, 256), 17, 9, "DJI Zenmuse XT 336, 9 mm"),
    "flir-e8": Camera.from_field_of_view((320, 240), 45, "FLIR E8"),
}


@dataclass(frozen=True)
class ModuleGeometry:
    cell_m: float = 0.16  # a cell's shorter side
    length_m: float = 1.7
    width_m: float = 1.0
    tilt_deg: float = 20.0

    def __post_init__(self) -> None:
        _require_range("module's length", self.length_m, 0.1, 5, "m")
        _require_range("module's width", self.width_m, 0.1, 5, "m")
        _require_range("cell's size", self.cell_m * 1000, 5, 1000 * min(self.length_m, self.width_m), "mm")
        _require_range("tilt", self.tilt_deg, 0, 90, "degrees")


@dataclass(frozen=True)
class Requirements:
    """How finely, and from which angles, a cell must be seen."""

    pixels_per_cell: float = 5.0  # along each side
    min_view_angle_deg: float = 0.0  # from the module's normal; Purits takes 15
    max_view_angle_deg: float = ViewLimits.max_view_angle_deg

    def __post_init__(self) -> None:
        _require_range("number of pixels a cell", self.pixels_per_cell, 1, 100, "pixels")
        _require_range("greatest view angle", self.max_view_angle_deg, 1, 89, "degrees")
        _require_range("least view angle", self.min_view_angle_deg, 0, self.max_view_angle_deg, "degrees")


class PixelClass(IntEnum):
    """Whether a pixel meets the requirements, or why it does not."""

    VALID = 0
    TOO_COARSE = 1
    TOO_OBLIQUE = 2
    TOO_SQUARE = 3
    SKY = 4


@dataclass(frozen=True)
class Plan:
    """The result of planning. `pvscope ir plan --json` prints the fields under these names."""

    camera: Camera
    modules: ModuleGeometry
    demands: Requirements
    max_distance_m: float  # when looking squarely at a module
    min_distance_m: float  # any closer, and a whole module does not fit the frame
    max_height_m: float  # at this pitch, for a cell at the frame's centre
    # The other fields describe the view from `height_m` at `pitch_deg`, at the frame's centre.
    height_m: float
    pitch_deg: float
    distance_m: float
    view_angle_deg: float
    flattest_angle_deg: float | None  # at which a cell is still resolved from here; None if too far for any
    pixel_size_m: float
    pixels_per_cell: float
    frame_width_m: float
    shares: dict[PixelClass, float]  # of the whole frame
    pixels: NDArray[np.uint8]  # a `PixelClass` for each point of an even grid over the frame


def named_camera(name: str) -> Camera:
    """Look up a camera by its key or its full name, ignoring case, punctuation and the word DJI."""
    for key, camera in CAMERAS.items():
        if _normalise_name(name) in (_normalise_name(key), _normalise_name(camera.name)):
            return camera
    raise InputError(
        f"The camera {name!r} is not known. Name one of {', '.join(CAMERAS)}, "
        "or give its resolution and field of view."
    )


def make_plan(
    camera: Camera,
    modules: ModuleGeometry,
    demands: Requirements,
    *,
    height_m: float | None = None,
    pitch_deg: float | None = None,
) -> Plan:
    """Work out what the camera resolves. Unless they are given, choose the gimbal's pitch and the height."""
    if pitch_deg is None:
        pitch_deg = _STRAIGHT_DOWN_DEG + max(modules.tilt_deg - _OFF_NORMAL_DEG, 0)
    _require_range("pitch", pitch_deg, _STRAIGHT_DOWN_DEG, -5, "degrees, where -90 is straight down")
    view, max_pixel_m = _view(camera, modules, pitch_deg), modules.cell_m / demands.pixels_per_cell
    if height_m is None:
        height_m = _best_height_m(view, demands, max_pixel_m)
    else:
        _require_range("height", height_m, 0.1, 1000, "m")
    pixels = _classify_pixels(view, demands, max_pixel_m / height_m)
    distance_m, max_distance_m = height_m / math.sin(math.radians(-pitch_deg)), camera.focal_px * max_pixel_m
    sides = zip(sorted((modules.length_m, modules.width_m)), sorted(camera.size), strict=True)
    pixel_size_m = height_m * float(view.pixel_size[_CENTRE])
    return Plan(
        camera,
        modules,
        demands,
        max_distance_m=max_distance_m,
        min_distance_m=camera.focal_px * max(metres / pixels for metres, pixels in sides),
        max_height_m=max_pixel_m / float(view.pixel_size[_CENTRE]),
        height_m=height_m,
        pitch_deg=pitch_deg,
        distance_m=distance_m,
        view_angle_deg=float(view.angle_deg[_CENTRE]),
        flattest_angle_deg=_flattest_angle_deg(distance_m / max_distance_m, demands),
        pixel_size_m=pixel_size_m,
        pixels_per_cell=modules.cell_m / pixel_size_m,
        frame_width_m=distance_m * camera.size[0] / camera.focal_px,
        shares={kind: float(np.mean(pixels == kind)) for kind in PixelClass},
        pixels=pixels,
    )


@dataclass(frozen=True)
class _View:
    """How each point of a grid over the frame sees the modules."""

    sky: Mask
    angle_deg: Floats  # from the modules' normal
    pixel_size: Floats  # a pixel's longer side on a module, for each metre of the camera's height


def _view(camera: Camera, modules: ModuleGeometry, pitch_deg: float) -> _View:
    across, down = (np.linspace(0, side - 1, _GRID_SIDE) for side in camera.size)
    rays = camera_rays(np.stack(np.meshgrid(across, down), axis=-1), camera.size, camera.focal_px)
    axes, tilt = camera_axes(0, pitch_deg, 0), math.radians(modules.tilt_deg)
    normal = axes @ (0, math.sin(tilt), -math.cos(tilt))
    drop = rays @ -axes[:, 2]
    angle_deg, pixel_size = view_plane(rays, normal, camera.focal_px)
    # Each ray ends at the rows' level, on a module whose own plane is this far from the camera.
    plane_distance = np.maximum(rays @ normal, 1e-6) / np.maximum(drop, 1e-6)
    return _View(drop <= 0, angle_deg, pixel_size * plane_distance)


def _best_height_m(view: _View, demands: Requirements, max_pixel_m: float) -> float:
    """Return the greatest height that resolves the whole frame. A flat view gives up its far part instead."""
    centre = float(view.pixel_size[_CENTRE])
    usable = view.pixel_size[~view.sky & (view.angle_deg <= demands.max_view_angle_deg)]
    worst = float(usable.max(initial=centre))
    return max_pixel_m / min(worst, centre / _MIN_HEIGHT_SHARE)


def _classify_pixels(view: _View, demands: Requirements, max_pixel_size: float) -> NDArray[np.uint8]:
    failures = {
        PixelClass.SKY: view.sky,
        PixelClass.TOO_OBLIQUE: view.angle_deg > demands.max_view_angle_deg,
        PixelClass.TOO_SQUARE: view.angle_deg < demands.min_view_angle_deg,
        PixelClass.TOO_COARSE: view.pixel_size > max_pixel_size * _TOLERANCE,
    }
    return np.select(list(failures.values()), list(failures), PixelClass.VALID).astype(np.uint8)


def _flattest_angle_deg(share_of_max_distance: float, demands: Requirements) -> float | None:
    """Return the view angle at which foreshortening, by its cosine, uses up the spare resolution."""
    if share_of_max_distance > _TOLERANCE:
        return None
    return min(math.degrees(math.acos(min(share_of_max_distance, 1))), demands.max_view_angle_deg)


def _normalise_name(name: str) -> str:
    return re.sub(r"dji|[^a-z0-9]", "", name.lower())
