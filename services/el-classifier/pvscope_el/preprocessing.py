"""Turns a cell crop from any camera into the network's input. Training and serving both go through here.

A few figures that tell one camera's cells from another's, as the network gets them.
"""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array32 = NDArray[np.float32]

SIDE_KEY = "pvscope.cell_side"
_STRIDE = 16
_SQUARE_ENOUGH = 0.75


def resize_cell(cell: Array32, side: int) -> Array32:
    """Scale the long side to `side`. A half-cut cell stays oblong, as the network takes any shape."""
    height, width = cell.shape
    aspect = min(height, width) / max(height, width)
    short = side if aspect > _SQUARE_ENOUGH else max(2, round(side * aspect / _STRIDE)) * _STRIDE
    size = (side, short) if width >= height else (short, side)
    # Averaging over areas is slow, and only needed where interpolation would skip pixels.
    method = cv2.INTER_AREA if max(height, width) > 1.5 * side else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, size, interpolation=method), dtype=np.float32)


def interior(cell: Array32) -> Array32:
    """The cell without its rim, where the gap and the neighbours show."""
    rows, columns = cell.shape[0] // 10, cell.shape[1] // 10
    return cell[rows : cell.shape[0] - rows, columns : cell.shape[1] - columns]


def busbars_are_vertical(cell: Array32) -> bool:
    """Whether the sharpest full-length lines are vertical."""
    inside = interior(cell)

    def sharpness(profile: Array32) -> float:
        return float(np.mean((profile[3:] - profile[:-3]) ** 2))

    return sharpness(inside.mean(axis=0)) > sharpness(inside.mean(axis=1))


def standardise(cell: Array32) -> Array32:
    """Take out the camera's gain and black level. The clip keeps a hot pixel within int8's range."""
    mean, deviation = (float(figure[0, 0]) for figure in cv2.meanStdDev(cell))
    scores: Array32 = (cell - np.float32(mean)) / np.float32(deviation or 1.0)
    return np.clip(scores, -6.0, 4.0, out=scores)


def oriented_input(cell: Array32, side: int) -> tuple[Array32, bool]:
    """The network's input, and whether the cell was transposed to make it."""
    cell = resize_cell(cell, side)
    turned = busbars_are_vertical(cell)
    return standardise(np.ascontiguousarray(cell.T) if turned else cell), turned


def network_input(cell: Array32, side: int) -> Array32:
    """The cell at the network's scale, standardised, with its busbars running across."""
    return oriented_input(cell, side)[0]


SHIFT_FEATURE_COUNT = 4

_SHIFT_SIDE_PX = 256


def shift_features(cell: NDArray[Any]) -> list[float]:
    """The grain at four scales, which noise, sharpness and compression set.

    It is measured on the diagonal and by the median, so that busbars, fingers and cracks hardly count.
    A change here needs new references, and a new format for them.
    """
    picture: NDArray[Any] = interior(network_input(cell.astype(np.float32), _SHIFT_SIDE_PX))
    figures = []
    for _ in range(SHIFT_FEATURE_COUNT):
        figures.append(np.median(np.abs(np.diff(np.diff(picture, 2, 0), 2, 1)[::2, ::2])))
        picture = cv2.pyrDown(picture)
    return np.log(np.array(figures) + 1e-3).tolist()
