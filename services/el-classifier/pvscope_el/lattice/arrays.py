"""Array types and the small filters that the steps share."""

import math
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
    rows = profiles.reshape(-1, profiles.shape[-1]).astype(np.float32, copy=False)
    size = 2 * int(3 * sigma + 1) + 1
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, np.float32).reshape(profiles.shape)


def sample(profile: Floats, positions: Floats) -> Floats:
    """A profile's values between its samples."""
    return np.asarray(np.interp(positions, np.arange(len(profile)), profile))


def quantile(values: Floats, share: float) -> Floats:
    """Along the last axis, as `np.quantile` gives it. On short rows, a sort is ten times as fast."""
    ordered = np.sort(values)
    place = share * (ordered.shape[-1] - 1)
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    return below + (above - below) * (place % 1)


def median(values: Floats) -> float:
    return float(quantile(values.ravel(), 0.5))


def spread(values: Floats) -> float:
    """The standard deviation of values about zero, untouched by a minority of outliers."""
    return MAD_TO_SIGMA * median(np.abs(values))


def correlation(first: Floats, second: Floats) -> Floats:
    """Along the last axis."""
    first, second = (each - each.mean(axis=-1, keepdims=True) for each in (first, second))
    return np.vecdot(first, second) / (np.sqrt(np.vecdot(first, first) * np.vecdot(second, second)) + 1e-12)


def peak_positions(rows: Floats) -> Floats:
    """Where each row's maximum lies, to a fraction of a sample."""
    at = rows.argmax(axis=1)
    inner = np.minimum(np.maximum(at, 1), rows.shape[1] - 2)
    before, peak, after = rows[np.arange(len(rows)), inner + np.array([[-1], [0], [1]])]
    return at + (at == inner) * (after - before) / (2 * np.abs(2 * peak - before - after) + 1e-12)
