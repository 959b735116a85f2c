"""Pixel arrays: decoding them in colour, reducing them to 8 bits, and converting between colour spaces."""

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.pictures import decode_grey, decode_samples
from pvscope.pictures.grey import Samples, as_brightness, darken_transparent, row_bands

Pixels = NDArray[np.uint8]  # (height, width) of grey, or (height, width, 3).
Planes = NDArray[np.float32]

YCBCR_TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]], np.float32)
RGB_TO_YCBCR = np.linalg.inv(YCBCR_TO_RGB)
YCBCR_OFFSET = np.array([0, 128, 128], np.float32)

_SENSOR_BITS = (8, 10, 12, 14, 16)


def decode_colour(data: bytes, max_megapixels: float) -> Samples:
    """Decode to upright grey or RGB, composited over black: non-negative uint8, uint16 or float32."""
    samples = decode_samples(data, max_megapixels)
    if samples.ndim == 2 or samples.shape[2] < 3:
        return decode_grey(data, max_megapixels)
    colours = as_brightness(samples[..., :3])
    if samples.shape[2] == 3:
        return colours
    return np.dstack([darken_transparent(colours[..., index], samples[..., 3]) for index in range(3)])


def white_level(*pictures: Samples) -> float:
    """Guess one white level for all pictures above 8 bits. A 16-bit file may use only 10, 12 or 14."""
    deep = [picture for picture in pictures if picture.dtype != np.uint8]
    brightest = max((float(picture.max()) for picture in deep), default=255)
    if brightest <= 1 and any(picture.dtype.kind == "f" for picture in deep):
        return 1
    return next((2**bits - 1 for bits in _SENSOR_BITS if brightest < 2**bits), brightest)


def to_eight_bits(samples: Samples, white: float) -> Pixels:
    if samples.dtype == np.uint8:
        return samples
    pixels = np.empty(samples.shape, np.uint8)
    for rows in row_bands(len(samples)):
        pixels[rows] = np.rint(samples[rows] * np.float32(255 / white)).clip(0, 255)
    return pixels


def as_rgb(pixels: Pixels) -> Pixels:
    return pixels if pixels.ndim == 3 else np.dstack([pixels] * 3)


def as_grey(pixels: Pixels) -> Pixels:
    return pixels if pixels.ndim == 2 else np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), np.uint8)
