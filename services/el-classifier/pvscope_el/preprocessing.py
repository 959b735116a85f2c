"""Turns a cell crop from any camera into the network's input, for both training and serving."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

Array32 = NDArray[np.float32]

SIDE_KEY = "pvscope.cell_side"  # the ONNX metadata entry with the input's long side, in pixels
DRIFT_FEATURE_COUNT = 4

_STRIDE = 16  # the network's total stride, of which each side must be a multiple
_MIN_SQUARE_ASPECT = 0.75  # short side over long side, above which a cell is resized to a square
_DRIFT_SIDE_PX = 256


def network_input(cell: Array32, side: int) -> Array32:
    """Return the cell resized to `side` pixels, standardised, and with its busbars horizontal."""
    return oriented_input(cell, side)[0]


def oriented_input(cell: Array32, side: int) -> tuple[Array32, bool]:
    """Return the network's input, and whether the cell was transposed to make it."""
    cell = resize_cell(cell, side)
    transposed = busbars_are_vertical(cell)
    return standardise(np.ascontiguousarray(cell.T) if transposed else cell), transposed


def resize_cell(cell: Array32, side: int) -> Array32:
    """Scale the long side to `side` pixels. A half-cut cell stays oblong, as the network takes any shape."""
    height, width = cell.shape
    aspect = min(height, width) / max(height, width)
    short = side if aspect > _MIN_SQUARE_ASPECT else max(2, round(side * aspect / _STRIDE)) * _STRIDE
    size = (side, short) if width >= height else (short, side)
    # Area averaging is slow, and is only needed where interpolation would skip pixels.
    method = cv2.INTER_AREA if max(height, width) > 1.5 * side else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, size, interpolation=method), dtype=np.float32)


def busbars_are_vertical(cell: Array32) -> bool:
    """Return whether the sharpest lines that cross the whole cell, its busbars, are vertical."""
    inside = _interior(cell)

    def sharpness(profile: Array32) -> float:
        return float(np.mean((profile[3:] - profile[:-3]) ** 2))

    return sharpness(inside.mean(axis=0)) > sharpness(inside.mean(axis=1))


def standardise(cell: Array32) -> Array32:
    """Return z-scores, free of the camera's gain and black level, clipped so that hot pixels fit int8."""
    mean, deviation = (float(value[0, 0]) for value in cv2.meanStdDev(cell))
    scores: Array32 = (cell - np.float32(mean)) / np.float32(deviation or 1.0)
    return np.clip(scores, -6.0, 4.0, out=scores)


def drift_features(cell: NDArray[Any]) -> list[float]:
    """Return the log of the cell's grain at four scales, which tells one camera's cells from another's.

    Noise, sharpness and compression set the grain. It is the median of a mixed second derivative, so busbars,
    fingers and cracks hardly count. A change here needs new reference files, in a new format.
    """
    picture: NDArray[Any] = _interior(network_input(cell.astype(np.float32), _DRIFT_SIDE_PX))
    noise_levels = []
    for _ in range(DRIFT_FEATURE_COUNT):
        noise_levels.append(np.median(np.abs(np.diff(np.diff(picture, 2, 0), 2, 1)[::2, ::2])))
        picture = cv2.pyrDown(picture)
    return np.log(np.array(noise_levels) + 1e-3).tolist()


def _interior(cell: Array32) -> Array32:
    """Return the cell without the outer tenth on each side, where the gaps and the neighbours show."""
    rows, columns = cell.shape[0] // 10, cell.shape[1] // 10
    return cell[rows : cell.shape[0] - rows, columns : cell.shape[1] - columns]
