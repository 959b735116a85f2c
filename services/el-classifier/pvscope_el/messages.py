"""Converts between the domain's dataclasses and the protobuf messages."""

from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.events import MAX_EVENT_BYTES
from pvscope.uploads.options import checked_hints
from pvscope.v1 import el_pb2 as api
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.events_pb2 import ElAnalysed
from pvscope_el.analysis import JudgedModule
from pvscope_el.brightness import Brightness
from pvscope_el.cell_judge import CellVerdict
from pvscope_el.grid import Layout
from pvscope_el.patterns import Pattern
from pvscope_el.regions import BROKEN_FINGER, Region

_SHARE_DIGITS = 4
_PIXEL_DIGITS = 2
_BOXES_LEFT_OUT = (
    "The photo has too many faults to list each one's box, though the overlay shows them. "
    "Photograph fewer modules at a time."
)


def read_hints(hints: api.GridHints) -> tuple[Layout | None, NDArray[np.float64] | None]:
    """Validate a user's hints, and return the layout and the (4, 2) corners, each None if not given."""
    checked_hints(hints)
    layout = Layout(hints.rows, hints.cols) if hints.rows else None
    corners = np.array([[corner.x, corner.y] for corner in hints.corners]) if hints.corners else None
    return layout, corners


def verdict_message(verdict: CellVerdict) -> api.CellVerdict:
    return api.CellVerdict(
        defect_probability=round(verdict.defect_probability, _SHARE_DIGITS),
        labels=verdict.labels,
        probabilities={label: round(value, _SHARE_DIGITS) for label, value in verdict.probabilities.items()},
        regions=[_region_message(region) for region in verdict.regions if region.label != BROKEN_FINGER],
        inactive_share=round(verdict.inactive_share, _SHARE_DIGITS),
        broken_fingers=[
            _region_message(region) for region in verdict.regions if region.label == BROKEN_FINGER
        ],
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
        patterns=[_pattern_message(pattern) for pattern in module.patterns],
        shot_quality=round(module.shot_quality, _SHARE_DIGITS),
        **(asdict(module.rating) if module.rating else {}),
    )


def drop_boxes_to_fit(event: ElAnalysed) -> None:
    """Shrink an oversized event: drop the boxes of broken fingers, then all. The overlays still show them."""
    for field in ("broken_fingers", "regions"):
        if event.ByteSize() <= MAX_EVENT_BYTES:
            return
        for module in event.modules:
            for cell in module.cells:
                cell.verdict.ClearField(field)
            if _BOXES_LEFT_OUT not in module.warnings:
                module.warnings.append(_BOXES_LEFT_OUT)


def _region_message(region: Region) -> api.Region:
    return api.Region(
        label=region.label,
        box=[round(edge, 1) for edge in region.box],
        area_share=round(region.area_share, _SHARE_DIGITS),
        confidence=round(region.confidence, _SHARE_DIGITS),
    )


def _pattern_message(pattern: Pattern) -> api.Pattern:
    return api.Pattern(
        name=pattern.name,
        cells=[api.CellPlace(row=row, col=col) for row, col in pattern.cells],
        cause=pattern.cause,
        confidence=round(pattern.confidence, _SHARE_DIGITS),
    )


def _brightness_message(brightness: Brightness) -> api.Brightness:
    return api.Brightness(
        mean=round(brightness.mean, _SHARE_DIGITS),
        median=round(brightness.median, _SHARE_DIGITS),
        deviation=round(brightness.deviation, _SHARE_DIGITS),
        dark_share=round(brightness.dark_share, _SHARE_DIGITS),
        histogram=[round(share, _SHARE_DIGITS) for share in brightness.histogram],
    )
