"""Which pixels are seen squarely and finely enough to be judged (after Purits 2023, §4.5.2)."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.pictures.thermograms import Pose
from pvscope_ir.ground import LEAST_HEIGHT_M, camera_axes, camera_rays, known

_GRID_STEP_PX = 4  # angle and size change slowly over a frame
_GRAZING = 1e-6


@dataclass(frozen=True)
class ViewLimits:
    max_view_angle_deg: float = 70.0  # from the module's normal; past this, glass mostly mirrors the sky
    max_pixel_size_m: float = 0.12  # a pixel's longer side on the module; a cell is 0.16 to 0.21 m
    module_tilt_deg: float = 10.0  # modules are taken to lean towards the camera by up to this much


@dataclass(frozen=True)
class PlaneView:
    """How each ray meets a plane. A ray that misses it has an angle of 90° or more."""

    angle_deg: NDArray[np.float64]  # from the plane's normal
    pixel_size: NDArray[np.float64]  # the longer side, in units of the camera's distance from the plane


def view_plane(rays: NDArray[np.float64], normal: NDArray[np.float64], focal_px: float) -> PlaneView:
    """Takes `camera_rays`, and the plane's unit normal in the same axes, pointing away from the camera."""
    length, approach = np.linalg.norm(rays, axis=-1), rays @ normal
    angle = np.degrees(np.arccos(np.clip(approach / length, -1, 1)))
    approach = np.maximum(approach, _GRAZING)
    # A ray lands at ray / approach. These are the squared lengths of that point's steps along x and y.
    steps = [
        approach**2 - 2 * approach * normal[axis] * rays[..., axis] + (normal[axis] * length) ** 2
        for axis in (0, 1)
    ]
    return PlaneView(angle, np.sqrt(np.maximum(*steps)) / approach**2 / focal_px)


def valid_pixels(
    size: tuple[int, int], pose: Pose, focal_px: float | None, limits: ViewLimits
) -> NDArray[np.bool_] | None:
    """A mask for a frame of `size` (width, height), or None if the camera's pitch or lens is unknown.

    Without a usable height, only the angle is checked.
    """
    pitch, height, focal = known(pose.pitch_deg), known(pose.height_m), known(focal_px)
    if pitch is None or focal is None or focal <= 0:
        return None
    downwards = -camera_axes(0.0, pitch, known(pose.roll_deg) or 0.0)[:, 2]
    ground = view_plane(camera_rays(_grid(size), size, focal), downwards, focal)
    angle = np.maximum(ground.angle_deg - limits.module_tilt_deg, 0)
    valid = angle <= limits.max_view_angle_deg
    if height is not None and height >= LEAST_HEIGHT_M:
        # A module that leans towards the camera is foreshortened less than the ground under it.
        relief = np.maximum(np.cos(np.radians(ground.angle_deg)), _GRAZING) / np.cos(np.radians(angle))
        valid &= height * ground.pixel_size * np.abs(relief) <= limits.max_pixel_size_m
    return cv2.resize(valid.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST).astype(np.bool_)


def view_angle_deg(pose: Pose) -> float | None:
    """The line of sight's angle from straight down, which is its angle from a level module's normal."""
    pitch = known(pose.pitch_deg)
    return None if pitch is None else abs((pitch + 270) % 360 - 180)


def _grid(size: tuple[int, int]) -> NDArray[np.float64]:
    across, down = (np.linspace(0, side - 1, side // _GRID_STEP_PX + 1) for side in size)
    return np.stack(np.meshgrid(across, down), axis=-1)
