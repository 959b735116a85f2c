"""From decoded samples to one grey plane.

Colour becomes the plain mean of red, green and blue. A converted camera sees the same infrared light
through all three filters, most of it in red and blue, so the usual luma would lean on the weakest
channel. With the mean, detail also survives in the other channels where one is clipped.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pvscope.errors import InputError

Grey = NDArray[np.uint8 | np.uint16 | np.float32]
Samples = NDArray[Any]

_ROWS_AT_ONCE = 256  # Keeps the floating-point copies small.
_MEAN_OF_RGB = (1 / 3, 1 / 3, 1 / 3, 0.0)
_LARGEST_MEASUREMENT = 1e30  # Values beyond it are markers for "no data".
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
    """From unsigned samples that are grey, grey and alpha, RGB or RGBA."""
    channels = np.atleast_3d(samples)
    if channels.shape[2] in (2, 4):
        return darken_transparent(mean_of_channels(channels[..., :-1]), channels[..., -1])
    return mean_of_channels(channels)


def mean_of_channels(channels: Samples) -> Samples:
    """The mean over the last axis in the samples' own type, and exact where the channels are equal."""
    count = channels.shape[2]
    if count == 1:
        return channels[..., 0]
    mean = np.empty(channels.shape[:2], channels.dtype)
    for rows in _bands(len(mean)):
        band = channels[rows, :, 0].astype(np.float64)
        for index in range(1, count):
            band += channels[rows, :, index]
        band /= count
        mean[rows] = band if mean.dtype.kind == "f" else np.rint(band)
    return mean


def darken_transparent(grey: Grey, alpha: Samples) -> Grey:
    """Lay the picture over black. An alpha that is the same everywhere, even zero, is not in use."""
    opaque = float(alpha.max())
    if not float(alpha.min()) < opaque or not 0 < opaque < np.inf:
        return grey
    darkened = np.empty(grey.shape, grey.dtype)
    for rows in _bands(len(grey)):
        band = grey[rows] * np.clip(alpha[rows].astype(np.float64) / opaque, 0, 1)
        darkened[rows] = band if grey.dtype.kind == "f" else np.rint(band)
    return darkened


def as_brightness(plane: Samples) -> Grey:
    """Bring a plane of any numeric type to finite values from zero up, in a type that holds its depth."""
    if plane.dtype in (np.uint8, np.uint16):
        return plane
    if plane.dtype.kind == "f":
        return _from_black_up(_finite(plane)).astype(np.float32, copy=False)
    levels = _from_black_up(plane.astype(np.float32 if plane.itemsize <= 2 else np.float64))
    if plane.itemsize == 1:
        return levels.astype(np.uint8)
    return levels.astype(np.uint16 if levels.max() <= np.iinfo(np.uint16).max else np.float32)


def _finite(plane: Samples) -> Samples:
    """NaN and minus infinity become the darkest measured value, and infinity the brightest."""
    plane = plane.astype(np.promote_types(plane.dtype, np.float32), copy=False)
    measured = (plane > -_LARGEST_MEASUREMENT) & (plane < _LARGEST_MEASUREMENT)
    if measured.all():
        return plane
    if not measured.any():
        raise InputError("The picture holds only NaN or infinite values. Export it again from the original.")
    darkest = plane.min(where=measured, initial=np.inf)
    brightest = plane.max(where=measured, initial=-np.inf)
    clamped: Samples = np.fmin(np.fmax(plane, darkest), brightest)
    return clamped


def _from_black_up(plane: Samples) -> Samples:
    """Lift a picture that reaches below zero. A percentile keeps one cold pixel from setting its black."""
    if plane.min() >= 0:
        return plane
    black = min(np.percentile(plane, _BLACK_PERCENTILE, method="lower"), 0)
    lifted: Samples = plane - black
    return lifted.clip(min=0, out=lifted)


def _bands(height: int) -> list[slice]:
    return [slice(top, top + _ROWS_AT_ONCE) for top in range(0, height, _ROWS_AT_ONCE)]
