"""From how far, how high and at what angle a camera still resolves a cell (after Purits 2023, §4.5).

The camera faces the modules' front, across the rows. The rows stand at one level, which heights count from.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.cameras import Camera, require
from pvscope_ir.ground import camera_axes, camera_rays
from pvscope_ir.viewing import ViewLimits, view_plane

OFF_NORMAL_DEG = 15.0  # seen more squarely than this, the glass mirrors the camera
STRAIGHT_DOWN_DEG = -90.0
_GRID_SIDE = 321  # odd, so that one sample is the frame's centre
_CENTRE = (_GRID_SIDE // 2,) * 2
_LEAST_HEIGHT_SHARE = 0.6  # of the height that resolves the centre
_ROUNDING = 1 + 1e-9


class Pixel(IntEnum):
    VALID = 0
    TOO_COARSE = 1
    TOO_OBLIQUE = 2
    TOO_SQUARE = 3
    SKY = 4


@dataclass(frozen=True)
class Modules:
    cell_m: float = 0.16  # its shorter side
    length_m: float = 1.7
    width_m: float = 1.0
    tilt_deg: float = 20.0

    def __post_init__(self) -> None:
        require("module's length", self.length_m, 0.1, 5, "m")
        require("module's width", self.width_m, 0.1, 5, "m")
        require("cell's size", self.cell_m * 1000, 5, 1000 * min(self.length_m, self.width_m), "mm")
        require("tilt", self.tilt_deg, 0, 90, "degrees")


@dataclass(frozen=True)
class Demands:
    pixels_per_cell: float = 5.0  # along each side
    min_view_angle_deg: float = 0.0  # from the module's normal; Purits takes 15
    max_view_angle_deg: float = ViewLimits.max_view_angle_deg

    def __post_init__(self) -> None:
        require("number of pixels a cell", self.pixels_per_cell, 1, 100, "pixels")
        require("greatest view angle", self.max_view_angle_deg, 1, 89, "degrees")
        require("least view angle", self.min_view_angle_deg, 0, self.max_view_angle_deg, "degrees")


@dataclass(frozen=True)
class Plan:
    camera: Camera
    modules: Modules
    demands: Demands
    max_distance_m: float  # looking square at a module
    min_distance_m: float  # any closer, and a whole module does not fit the frame
    max_height_m: float  # at this pitch, for a cell at the frame's centre
    # The rest is for the view from `height_m` at `pitch_deg`, and for the frame's centre.
    height_m: float
    pitch_deg: float
    distance_m: float
    view_angle_deg: float
    flattest_angle_deg: float | None  # up to which a cell is resolved at this distance; None if at none
    pixel_size_m: float
    pixels_per_cell: float
    frame_width_m: float
    shares: dict[Pixel, float]
    pixels: NDArray[np.uint8]  # a `Pixel` for each point of an even grid over the frame


@dataclass(frozen=True)
class _View:
    """Over a grid of the frame, from a height of 1."""

    sky: NDArray[np.bool_]
    angle_deg: NDArray[np.float64]
    pixel_size: NDArray[np.float64]


def make_plan(
    camera: Camera,
    modules: Modules,
    demands: Demands,
    *,
    height_m: float | None = None,
    pitch_deg: float | None = None,
) -> Plan:
    """Chooses the pitch and the height, unless they are given."""
    if pitch_deg is None:
        pitch_deg = STRAIGHT_DOWN_DEG + max(modules.tilt_deg - OFF_NORMAL_DEG, 0)
    require("pitch", pitch_deg, STRAIGHT_DOWN_DEG, -5, "degrees, where -90 is straight down")
    view, coarsest_m = _view(camera, modules, pitch_deg), modules.cell_m / demands.pixels_per_cell
    if height_m is None:
        height_m = _highest(view, demands, coarsest_m)
    else:
        require("height", height_m, 0.1, 1000, "m")
    pixels = _classify(view, demands, coarsest_m / height_m)
    distance_m, max_distance_m = height_m / math.sin(math.radians(-pitch_deg)), camera.focal_px * coarsest_m
    sides = zip(sorted((modules.length_m, modules.width_m)), sorted(camera.size), strict=True)
    pixel_size_m = height_m * float(view.pixel_size[_CENTRE])
    return Plan(
        camera,
        modules,
        demands,
        max_distance_m=max_distance_m,
        min_distance_m=camera.focal_px * max(metres / pixels for metres, pixels in sides),
        max_height_m=coarsest_m / float(view.pixel_size[_CENTRE]),
        height_m=height_m,
        pitch_deg=pitch_deg,
        distance_m=distance_m,
        view_angle_deg=float(view.angle_deg[_CENTRE]),
        flattest_angle_deg=_flattest(distance_m / max_distance_m, demands),
        pixel_size_m=pixel_size_m,
        pixels_per_cell=modules.cell_m / pixel_size_m,
        frame_width_m=distance_m * camera.size[0] / camera.focal_px,
        shares={kind: float(np.mean(pixels == kind)) for kind in Pixel},
        pixels=pixels,
    )


def _view(camera: Camera, modules: Modules, pitch_deg: float) -> _View:
    across, down = (np.linspace(0, side - 1, _GRID_SIDE) for side in camera.size)
    rays = camera_rays(np.stack(np.meshgrid(across, down), axis=-1), camera.size, camera.focal_px)
    axes, tilt = camera_axes(0, pitch_deg, 0), math.radians(modules.tilt_deg)
    normal = axes @ (0, math.sin(tilt), -math.cos(tilt))
    drop, on_modules = rays @ -axes[:, 2], view_plane(rays, normal, camera.focal_px)
    # Each ray ends at the rows' level, on a module whose own plane is this far from the camera.
    plane_distance = np.maximum(rays @ normal, 1e-6) / np.maximum(drop, 1e-6)
    return _View(drop <= 0, on_modules.angle_deg, on_modules.pixel_size * plane_distance)


def _highest(view: _View, demands: Demands, coarsest_m: float) -> float:
    """The height that resolves the whole frame. A flat view gives up its far part instead of diving."""
    centre = float(view.pixel_size[_CENTRE])
    usable = view.pixel_size[~view.sky & (view.angle_deg <= demands.max_view_angle_deg)]
    worst = float(usable.max(initial=centre))
    return coarsest_m / min(worst, centre / _LEAST_HEIGHT_SHARE)


def _classify(view: _View, demands: Demands, coarsest: float) -> NDArray[np.uint8]:
    failures = {
        Pixel.SKY: view.sky,
        Pixel.TOO_OBLIQUE: view.angle_deg > demands.max_view_angle_deg,
        Pixel.TOO_SQUARE: view.angle_deg < demands.min_view_angle_deg,
        Pixel.TOO_COARSE: view.pixel_size > coarsest * _ROUNDING,
    }
    return np.select(list(failures.values()), list(failures), Pixel.VALID).astype(np.uint8)


def _flattest(share_of_max_distance: float, demands: Demands) -> float | None:
    if share_of_max_distance > _ROUNDING:
        return None
    return min(math.degrees(math.acos(min(share_of_max_distance, 1))), demands.max_view_angle_deg)
