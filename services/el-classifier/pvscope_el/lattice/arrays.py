"""Array types and the small filters that the steps share."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Mask = NDArray[np.uint8]

MAD_TO_SIGMA = 1.4826


def shrink(image: NDArray[Any], width: int, height: int) -> Floats:
    """Resize by averaging."""
    return np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA), np.float32)


def smooth(profiles: Floats, sigma: float) -> Floats:
    """Gaussian smoothing along the last axis."""
    rows = np.atleast_2d(profiles).astype(np.float32)
    size = 2 * int(3 * sigma + 1) + 1
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, np.float32).reshape(profiles.shape)


def sample(profile: Floats, positions: Floats) -> Floats:
    """A profile's values between its samples."""
    return np.asarray(np.interp(positions, np.arange(len(profile)), profile))


def spread(values: Floats) -> float:
    """The standard deviation of values about zero, untouched by a minority of outliers."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values)))


def correlation(first: Floats, second: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(np.sum(first * second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-12))


def peak_position(values: Floats) -> float:
    """Where the maximum lies, to a fraction of a sample."""
    index = int(np.argmax(values))
    if index in (0, len(values) - 1):
        return float(index)
    before, peak, after = values[index - 1 : index + 2]
    return index + float((after - before) / (2 * (2 * peak - before - after) + 1e-12))
