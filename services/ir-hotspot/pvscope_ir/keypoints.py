"""Finds ORB keypoints in a frame, by which the reporter aligns overlapping frames without their pixels.

Modules all look alike, so what tells one place from the next is the faint texture of the ground between them.
Contrast is therefore equalised first, and the points are spread over the frame.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_ir.arrays import Image

_DESCRIPTOR_BYTES = 32
# Each scale's longer side in pixels and its number of points. 490 points of 40 bytes stay under 20 kB.
_SCALES = ((320, 270), (254, 140), (202, 80))
_MIN_SIDE_PX = 32
_SPACING_PX = 7
_MARGIN_PX = 8
_PATCH_PX = 31
_CONTRAST_WINDOW = (15, 15)
_ORIENTATION_WINDOW = (17, 17)
_NOISE_SHARE = 0.1  # of the frame's mean contrast; flatter parts are not raised to full contrast
_GREY_PER_CONTRAST = 40


@dataclass(frozen=True)
class Keypoints:
    points: NDArray[np.float32]  # (n, 2) x and y in pixels
    descriptors: NDArray[np.uint8]  # (n, 32) binary ORB descriptors, compared by Hamming distance


def find_keypoints(values: Image) -> Keypoints:
    """Return the keypoints, which do not depend on the unit of `values`. A blank or tiny frame has none."""
    found = [Keypoints(np.empty((0, 2), np.float32), np.empty((0, _DESCRIPTOR_BYTES), np.uint8))]
    if min(values.shape) >= _MIN_SIDE_PX:
        relative = values - values.flat[0]  # so that rounding gives a blank frame no texture
        found += filter(None, (_detect_at_scale(relative, side, count) for side, count in _SCALES))
    return Keypoints(
        np.concatenate([some.points for some in found]), np.concatenate([some.descriptors for some in found])
    )


def _detect_at_scale(values: Image, side: int, count: int) -> Keypoints | None:
    size = np.array(values.shape[::-1])
    small = np.maximum(np.rint(size * side / size.max()).astype(int), _MIN_SIDE_PX)
    resized = cv2.resize(values, small.tolist(), interpolation=cv2.INTER_AREA)
    texture = _texture(np.asarray(resized, np.float32))
    if texture is None:
        return None
    grey = np.clip(128 + _GREY_PER_CONTRAST * texture, 0, 255).astype(np.uint8)
    inner = grey[_MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX]
    corners = cv2.goodFeaturesToTrack(inner, count, 0.02, _SPACING_PX, blockSize=5)
    if corners is None:
        return None
    points = corners.reshape(-1, 2).astype(int) + _MARGIN_PX
    keypoints = [
        cv2.KeyPoint(x, y, _PATCH_PX, angle)
        for (x, y), angle in zip(points.tolist(), _orientations_deg(texture, points).tolist(), strict=True)
    ]
    orb = cv2.ORB.create(nlevels=1, edgeThreshold=_MARGIN_PX, patchSize=_PATCH_PX)
    kept, descriptors = orb.compute(grey, keypoints)
    in_frame = (np.array([point.pt for point in kept]) + 0.5) * size / small - 0.5
    return Keypoints(in_frame.astype(np.float32), np.asarray(descriptors, np.uint8))


def _texture(image: Image) -> Image | None:
    """Return each pixel's difference from its surroundings over the local contrast, or None if blank."""
    detail = cv2.GaussianBlur(image, (3, 3), 0) - cv2.blur(image, _CONTRAST_WINDOW)
    contrast = cv2.blur(np.abs(detail), _CONTRAST_WINDOW)
    noise = _NOISE_SHARE * float(contrast.mean())
    return np.asarray(detail / (contrast + noise), np.float32) if 0 < noise < np.inf else None


def _orientations_deg(texture: Image, points: NDArray[np.int_]) -> NDArray[np.float64]:
    """Return the gradient's direction at each point, which makes the descriptors invariant to rotation."""
    smooth = cv2.blur(cv2.blur(texture, _ORIENTATION_WINDOW), _ORIENTATION_WINDOW)
    (x, y), step = points.T, _ORIENTATION_WINDOW[0] // 3
    angle = np.arctan2(smooth[y + step, x] - smooth[y - step, x], smooth[y, x + step] - smooth[y, x - step])
    return np.asarray(np.degrees(angle) % 360, np.float64)
