"""Camera geometry: where on the ground a pixel lies, and whether it is seen well enough to be judged.

The camera is a pinhole with its axis through the frame's centre, and the ground is level with the take-off
point. A frame's `size` is its width and height, and `focal_px` is the focal length, all in pixels.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import ArrayLike

from pvscope.geodesy import metres_per_degree
from pvscope.pictures.thermograms import Pose
from pvscope_ir.arrays import Floats, Mask, Points

# How far each input may be off, in about 19 cases of 20. These figures are reasoned, not surveyed.
_GPS_ERROR_M = 3.0  # DJI states 1.5 m while hovering, which is taken as one standard deviation
_RTK_ERROR_M = 0.1
_LAG_ERROR_M = 1.0  # the fix and the exposure are some 0.2 s apart, at up to 5 m/s
_HEIGHT_ERROR_M = 2.0  # modules stand above the ground, and RTK does not tell by how much
_HEIGHT_ERROR_SHARE = 0.05  # for sloping ground, the barometer's drift and the lens's true focal length
_TILT_ERROR_DEG = 1.5
_HEADING_ERROR_DEG = 6.0  # for a compass near steel and direct current

_MIN_HEIGHT_M = 0.5  # lower than this, the drone has taken off from above the plant, or has landed
_MIN_DEPRESSION_DEG = 5.0  # a ray that is nearer to the horizontal may land anywhere
_GRID_STEP_PX = 4  # view angle and pixel size change slowly over a frame, so a coarse grid will do
_MIN_COSINE = 1e-6  # avoids a division by zero for a grazing ray


@dataclass(frozen=True)
class GroundPoint:
    latitude: float
    longitude: float
    error_m: float  # the radius that should hold the true position 19 times in 20


@dataclass(frozen=True)
class ViewLimits:
    """How obliquely and how coarsely a pixel may see a module, and still be valid."""

    max_view_angle_deg: float = 70.0  # from the module's normal; past this, glass mostly mirrors the sky
    max_pixel_size_m: float = 0.12  # a pixel's longer side on the module; a cell is 0.16 to 0.21 m
    module_tilt_deg: float = 10.0  # modules are taken to lean towards the camera by up to this much


def project_to_ground(
    points: ArrayLike, size: tuple[int, int], pose: Pose, focal_px: float | None
) -> list[GroundPoint | None]:
    """Project (n, 2) pixels, x and y, onto the ground. None means no full pose, or a ray that misses it."""
    pixels = np.asarray(points, np.float64).reshape(-1, 2)
    offsets = _ground_offsets(pixels, size, pose, focal_px)
    if offsets is None:
        return [None] * len(pixels)
    return [_ground_point(east, north, pose) for east, north in offsets.tolist()]


def footprint(size: tuple[int, int], pose: Pose, focal_px: float | None) -> tuple[GroundPoint, float] | None:
    """Return the ground point at the frame's centre, and the metres to the farthest corner on the ground."""
    width, height = size
    pixels = np.array([[0.5, 0.5], [0, 0], [1, 0], [1, 1], [0, 1]]) * (width - 1, height - 1)
    offsets = _ground_offsets(pixels, size, pose, focal_px)
    if offsets is None or (centre := _ground_point(offsets[0, 0], offsets[0, 1], pose)) is None:
        return None
    return centre, float(np.nanmax(np.linalg.norm(offsets - offsets[0], axis=1)))


def valid_pixels(
    size: tuple[int, int], pose: Pose, focal_px: float | None, limits: ViewLimits
) -> Mask | None:
    """Mark the pixels that see a module squarely and finely enough (after Purits 2023, §4.5.2).

    Returns:
        A (height, width) mask, or None if the camera's pitch or lens is unknown. Without a usable height,
        only the angle is checked.
    """
    pitch, height, focal = map(_if_finite, (pose.pitch_deg, pose.height_m, focal_px))
    if pitch is None or focal is None or focal <= 0:
        return None
    across, down = (np.linspace(0, side - 1, side // _GRID_STEP_PX + 1) for side in size)
    rays = camera_rays(np.stack(np.meshgrid(across, down), axis=-1), size, focal)
    downwards = -camera_axes(0.0, pitch, _if_finite(pose.roll_deg) or 0.0)[:, 2]
    ground_angle, pixel_size = view_plane(rays, downwards, focal)
    angle = np.maximum(ground_angle - limits.module_tilt_deg, 0)
    valid = angle <= limits.max_view_angle_deg
    if height is not None and height >= _MIN_HEIGHT_M:
        # A module that leans towards the camera is foreshortened less than the ground under it.
        tilt_factor = np.maximum(np.cos(np.radians(ground_angle)), _MIN_COSINE) / np.cos(np.radians(angle))
        valid &= height * pixel_size * np.abs(tilt_factor) <= limits.max_pixel_size_m
    return cv2.resize(valid.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST).astype(np.bool_)


def view_angle_deg(pose: Pose) -> float | None:
    """Return the line of sight's angle from straight down, which is a level module's normal."""
    pitch = _if_finite(pose.pitch_deg)
    return None if pitch is None else abs((pitch + 270) % 360 - 180)


def camera_axes(yaw_deg: float, pitch_deg: float, roll_deg: float) -> Floats:
    """Return the (3, 3) rotation whose rows are the image's right, its down and the line of sight.

    The columns are east, north and up. Yaw runs clockwise from north, and a pitch of -90° looks down.
    """
    yaw, pitch, roll = np.radians([yaw_deg, pitch_deg, roll_deg])
    sight = np.array([np.sin(yaw) * np.cos(pitch), np.cos(yaw) * np.cos(pitch), np.sin(pitch)])
    right = np.array([np.cos(yaw), -np.sin(yaw), 0.0])
    down = np.cross(sight, right)
    return np.array(
        [np.cos(roll) * right + np.sin(roll) * down, np.cos(roll) * down - np.sin(roll) * right, sight]
    )


def camera_rays(pixels: Points, size: tuple[int, int], focal_px: float) -> Floats:
    """Return the (..., 3) rays through (..., 2) pixels, in the camera's axes and scaled to a depth of 1."""
    sideways = (pixels - (np.array(size) - 1) / 2) / focal_px
    return np.concatenate([sideways, np.ones_like(sideways[..., :1])], axis=-1)


def view_plane(rays: Floats, normal: Floats, focal_px: float) -> tuple[Floats, Floats]:
    """Work out how obliquely and how coarsely each ray sees a plane.

    Args:
        rays: (..., 3) from `camera_rays`.
        normal: (3,) the plane's unit normal in the camera's axes, pointing away from the camera.

    Returns:
        Each ray's angle from the normal in degrees, which is 90 or more if it misses the plane; and the
        longer side of its pixel on the plane, in units of the camera's distance from the plane.
    """
    length, along_normal = np.linalg.norm(rays, axis=-1), rays @ normal
    angle = np.degrees(np.arccos(np.clip(along_normal / length, -1, 1)))
    along_normal = np.maximum(along_normal, _MIN_COSINE)
    # A ray lands at ray / along_normal. Up to a factor, these are its squared derivatives along x and y.
    steps = [
        along_normal**2 - 2 * along_normal * normal[axis] * rays[..., axis] + (normal[axis] * length) ** 2
        for axis in (0, 1)
    ]
    return angle, np.sqrt(np.maximum(*steps)) / along_normal**2 / focal_px


def _if_finite(value: float | None) -> float | None:
    """Treat a value that a damaged file has made infinite or NaN as unknown."""
    return value if value is not None and math.isfinite(value) else None


def _ground_offsets(
    pixels: Points, size: tuple[int, int], pose: Pose, focal_px: float | None
) -> Points | None:
    """Return (n, 2) metres east and north of the drone, with NaN where a ray misses the ground."""
    yaw, pitch, height, focal = map(_if_finite, (pose.yaw_deg, pose.pitch_deg, pose.height_m, focal_px))
    if yaw is None or pitch is None or height is None or focal is None:
        return None
    if height < _MIN_HEIGHT_M or focal <= 0:
        return None
    rays = camera_rays(pixels, size, focal) @ camera_axes(yaw, pitch, _if_finite(pose.roll_deg) or 0.0)
    drop = -rays[:, 2:]
    lands = drop >= math.sin(math.radians(_MIN_DEPRESSION_DEG)) * np.linalg.norm(rays, axis=1, keepdims=True)
    return height * rays[:, :2] / np.where(lands, drop, np.nan)


def _ground_point(east_m: float, north_m: float, pose: Pose) -> GroundPoint | None:
    latitude, longitude, height = _if_finite(pose.latitude), _if_finite(pose.longitude), pose.height_m
    if latitude is None or longitude is None or height is None or not math.isfinite(east_m + north_m):
        return None
    # A receiver without a fix writes zeros.
    if (latitude == 0 and longitude == 0) or abs(latitude) >= 90 or abs(longitude) > 180:
        return None
    east_m_per_degree, north_m_per_degree = metres_per_degree(latitude)
    return GroundPoint(
        latitude=latitude + north_m / north_m_per_degree,
        longitude=(longitude + east_m / east_m_per_degree + 180) % 360 - 180,
        error_m=_position_error_m(math.hypot(east_m, north_m), height, pose.rtk),
    )


def _position_error_m(range_m: float, height_m: float, rtk: bool) -> float:
    """Add the independent errors in quadrature, for a point `range_m` from the ground below the drone."""
    fix = _RTK_ERROR_M if rtk else _GPS_ERROR_M
    from_height = math.hypot(_HEIGHT_ERROR_M, _HEIGHT_ERROR_SHARE * height_m) * range_m / height_m
    from_tilt = math.radians(_TILT_ERROR_DEG) * (height_m + range_m * range_m / height_m)
    from_heading = math.radians(_HEADING_ERROR_DEG) * range_m
    return math.hypot(fix, _LAG_ERROR_M, from_height, from_tilt, from_heading)
