"""Normalises a photo of any size and bit depth, and holds the small array helpers that all steps share."""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Mask = NDArray[np.uint8]

_MAX_WORKING_PX = 2800
_OVERVIEW_PX, _OVERVIEW_OVERSAMPLING = 512, 2
_PYRAMID_LEVELS = 3
_BAND_PIXELS = 4_000_000  # how much of the input is converted to float at a time
_BLACK_PERCENTILE, _WHITE_PERCENTILE = 0.5, 99.5
_DARKEST, _BRIGHTEST = -1.0, 2.0  # hot pixels are clipped to this range of normalised brightness
_MAD_TO_SIGMA = 1.4826  # from a median absolute deviation to a normal standard deviation


@dataclass(frozen=True)
class Picture:
    """A normalised photo, in which black is 0 and lit cells are about 1.

    `pyramid[0]` is the working image, `reduction` times smaller than the input, and each further level is
    half the size of the last. All steps measure in working pixels. `overview` is a thumbnail for finding
    outlines, and `noise` the standard deviation of a pixel. Points are (..., 2) x and y.
    """

    pyramid: tuple[Floats, ...]
    overview: Floats
    reduction: int
    noise: float

    @property
    def size(self) -> Floats:
        return np.array(self.pyramid[0].shape[::-1], np.float64)

    def from_overview(self, points: Floats) -> Floats:
        return np.asarray((points + 0.5) * self.size / self.overview.shape[::-1] - 0.5)

    def to_overview(self, points: Floats) -> Floats:
        return np.asarray((points + 0.5) / self.size * self.overview.shape[::-1] - 0.5)

    def from_input(self, points: Floats) -> Floats:
        return (points + 0.5) / self.reduction - 0.5

    def to_input(self, points: Floats) -> Floats:
        return (points + 0.5) * self.reduction - 0.5

    def clearance(self, points: Floats) -> Floats:
        """Return how many working pixels each point lies inside the picture's edge; negative outside."""
        return np.asarray(np.minimum(points + 0.5, self.size - 0.5 - points).min(axis=-1))


def prepare(grey: NDArray[Any]) -> Picture | None:
    """Normalise a photo. Return None if it is blank."""
    reduction = min(math.ceil(max(grey.shape) / _MAX_WORKING_PX), *grey.shape)
    working = _reduce(grey, reduction)
    # The median filters give the same result in any type, and are fastest in the narrowest.
    overview = _overview(grey if reduction == 1 and grey.dtype in (np.uint8, np.uint16) else working)
    black, white = np.percentile(overview[::2, ::2], [_BLACK_PERCENTILE, _WHITE_PERCENTILE]).tolist()
    if white - black <= 1e-5 * abs(white):
        return None
    for image in (working, overview):
        image -= black
        image *= 1 / (white - black)
        np.clip(image, _DARKEST, _BRIGHTEST, out=image)
    pyramid = [working]
    while len(pyramid) < _PYRAMID_LEVELS:
        pyramid.append(np.asarray(cv2.pyrDown(pyramid[-1]), np.float32))
    noise = robust_std(np.diff(working[::16], axis=1)) / math.sqrt(2)
    return Picture(tuple(pyramid), overview, reduction, noise)


def shrink(image: NDArray[Any], width: int, height: int) -> Floats:
    """Resize by averaging."""
    return np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA), np.float32)


def smooth(profiles: Floats, sigma: float) -> Floats:
    """Smooth along the last axis with a Gaussian of `sigma` samples."""
    rows = profiles.reshape(-1, profiles.shape[-1]).astype(np.float32, copy=False)
    size = 2 * int(3 * sigma + 1) + 1
    blurred = cv2.GaussianBlur(rows, (size, 1), sigma, borderType=cv2.BORDER_REPLICATE)
    return np.asarray(blurred, np.float32).reshape(profiles.shape)


def sample(profile: Floats, positions: Floats) -> Floats:
    """Interpolate a profile linearly at fractional positions."""
    return np.asarray(np.interp(positions, np.arange(len(profile)), profile))


def quantile(values: Floats, share: float) -> Floats:
    """Return `np.quantile` along the last axis, by a sort, which on short rows is ten times as fast."""
    ordered = np.sort(values)
    place = share * (ordered.shape[-1] - 1)
    below, above = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
    return below + (above - below) * (place % 1)


def median(values: Floats) -> float:
    return float(quantile(values.ravel(), 0.5))


def robust_std(values: Floats) -> float:
    """Estimate the standard deviation about zero from the median absolute value, ignoring outliers."""
    return _MAD_TO_SIGMA * median(np.abs(values))


def correlation(first: Floats, second: Floats) -> Floats:
    """Return Pearson's correlation along the last axis."""
    first, second = (each - each.mean(axis=-1, keepdims=True) for each in (first, second))
    return np.vecdot(first, second) / (np.sqrt(np.vecdot(first, first) * np.vecdot(second, second)) + 1e-12)


def peak_positions(rows: Floats) -> Floats:
    """Return the position of each row's maximum, refined to a fraction of a sample by a parabola."""
    at = rows.argmax(axis=1)
    inner = np.minimum(np.maximum(at, 1), rows.shape[1] - 2)
    before, peak, after = rows[np.arange(len(rows)), inner + np.array([[-1], [0], [1]])]
    return at + (at == inner) * (after - before) / (2 * np.abs(2 * peak - before - after) + 1e-12)


def _reduce(grey: NDArray[Any], factor: int) -> Floats:
    """Shrink by a whole factor, band by band, so that no float copy of the whole input is made."""
    if factor == 1 and grey.dtype.kind != "f":
        return grey.astype(np.float32, order="C")
    height, width = grey.shape[0] // factor, grey.shape[1] // factor
    reduced = np.empty((height, width), np.float32)
    band_rows = max(1, _BAND_PIXELS // (width * factor * factor))
    for top in range(0, height, band_rows):
        bottom = min(top + band_rows, height)
        band = grey[top * factor : bottom * factor, : width * factor].astype(np.float32, order="C")
        if grey.dtype.kind == "f":
            band[~np.isfinite(band)] = 0
        reduced[top:bottom] = shrink(band, width, bottom - top) if factor > 1 else band
    return reduced


def _overview(working: NDArray[Any]) -> Floats:
    """Return a thumbnail, from which two median filters remove hot pixels and thin lines."""
    scale = min(1.0, _OVERVIEW_PX / max(working.shape))
    height, width = (max(1, round(side * scale)) for side in working.shape)
    # Area averaging is fast only by a whole factor.
    size = (_OVERVIEW_OVERSAMPLING * width, _OVERVIEW_OVERSAMPLING * height)
    samples = cv2.resize(cv2.medianBlur(working, 3), size, interpolation=cv2.INTER_NEAREST_EXACT)
    small = shrink(samples.astype(np.float32), width, height)
    return np.asarray(cv2.medianBlur(small, 3), np.float32)
