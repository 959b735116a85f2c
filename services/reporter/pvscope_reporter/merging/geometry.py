"""Small geometric tools for frames."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Points = NDArray[np.float64]
_BEHIND_THE_CAMERA = 1e-6


def carry(homography: Points, points: ArrayLike) -> Points:
    """Maps [x, y] points in an array of any shape. One beyond the horizon lands far outside the frame."""
    mapped = np.asarray(points, np.float64) @ homography[:, :2].T + homography[:, 2]
    return np.asarray(mapped[..., :2] / np.maximum(mapped[..., 2:], _BEHIND_THE_CAMERA))


def travel_of(points: Points, homography: Points, first: tuple[int, int], second: tuple[int, int]) -> Points:
    """How far the ground at points of the second frame has moved because the camera has, its turn aside.

    `first` and `second` are the frames' sizes. Take this from a point to get where a star would have gone.
    """
    back = np.asarray(np.linalg.inv(homography), np.float64)
    origin, right, down = carry(back, middle(second) + np.array([[0, 0], [1, 0], [0, 1]]))
    (xx, yx), (xy, yy) = right - origin, down - origin
    turn = math.atan2(yx - xy, xx + yy)
    unturn = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
    at_rest = (carry(back, points) - middle(first)) @ unturn * diagonal(second) / diagonal(first)
    return np.asarray(points - middle(second) - at_rest)


def middle(size: tuple[int, int]) -> Points:
    return (np.array(size, np.float64) - 1) / 2


def diagonal(size: tuple[int, int]) -> float:
    return math.hypot(*size)


def areas(quads: Points) -> Points:
    first, second = quads[..., 2, :] - quads[..., 0, :], quads[..., 3, :] - quads[..., 1, :]
    return np.asarray(np.abs(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]) / 2)
