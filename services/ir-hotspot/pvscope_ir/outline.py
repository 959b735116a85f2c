"""Outlines each module in a thermal frame, with the U-Net that models/outlines.md describes.

The network runs at several zooms. `outline_tracing` turns its output into quadrilaterals, and
`outline_selection` keeps one for each module. A frame whose modules have too few pixels is refused.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope.image_models.onnx_model import open_model
from pvscope_ir.arrays import Floats, Image, Points, validate_frame
from pvscope_ir.outline_selection import Candidates, select_modules, shows_many_small_modules, smoothed_widths
from pvscope_ir.outline_tracing import (
    SIDE_MULTIPLE,
    STRIDE,
    TINY_PX,
    SegmentationMaps,
    network_input,
    normalise_frame,
    trace_quads,
)
from pvscope_ir.quadrilaterals import reading_order, start_at_top_left

SHIPPED_MODEL = Path(__file__).parent / "models" / "outlines.onnx"

_MIN_PIXELS, _WORKING_PIXELS = 320 * 240, 640 * 512  # a frame is resized into this range
_RETRY_PIXELS = 1280 * 1024  # for a large frame whose modules come out small, or not at all
_MIN_SIDE_PX = 16

# Widths of a module that is six cells across.
_RECOMMENDED_PX, _COARSE_PX = 24, 18
_UNRESOLVED_PX = 11  # under two pixels a cell, a hot cell blurs into its neighbours
_MIN_WIDTH_PX = 10  # under this, the outlines themselves fail
_MIN_UNRESOLVED_COUNT = 12  # needed to refuse a frame, since fewer may be windows or parked cars
_MAX_UNRESOLVED_SHARE = 0.15
_OBLIQUE_WIDTH_RATIO = 1.4  # of near modules to far ones; a lens and uneven ground alone stay under this

# When to trust the network's map of modules that are too small to outline.
_TINY_PROBABILITY = 0.4
_MIN_TINY_SHARE = 0.03  # of the frame, since a distant town lights up specks of the map
_MIN_TINY_VIEW_PX = 64  # in a narrower frame, any texture passes for a table of tiny modules


@dataclass(frozen=True)
class Outline:
    """One module in a frame. Positions are [x, y] in pixels, and [0, 0] is the first pixel's centre."""

    corners: Points  # (4, 2), clockwise; if the frame's edge cuts the module, those of the part in view
    whole: bool  # False if the frame's edge cuts the module
    confidence: float


class ModuleFinder:
    """Finds the modules in thermal frames. It is thread-safe."""

    def __init__(self, model_path: Path | None = None) -> None:
        self._session, self.version = open_model(model_path or SHIPPED_MODEL, "outlines")

    def find(self, values: NDArray[Any]) -> list[Outline]:
        """Return the modules in reading order. `values` (height, width) rise with temperature, in any unit.

        Raises CannotJudgeError if the frame shows modules, but with too few pixels on each.
        """
        image = normalise_frame(validate_frame(values))
        if min(image.shape) < _MIN_SIDE_PX:
            return []
        zoom = _zoom_for(image, _WORKING_PIXELS)
        found, widths_px = self._detect(image, zoom)
        too_small = len(widths_px) and np.median(widths_px) * zoom < _COARSE_PX
        if zoom < 1 and (not len(found.quads) or too_small):
            found, widths_px = self._detect(image, _zoom_for(image, _RETRY_PIXELS))
        _require_resolution(widths_px)
        quads, whole, scores = start_at_top_left(found.quads), found.whole.tolist(), found.scores.tolist()
        return [Outline(quads[index], whole[index], scores[index]) for index in reading_order(quads)]

    def _detect(self, image: Image, zoom: float) -> tuple[Candidates, Floats]:
        """Return the modules, and the widths of the whole ones, including those too small to outline."""
        fine, tiny_map = self._segment(image, zoom)
        # The coarser zooms find the large modules of a close view.
        coarse, _ = self._segment(image, zoom / 4)
        middle = [] if shows_many_small_modules(fine, coarse) else [self._segment(image, zoom / 2)[0]]
        found = select_modules([fine, *middle, coarse])
        tiny_widths = np.full(_count_tiny_modules(tiny_map), TINY_PX / zoom)
        return found, np.concatenate([smoothed_widths(found.quads[found.whole]), tiny_widths])

    def _segment(self, image: Image, zoom: float) -> tuple[Candidates, Image]:
        """Run the network at one zoom. Return the quads in pixels of `image`, and the map of tiny modules."""
        size = (image.shape[1], image.shape[0])
        width, height = (max(STRIDE, STRIDE * round(side * zoom / STRIDE)) for side in size)
        method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
        resized = np.asarray(cv2.resize(image, (width, height), interpolation=method), np.float32)
        padding = ((0, 0), (0, -height % SIDE_MULTIPLE), (0, -width % SIDE_MULTIPLE))
        (output,) = self._session.run(None, {"planes": np.pad(network_input(resized), padding)[None]})
        maps = SegmentationMaps(*np.ascontiguousarray(output[0, :, : height // STRIDE, : width // STRIDE]))
        quads, scores = trace_quads(maps)
        in_frame = (quads + 0.5) * np.divide(size, maps.face.shape[::-1]) - 0.5
        return Candidates.clipped(in_frame, scores, zoom, size), maps.tiny


def _zoom_for(image: Image, max_pixels: int) -> float:
    return float(np.sqrt(np.clip(image.size, _MIN_PIXELS, max_pixels) / image.size))


def _count_tiny_modules(tiny_map: Image) -> int:
    """Estimate their number from the area that they cover, taking each as TINY_PX wide and twice as long."""
    covered = int(np.count_nonzero(tiny_map > _TINY_PROBABILITY))
    if covered <= _MIN_TINY_SHARE * tiny_map.size or min(tiny_map.shape) * STRIDE < _MIN_TINY_VIEW_PX:
        return 0
    return round(covered * STRIDE**2 / (2 * TINY_PX**2))


def _require_resolution(widths_px: Floats) -> None:
    """Refuse a frame of tiny modules, or an oblique one whose coarse modules recede into unresolved ones."""
    unresolved = widths_px < _UNRESOLVED_PX
    if np.count_nonzero(unresolved) < _MIN_UNRESOLVED_COUNT:
        return
    median = np.median(widths_px)
    far, near = np.percentile(widths_px, (5, 95))
    recedes = near > _OBLIQUE_WIDTH_RATIO * far and unresolved.mean() >= _MAX_UNRESOLVED_SHARE
    if median < _MIN_WIDTH_PX or (median < _COARSE_PX and recedes):
        raise CannotJudgeError(
            "The resolution is too low: the modules have too few pixels. Half of them are at most "
            f"{median:.0f} pixels wide, and many have under two pixels a cell. Fly lower and look "
            f"straight down, so that a module is {_RECOMMENDED_PX} pixels wide or more."
        )
