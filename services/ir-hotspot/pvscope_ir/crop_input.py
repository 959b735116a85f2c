"""Brings a crop of any size, orientation and depth to the form of InfraredSolarModules."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError, InputError

Picture = NDArray[np.float32]

HEIGHT, WIDTH = 40, 24
SMALLEST_SIDE = 6
TYPICAL_GREY = 165.0
# The data set has no temperatures. At this gain a 5 K cell looks like its median `cell`.
GREY_PER_KELVIN = 8.0

_WHITE = 255.0
_16_TO_8_BITS = 257
# A 16-bit picture that spans fewer grey levels than this holds a sensor's counts.
_LEAST_GREY_SPAN = 24
_TYPICAL_SPREAD = 18.0
# No module is this hot all over, in deg C, or this cold in kelvin.
_NO_TEMPERATURE = (110.0, 240.0)


def _checked(crop: NDArray[Any]) -> Picture:
    if crop.ndim != 2 or crop.dtype.kind not in "uif":
        raise InputError(
            f"A crop came as {crop.dtype} of shape {crop.shape}. "
            "Pass a 2-D array of grey levels or temperatures."
        )
    if min(crop.shape) < SMALLEST_SIDE:
        raise CannotJudgeError(
            f"A module of {crop.shape[1]}×{crop.shape[0]} pixels is too small to judge. "
            f"Take it from closer, at {WIDTH}×{HEIGHT} pixels or more."
        )
    if not (np.abs(crop) < 1e15).all():
        raise InputError("A crop holds pixels that are NaN or out of all range. Replace them with numbers.")
    return crop.astype(np.float32)


def _as_grey(values: Picture, whole_numbers: bool) -> Picture:
    """Grey levels, whichever scale the values are on."""
    low, middle, high = float(values.min()), float(np.median(values)), float(values.max())
    if not whole_numbers and low >= 0 and high <= 1:
        return values * np.float32(_WHITE)
    whole_numbers = whole_numbers or bool((values == values.round()).all())
    if low >= 0 and high <= _WHITE and (whole_numbers or _NO_TEMPERATURE[0] < middle < _NO_TEMPERATURE[1]):
        return values
    if whole_numbers and low >= 0 and high <= _WHITE * _16_TO_8_BITS:
        widened = not (values % _16_TO_8_BITS).any()
        if widened or high - low >= _LEAST_GREY_SPAN * _16_TO_8_BITS:
            return values / np.float32(_16_TO_8_BITS)
    counts = abs(middle) > 2 * _NO_TEMPERATURE[1]
    gain = _TYPICAL_SPREAD / max(float(values.std()), 1.0) if counts else GREY_PER_KELVIN
    return (values - np.float32(middle)) * np.float32(gain) + np.float32(TYPICAL_GREY)


def network_input(crop: NDArray[Any]) -> Picture:
    """40 rows of 24 grey levels from 0 to 255, the module's long side upright."""
    grey = _as_grey(_checked(crop), crop.dtype.kind != "f")
    upright = np.ascontiguousarray(grey.T if grey.shape[1] > grey.shape[0] else grey)
    method = cv2.INTER_AREA if len(upright) >= HEIGHT else cv2.INTER_CUBIC
    return np.clip(cv2.resize(upright, (WIDTH, HEIGHT), interpolation=method), 0, _WHITE, dtype=np.float32)
