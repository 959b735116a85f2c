"""What a user may say of the module in an EL photo: its layout, its corners, or both."""

import math
from collections.abc import Sequence

from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import GridHints

MAX_CELLS_A_SIDE = 40

Corners = Sequence[tuple[float, float]]


def grid_hints(layout: tuple[int, int] | None, corners: Corners | None) -> GridHints:
    if layout is not None:
        _check_layout(*layout)
    rows, cols = layout or (0, 0)
    return checked_hints(GridHints(rows=rows, cols=cols, corners=[Point(x=x, y=y) for x, y in corners or ()]))


def checked_hints(hints: GridHints) -> GridHints:
    if hints.rows or hints.cols:
        _check_layout(hints.rows, hints.cols)
    distinct = {(corner.x, corner.y) for corner in hints.corners if math.isfinite(corner.x + corner.y)}
    if hints.corners and not len(hints.corners) == len(distinct) == 4:
        raise InputError("A module has four different corners. Give the x and y of each, in pixels.")
    return hints


def _check_layout(rows: int, cols: int) -> None:
    if not 1 <= min(rows, cols) <= max(rows, cols) <= MAX_CELLS_A_SIDE:
        raise InputError(
            f"{rows}x{cols} is no layout. Give rows and columns of 1 to {MAX_CELLS_A_SIDE} cells."
        )
