"""Reduce decoded samples to one grey plane.

Colour becomes the plain mean of red, green and blue. A camera converted for EL sees the same infrared light
through all three filters, most of it in red and blue, so the usual luma would rely on the weakest channel.
With the mean, detail also survives in the other channels where one is clipped.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pvscope.errors import InputError

Grey = NDArray[np.uint8 | np.uint16 | np.float32]  # (height, width)
Samples = NDArray[Any]  # (height, width) or (height, width, channels), of any numeric type.

NO_DATA_THRESHOLD = 1e30  # A value of greater magnitude is a marker for "no data".

_ROWS_PER_BAND = 256
_MEAN_OF_RGB = (1 / 3, 1 / 3, 1 / 3, 0.0)
_BLACK_PERCENTILE = 0.1


def grey_from_pillow(image: Image.Image) -> Grey:
    if image.mode == "RGBA":
        return grey_from_channels(np.asarray(image))
    if image.mode in ("1", "L"):
        return np.asarray(image if image.mode == "L" else image.convert("L"))
    rgb = image if image.mode == "RGB" else image.convert("RGB")
    return np.asarray(rgb.convert("L", _MEAN_OF_RGB))


def samples_from_pillow(image: Image.Image) -> Samples:
    return np.asarray(image if image.mode in ("L", "RGB", "RGBA") else image.convert("RGB"))


def grey_from_channels(samples: Samples) -> Grey:
    """Reduce unsigned samples to grey. They may be grey, grey with alpha, RGB or RGBA."""
    channels = np.atleast_3d(samples)
    if channels.shape[2] in (2, 4):
        return darken_transparent(mean_of_channels(channels[..., :-1]), channels[..., -1])
    return mean_of_channels(channels)


def mean_of_channels(channels: Samples) -> Samples:
    """Return the mean over the last axis in the samples' own type. It is exact where channels are equal."""
    count = channels.shape[2]
    if count == 1:
        return channels[..., 0]
    mean = np.empty(channels.shape[:2], channels.dtype)
    for rows in row_bands(len(mean)):
        band = channels[rows, :, 0].astype(np.float64)
        for index in range(1, count):
            band += channels[rows, :, index]
        band /= count
        mean[rows] = band if mean.dtype.kind == "f" else np.rint(band)
    return mean


def darken_transparent(grey: Grey, alpha: Samples) -> Grey:
    """Composite the picture over black. A constant alpha, even zero, is taken to be unused."""
    opaque = float(alpha.max())
    if not float(alpha.min()) < opaque or not 0 < opaque < np.inf:
        return grey
    darkened = np.empty(grey.shape, grey.dtype)
    for rows in row_bands(len(grey)):
        band = grey[rows] * np.clip(alpha[rows].astype(np.float64) / opaque, 0, 1)
        darkened[rows] = band if grey.dtype.kind == "f" else np.rint(band)
    return darkened


def as_brightness(plane: Samples) -> Grey:
    """Convert any numeric plane to finite, non-negative uint8, uint16 or float32, keeping its bit depth."""
    if plane.dtype in (np.uint8, np.uint16):
        return plane
    if plane.dtype.kind == "f":
        return _shift_above_zero(_replace_non_finite(plane)).astype(np.float32, copy=False)
    levels = _shift_above_zero(plane.astype(np.float32 if plane.itemsize <= 2 else np.float64))
    if plane.itemsize == 1:
        return levels.astype(np.uint8)
    return levels.astype(np.uint16 if levels.max() <= np.iinfo(np.uint16).max else np.float32)


def size_of(plane: Samples) -> tuple[int, int]:
    """Return (width, height)."""
    return plane.shape[1], plane.shape[0]


def row_bands(height: int) -> list[slice]:
    """Split the rows into bands, so that floating-point copies of a large picture stay small."""
    return [slice(top, top + _ROWS_PER_BAND) for top in range(0, height, _ROWS_PER_BAND)]


def _replace_non_finite(plane: Samples) -> Samples:
    """Replace NaN and minus infinity by the darkest valid value, and infinity by the brightest."""
    plane = plane.astype(np.promote_types(plane.dtype, np.float32), copy=False)
    measured = (plane > -NO_DATA_THRESHOLD) & (plane < NO_DATA_THRESHOLD)
    if measured.all():
        return plane
    if not measured.any():
        raise InputError("The picture holds only NaN or infinite values. Export it again from the original.")
    darkest = plane.min(where=measured, initial=np.inf)
    brightest = plane.max(where=measured, initial=-np.inf)
    clamped: Samples = np.fmin(np.fmax(plane, darkest), brightest)
    return clamped


def _shift_above_zero(plane: Samples) -> Samples:
    """Remove negative values by an offset. It is a percentile, so one outlier cannot set the black level."""
    if plane.min() >= 0:
        return plane
    black = min(np.percentile(plane, _BLACK_PERCENTILE, method="lower"), 0)
    lifted: Samples = plane - black
    return lifted.clip(min=0, out=lifted)
