"""Pictures with their colours, and from any depth to the eight bits that a JPEG holds."""

import numpy as np
from numpy.typing import NDArray

from pvscope.pictures import decode_grey, decode_samples
from pvscope.pictures.grey import Samples, as_brightness, darken_transparent

Pixels = NDArray[np.uint8]
"""Rows and columns of grey, or of red, green and blue."""

_SENSOR_BITS = (8, 10, 12, 14, 16)
_ROWS_AT_ONCE = 256


def decode_colour(data: bytes, max_megapixels: float) -> Samples:
    """Upright, grey or RGB, laid over black where transparent: uint8, uint16 or float32, from zero up."""
    samples = decode_samples(data, max_megapixels)
    if samples.ndim == 2 or samples.shape[2] < 3:
        return decode_grey(data, max_megapixels)
    colours = as_brightness(samples[..., :3])
    if samples.shape[2] == 3:
        return colours
    return np.dstack([darken_transparent(colours[..., index], samples[..., 3]) for index in range(3)])


def white_level(*pictures: Samples) -> float:
    """One for all that are deeper than 8 bits. Cameras put 10, 12 or 14 bits into files of 16."""
    deep = [picture for picture in pictures if picture.dtype != np.uint8]
    brightest = max((float(picture.max()) for picture in deep), default=255)
    if brightest <= 1 and any(picture.dtype.kind == "f" for picture in deep):
        return 1
    return next((2**bits - 1 for bits in _SENSOR_BITS if brightest < 2**bits), brightest)


def to_eight_bits(samples: Samples, white: float) -> Pixels:
    if samples.dtype == np.uint8:
        return samples
    pixels = np.empty(samples.shape, np.uint8)
    for top in range(0, len(samples), _ROWS_AT_ONCE):
        rows = slice(top, top + _ROWS_AT_ONCE)
        pixels[rows] = np.rint(samples[rows] * np.float32(255 / white)).clip(0, 255)
    return pixels
