"""Between the domain's dataclasses and the contracts."""

import numpy as np
from numpy.typing import NDArray

from pvscope.hints import checked_hints
from pvscope.v1 import el_pb2 as api
from pvscope.v1.capture_pb2 import Point
from pvscope_el.analysis import JudgedModule
from pvscope_el.brightness import Brightness
from pvscope_el.cells import CellVerdict
from pvscope_el.grid import Layout

_SHARE_DIGITS = 4
_PIXEL_DIGITS = 2


def read_hints(hints: api.GridHints) -> tuple[Layout | None, NDArray[np.float64] | None]:
    checked_hints(hints)
    layout = Layout(hints.rows, hints.cols) if hints.rows else None
    corners = np.array([[corner.x, corner.y] for corner in hints.corners]) if hints.corners else None
    return layout, corners


def verdict_message(verdict: CellVerdict) -> api.CellVerdict:
    return api.CellVerdict(
        defect_probability=round(verdict.defect_probability, _SHARE_DIGITS),
        labels=verdict.labels,
        probabilities={label: round(value, _SHARE_DIGITS) for label, value in verdict.probabilities.items()},
    )


def module_message(module: JudgedModule) -> api.ElModule:
    grid = module.grid
    return api.ElModule(
        rows=grid.rows,
        cols=grid.cols,
        grid=[Point(x=x, y=y) for x, y in grid.crossings.reshape(-1, 2).round(_PIXEL_DIGITS).tolist()],
        grid_confidence=round(grid.confidence, _SHARE_DIGITS),
        cells=[
            api.ElCell(
                row=cell.row,
                col=cell.col,
                verdict=verdict_message(cell.verdict),
                brightness=_brightness_message(cell.brightness),
                dark_rank=cell.dark_rank,
            )
            for cell in module.cells
        ],
        brightness=_brightness_message(module.brightness),
        warnings=module.warnings,
    )


def _brightness_message(brightness: Brightness) -> api.Brightness:
    return api.Brightness(
        mean=round(brightness.mean, _SHARE_DIGITS),
        median=round(brightness.median, _SHARE_DIGITS),
        deviation=round(brightness.deviation, _SHARE_DIGITS),
        dark_share=round(brightness.dark_share, _SHARE_DIGITS),
        histogram=[round(share, _SHARE_DIGITS) for share in brightness.histogram],
    )
