"""Between a point in a picture, and the module or the cell that lies there."""

from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import ElModule
from pvscope.v1.ir_pb2 import IrModule

Outline = Sequence[Point]

# Of the square that stands for a thermal module which was not outlined.
_HALF_SIDE_PX = 10


def outline_of(module: ElModule | IrModule) -> Outline:
    if isinstance(module, IrModule):
        return module.corners
    return [module.grid[index] for index in (0, module.cols, -1, -1 - module.cols)]


def cell_outline(module: ElModule, row: int, col: int) -> Outline:
    first = row * (module.cols + 1) + col
    return [module.grid[first + step] for step in (0, 1, module.cols + 2, module.cols + 1)]


def square_around(point: Point) -> Outline:
    steps = ((-1, -1), (1, -1), (1, 1), (-1, 1))
    return [Point(x=point.x + x * _HALF_SIDE_PX, y=point.y + y * _HALF_SIDE_PX) for x, y in steps]


def middle_of(outline: Outline) -> Point:
    x, y = _array(outline).mean(axis=0).tolist()
    return Point(x=round(x, 1), y=round(y, 1))


def index_at(point: Point, outlines: Iterable[Outline]) -> int | None:
    """Outlines can overlap, so it is the one that holds the point and whose middle is nearest."""
    place = point.x, point.y
    holding = [
        (float(np.hypot(*(corners.mean(axis=0) - place))), index)
        for index, corners in enumerate(map(_array, outlines))
        if cv2.pointPolygonTest(corners, place, measureDist=False) >= 0
    ]
    return min(holding)[1] if holding else None


def _array(outline: Outline) -> np.ndarray:
    return np.array([[corner.x, corner.y] for corner in outline], np.float32)
