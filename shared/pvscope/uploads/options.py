"""The options of an upload: its kind, an EL photo's grid, a stereo pair's quality, how to read a table.

They are validated at upload, so that a typing error does not spoil a whole flight.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from pvscope.contracts.messages import message_to_dict, optional_field
from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope.v1.telemetry_pb2 import TableOptions

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions

KINDS = ("el", "ir", "stereo", "telemetry")
_MAX_CELLS_A_SIDE = 40
_QUALITY_RANGE = (1, 100)
_LOSS_RANGE_DB = (0, 20)

Corners = Sequence[tuple[float, float]]


def checked_kind(kind: str) -> str:
    if kind and kind.lower() not in KINDS:
        raise InputError(f"{kind[:40]!r} is no kind. Use one of {', '.join(KINDS)}.")
    return kind.lower()


def grid_hints(layout: tuple[int, int] | None, corners: Corners | None) -> GridHints:
    """Build validated hints from an EL module's (rows, columns) and its four (x, y) corners in pixels."""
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


def stereo_options(right_quality: int | None = None, max_loss_db: float | None = None) -> StereoOptions:
    _check_stereo(right_quality, max_loss_db)
    return StereoOptions(right_quality=right_quality, max_loss_db=max_loss_db)


def checked_stereo_options(options: StereoOptions) -> StereoOptions:
    _check_stereo(optional_field(options, "right_quality"), optional_field(options, "max_loss_db"))
    return options


def to_read_options(message: TableOptions) -> "ReadOptions":
    """Convert the message to the table reader's options. Raises InputError if one is invalid."""
    from pvscope.telemetry.options import ReadOptions  # Lazily, to keep the client light.

    return ReadOptions(**message_to_dict(message))


def to_table_options(options: "ReadOptions") -> TableOptions:
    return TableOptions(**asdict(options))


def _check_layout(rows: int, cols: int) -> None:
    if not 1 <= min(rows, cols) <= max(rows, cols) <= _MAX_CELLS_A_SIDE:
        raise InputError(
            f"{rows}x{cols} is no layout. Give rows and columns of 1 to {_MAX_CELLS_A_SIDE} cells."
        )


def _check_stereo(right_quality: int | None, max_loss_db: float | None) -> None:
    if right_quality is not None and max_loss_db is not None:
        raise InputError("The right view has both a quality and a greatest loss. Give one of them.")
    for name, value, (low, high) in (
        ("JPEG quality", right_quality, _QUALITY_RANGE),
        ("loss in dB", max_loss_db, _LOSS_RANGE_DB),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{value} is no possible {name}. Give a value from {low} to {high}.")
