"""Turns a cell crop from any camera into the network's input. Training and serving both go through here."""

import cv2
import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.float32]

_STRIDE = 16
_SQUARE_ENOUGH = 0.75


def resized(cell: Picture, side: int) -> Picture:
    """Scale the long side to `side`. A half-cut cell stays oblong, as the network takes any shape."""
    height, width = cell.shape
    aspect = min(height, width) / max(height, width)
    short = side if aspect > _SQUARE_ENOUGH else max(2, round(side * aspect / _STRIDE)) * _STRIDE
    size = (side, short) if width >= height else (short, side)
    # Averaging over areas is slow, and only needed where interpolation would skip pixels.
    method = cv2.INTER_AREA if max(height, width) > 1.5 * side else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, size, interpolation=method), dtype=np.float32)


def interior(cell: Picture) -> Picture:
    """The cell without its rim, where the gap and the neighbours show."""
    rows, columns = cell.shape[0] // 10, cell.shape[1] // 10
    return cell[rows : cell.shape[0] - rows, columns : cell.shape[1] - columns]


def busbars_run_down(cell: Picture) -> bool:
    """Whether the sharpest full-length lines are vertical."""
    inside = interior(cell)

    def sharpness(profile: Picture) -> float:
        return float(np.mean((profile[3:] - profile[:-3]) ** 2))

    return sharpness(inside.mean(axis=0)) > sharpness(inside.mean(axis=1))


def standardised(cell: Picture) -> Picture:
    """Take out the camera's gain and black level. The clip keeps a hot pixel within int8's range."""
    mean, deviation = (float(figure[0, 0]) for figure in cv2.meanStdDev(cell))
    scores: Picture = (cell - np.float32(mean)) / np.float32(deviation or 1.0)
    return np.clip(scores, -6.0, 4.0, out=scores)


def upright(cell: Picture, side: int) -> tuple[Picture, bool]:
    """The network's input, and whether the cell was transposed to make it."""
    cell = resized(cell, side)
    turned = busbars_run_down(cell)
    return standardised(np.ascontiguousarray(cell.T) if turned else cell), turned


def network_input(cell: Picture, side: int) -> Picture:
    """The cell at the network's scale, standardised, with its busbars running across."""
    return upright(cell, side)[0]
