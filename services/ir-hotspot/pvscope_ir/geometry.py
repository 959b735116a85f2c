"""Where on the ground a pixel lies, from the drone's position, height and gimbal angles.

The camera is a pinhole with its axis through the frame's centre. The ground is level with the take-off point.

Which pixels are seen squarely and finely enough to be judged (after Purits 2023, §4.5.2).
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope.geodesy import metres_per_degree
from pvscope.pictures.thermograms import Pose

# What each input may be off by, in about 19 cases of 20. These are reasoned, not surveyed.
GPS_ERROR_M = 3.0  # DJI states 1.5 m while hovering, taken here as one standard deviation
RTK_ERROR_M = 0.1
LAG_ERROR_M = 1.0  # the fix and the exposure are some 0.2 s apart, at up to 5 m/s
HEIGHT_ERROR_M = 2.0  # modules stand above the ground; RTK does not tell by how much
HEIGHT_ERROR_SHARE = 0.05  # sloping ground, the barometer's drift and the lens's true focal length
TILT_ERROR_DEG = 1.5
HEADING_ERROR_DEG = 6.0  # a compass near steel and direct current

LEAST_HEIGHT_M = 0.5  # lower than this, the drone has taken off from above the plant, or stands still
LEAST_DEPRESSION_DEG = 5.0  # a flatter ray may land anywhere


@dataclass(frozen=True)
class GroundPoint:
    latitude: float
    longitude: float
    error_m: float  # the radius that should hold the true position 19 times in 20


def project_to_ground(
    points: ArrayLike, size: tuple[int, int], pose: Pose, focal_px: float | None
) -> list[GroundPoint | None]:
    """Each [x, y] of a frame of `size` (width, height). None without a pose, or off the ground."""
    pixels = np.asarray(points, np.float64).reshape(-1, 2)
    offsets = _offsets(pixels, size, pose, focal_px)
    if offsets is None:
        return [None] * len(pixels)
    return [_ground_point(east, north, pose) for east, north in offsets.tolist()]


def footprint(size: tuple[int, int], pose: Pose, focal_px: float | None) -> tuple[GroundPoint, float] | None:
    """The ground at the frame's centre, and the metres from there to the farthest corner on the ground."""
    width, height = size
    pixels = np.array([[0.5, 0.5], [0, 0], [1, 0], [1, 1], [0, 1]]) * (width - 1, height - 1)
    offsets = _offsets(pixels, size, pose, focal_px)
    if offsets is None or (centre := _ground_point(offsets[0, 0], offsets[0, 1], pose)) is None:
        return None
    return centre, float(np.nanmax(np.linalg.norm(offsets - offsets[0], axis=1)))


def camera_axes(yaw_deg: float, pitch_deg: float, roll_deg: float) -> NDArray[np.float64]:
    """Rows: the picture's right, the picture's down and the line of sight, each as east, north and up."""
    yaw, pitch, roll = np.radians([yaw_deg, pitch_deg, roll_deg])
    sight = np.array([np.sin(yaw) * np.cos(pitch), np.cos(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.array([np.cos(yaw), -np.sin(yaw), 0.0])
    down = np.cross(sight, right)
    return np.array(
        [np.cos(roll) * right + np.sin(roll) * down, np.cos(roll) * down - np.sin(roll) * right, sight]
    )


def camera_rays(pixels: NDArray[np.float64], size: tuple[int, int], focal_px: float) -> NDArray[np.float64]:
    """The ray through each pixel along `camera_axes`, scaled to a depth of 1."""
    sideways = (pixels - (np.array(size) - 1) / 2) / focal_px
    return np.concatenate([sideways, np.ones_like(sideways[..., :1])], axis=-1)


def known(value: float | None) -> float | None:
    """The value, unless a damaged file has made it infinite or not a number."""
    return value if value is not None and math.isfinite(value) else None


def _offsets(
    pixels: NDArray[np.float64], size: tuple[int, int], pose: Pose, focal_px: float | None
) -> NDArray[np.float64] | None:
    """Metres east and north of the drone; not a number where the ray misses the ground."""
    yaw, pitch, height, focal = map(known, (pose.yaw_deg, pose.pitch_deg, pose.height_m, focal_px))
    if yaw is None or pitch is None or height is None or focal is None:
        return None
    if height < LEAST_HEIGHT_M or focal <= 0:
        return None
    rays = camera_rays(pixels, size, focal) @ camera_axes(yaw, pitch, known(pose.roll_deg) or 0.0)
    drop = -rays[:, 2:]
    lands = drop >= math.sin(math.radians(LEAST_DEPRESSION_DEG)) * np.linalg.norm(rays, axis=1, keepdims=True)
    return height * rays[:, :2] / np.where(lands, drop, np.nan)


def _ground_point(east_m: float, north_m: float, pose: Pose) -> GroundPoint | None:
    latitude, longitude, height = known(pose.latitude), known(pose.longitude), pose.height_m
    if latitude is None or longitude is None or height is None or not math.isfinite(east_m + north_m):
        return None
    # A receiver without a fix writes zeros.
    if (latitude == 0 and longitude == 0) or abs(latitude) >= 90 or abs(longitude) > 180:
        return None
    east_m_per_degree, north_m_per_degree = metres_per_degree(latitude)
    return GroundPoint(
        latitude=latitude + north_m / north_m_per_degree,
        longitude=(longitude + east_m / east_m_per_degree + 180) % 360 - 180,
        error_m=_error_m(math.hypot(east_m, north_m), height, pose.rtk),
    )


def _error_m(range_m: float, height_m: float, rtk: bool) -> float:
    """The independent errors in quadrature, for a point `range_m` along the ground from below the drone."""
    fix = RTK_ERROR_M if rtk else GPS_ERROR_M
    from_height = math.hypot(HEIGHT_ERROR_M, HEIGHT_ERROR_SHARE * height_m) * range_m / height_m
    from_tilt = math.radians(TILT_ERROR_DEG) * (height_m + range_m * range_m / height_m)
    from_heading = math.radians(HEADING_ERROR_DEG) * range_m
    return math.hypot(fix, LAG_ERROR_M, from_height, from_tilt, from_heading)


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
