"""Finds the cells that give next to no light, which only a comparison with their module can show."""

from collections.abc import Iterable

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture

_THUMBNAIL_PX, _RIM_PX = 40, 4
# A cell's light as a share of a working cell's. Vignetting and mismatch stay above the upper figure.
_SURELY_DEAD, _SURELY_LIT = 0.2, 0.36
_BLACK, _FRAGMENT = 0.12, 0.6


def relative_light(cells: Iterable[Picture]) -> Picture:
    """A square thumbnail of each cell of one module, without its rim: 0 is black, and 1 a working cell."""
    size = (_THUMBNAIL_PX, _THUMBNAIL_PX)
    thumbnails, gaps = [], []
    for cell in cells:
        thumbnails.append(cv2.resize(cell, size, interpolation=cv2.INTER_AREA))
        gaps.append(min(cell.mean(axis=0).min(), cell.mean(axis=1).min()))
    whole = np.array(thumbnails, np.float32)
    inside = whole.reshape(-1, *size)[:, _RIM_PX:-_RIM_PX, _RIM_PX:-_RIM_PX]
    if not len(inside):
        return inside
    # Two of three substrings can be dark, so the median cell will not do as the working one.
    working = np.quantile(brightest_parts(inside), 0.85)
    # The camera's black level is unknown, but no brighter than the usual gap between two cells.
    # The cap keeps a module with no true black from being stretched.
    black = min(np.quantile(whole, 0.01, axis=(1, 2)).min(), np.median(gaps), 0.6 * working)
    if working <= black:
        return np.ones_like(inside)
    return np.asarray((inside - black) / (working - black), np.float32)


def brightest_parts(light: Picture, share: float = 0.15) -> Picture:
    """For each thumbnail, the level that this share of it reaches."""
    levels = np.quantile(light, 1 - share, axis=(1, 2)) if len(light) else ()
    return np.asarray(levels, np.float32)


def deadness(light: Picture) -> Picture:
    """For each cell of `relative_light`, from 0 (lit) to 1 (wholly dark)."""
    return np.asarray(np.interp(brightest_parts(light), [_SURELY_DEAD, _SURELY_LIT], [1, 0]), np.float32)


def wholly_dark(light: Picture) -> list[bool]:
    """Plainly dead, with no lit fragment either. A fragment would carry the whole current, and run hot."""
    dead = deadness(light) > 0.7
    dead[dead] = brightest_parts(light[dead], 0.03) < _FRAGMENT
    return [bool(each) for each in dead]


def unlit_part(light: Picture) -> NDArray[np.bool_]:
    """Of one thumbnail: what is black beside a lit fragment, over the whole cell. Lines are left out."""
    is_black = (light < _BLACK) & (brightest_parts(light[None], 0.03)[0] >= _FRAGMENT)
    areas = cv2.morphologyEx(is_black.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.pad(areas.astype(bool), _RIM_PX, "edge")
