"""The kinds of capture, and what a folder's name says of them.

What a user may say of the module in an EL photo: its layout, its corners, or both.

What a user may ask of a stereo pair. Checked at upload, so that a slip does not cost a whole flight.

Between the options for reading a table and their message.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope.v1.telemetry_pb2 import TableOptions

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions

KINDS = ("el", "ir", "stereo", "telemetry")


def checked_kind(kind: str) -> str:
    if kind and kind.lower() not in KINDS:
        raise InputError(f"{kind[:40]!r} is no kind. Use one of {', '.join(KINDS)}.")
    return kind.lower()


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


QUALITY_RANGE = (1, 100)
LOSS_RANGE_DB = (0, 20)


def stereo_options(right_quality: int | None = None, max_loss_db: float | None = None) -> StereoOptions:
    _check_stereo(right_quality, max_loss_db)
    return StereoOptions(right_quality=right_quality, max_loss_db=max_loss_db)


def checked_stereo_options(options: StereoOptions) -> StereoOptions:
    _check_stereo(
        options.right_quality if options.HasField("right_quality") else None,
        options.max_loss_db if options.HasField("max_loss_db") else None,
    )
    return options


def _check_stereo(right_quality: int | None, max_loss_db: float | None) -> None:
    if right_quality is not None and max_loss_db is not None:
        raise InputError("The right view has both a quality and a greatest loss. Give one of them.")
    for name, value, (least, greatest) in (
        ("JPEG quality", right_quality, QUALITY_RANGE),
        ("loss in dB", max_loss_db, LOSS_RANGE_DB),
    ):
        if value is not None and not least <= value <= greatest:
            raise InputError(f"{value} is no possible {name}. Give a value from {least} to {greatest}.")


def to_read_options(message: TableOptions) -> "ReadOptions":
    """Raises InputError for an option that is wrong."""
    from pvscope.telemetry.options import ReadOptions

    return ReadOptions(**message_to_dict(message))


def to_table_options(options: "ReadOptions") -> TableOptions:
    return TableOptions(**asdict(options))
