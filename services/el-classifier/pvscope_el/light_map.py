"""A module's light, small and rectified: all of the photo that an estimate of its power needs."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.grid import ModuleGrid
from pvscope_el.rectify import rectify_module

CELL_PX = 64
_WHITE = 65535


def light_map(grey: NDArray[Any], grid: ModuleGrid) -> bytes:
    """A PNG of 16 bits. It is scaled by one factor with no offset taken off, so ratios of light survive."""
    light = rectify_module(grey, grid, CELL_PX).clip(0).astype(np.float64)
    levels = np.rint(light * (_WHITE / (light.max() or 1.0))).astype(np.uint16)
    # OpenCV's default takes a third of the time of Pillow's fastest, for a file of the same size.
    return cv2.imencode(".png", levels)[1].tobytes()
