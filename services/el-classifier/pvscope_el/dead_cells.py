"""Finds the cells that give next to no light, which only a comparison with their module can show."""

from collections.abc import Iterable

import cv2
import numpy as np

from pvscope_el.cell_input import Picture, interior

# A cell's light as a share of a working cell's. Vignetting and mismatch stay above the upper figure.
_SURELY_DEAD, _SURELY_LIT = 0.2, 0.36


def _levels(cell: Picture) -> tuple[float, float]:
    """The brightness of the cell's darkest and of its brightest parts, with noise averaged out."""
    thumbnail = np.asarray(cv2.resize(cell, (40, 40), interpolation=cv2.INTER_AREA), dtype=np.float32)
    return float(np.quantile(thumbnail, 0.01)), float(np.quantile(interior(thumbnail), 0.85))


def deadness(cells: Iterable[Picture]) -> Picture:
    """For each cell of one module, from 0 (lit) to 1 (wholly dark)."""
    dark, bright = np.array([_levels(cell) for cell in cells]).reshape(-1, 2).T
    if not len(bright):
        return np.zeros(0, np.float32)
    # Two of three substrings can be dark, so the median cell will not do as the working one.
    working = np.quantile(bright, 0.85)
    # The camera's black level is unknown. The cap keeps a module with no true black from being stretched.
    black = min(dark.min(), 0.6 * working)
    if working <= black:
        return np.zeros(len(bright), np.float32)
    light = (bright - black) / (working - black)
    return np.asarray(np.interp(light, [_SURELY_DEAD, _SURELY_LIT], [1, 0]), dtype=np.float32)
