"""How many pixels a frame gives its modules, and whether those are enough.

Outlines each module in a thermal frame. models/outlines.md is the model's card.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError, InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_ir.outline_selection import Candidates, choose, is_plain_overview, steadied_widths
from pvscope_ir.outline_tracing import (
    SIDE_MULTIPLE,
    STRIDE,
    TINY_PX,
    Plane,
    SegmentationMaps,
    network_input,
    normalise_frame,
    trace_quads,
)
from pvscope_ir.quadrilaterals import from_top_left, reading_order

# Widths in pixels, of a module that is six cells across.
ORDINARY_PX = 24
COARSE_PX = 18
UNRESOLVED_PX = 11  # under two pixels a cell, a hot cell melts into its neighbours
LEAST_PX = 10  # under this, the outlines themselves fail

MOST_UNRESOLVED = 0.15
RECEDING = 1.4  # near modules over far ones; a lens and uneven ground alone stay under this

_FEWEST_UNRESOLVED = 12  # fewer may be windows or parked cars
_LEAST_TINY_VIEW_PX = 64  # in a narrower strip, any grain passes for a table of tiny modules
_TINY_LEVEL = 0.4
_LEAST_TINY_SHARE = 0.03  # of the frame; a distant town sets off specks of the map


@dataclass(frozen=True)
class Census:
    widths_px: NDArray[np.float64]  # of each whole module, estimated for those too small to outline

    @classmethod
    def of(cls, outlined_px: NDArray[np.float64], tiny: Plane, zoom: float) -> Self:
        """`tiny` is the network's map of the frame at `zoom`."""
        covered = int(np.count_nonzero(tiny > _TINY_LEVEL))
        trusted = covered > _LEAST_TINY_SHARE * tiny.size and min(tiny.shape) * STRIDE >= _LEAST_TINY_VIEW_PX
        count = covered * STRIDE**2 / (2 * TINY_PX**2) if trusted else 0
        return cls(np.concatenate([outlined_px, np.full(round(count), TINY_PX / zoom)]))

    def narrow_at(self, zoom: float) -> bool:
        return bool(len(self.widths_px) and np.median(self.widths_px) * zoom < COARSE_PX)

    def _fades_out(self) -> bool:
        """Whether this is an overview at an angle, with coarse modules that recede into unresolved ones."""
        far, near = np.percentile(self.widths_px, (5, 95))
        unresolved = np.mean(self.widths_px < UNRESOLVED_PX)
        return bool(self.narrow_at(1) and near > RECEDING * far and unresolved >= MOST_UNRESOLVED)

    def require_resolved(self) -> None:
        if np.count_nonzero(self.widths_px < UNRESOLVED_PX) < _FEWEST_UNRESOLVED:
            return
        typical = np.median(self.widths_px)
        if typical < LEAST_PX or self._fades_out():
            raise CannotJudgeError(
                "The resolution is too low: the modules have too few pixels. Half of them are at most "
                f"{typical:.0f} pixels wide, and many have under two pixels a cell. Fly lower and look "
                f"straight down, so that a module is {ORDINARY_PX} pixels wide or more."
            )


SHIPPED_MODEL = Path(__file__).parent / "models" / "outlines.onnx"

_WORKING_PIXELS = 640 * 512
_MOST_PIXELS = 1280 * 1024  # for a large frame whose modules come out small, or not at all
_LEAST_PIXELS = 320 * 240
_SMALLEST_SIDE = 16


@dataclass(frozen=True)
class Outline:
    """One module in a frame. Positions are [x, y] in pixels, and [0, 0] is the first pixel's centre."""

    corners: NDArray[np.float64]  # 4x2, clockwise; for a module cut by the edge, of the part in view
    whole: bool  # False where the frame's edge cuts it
    confidence: float


def _checked(values: NDArray[Any]) -> Plane:
    if values.ndim != 2 or not values.size or values.dtype.kind not in "uif" or not np.isfinite(values).all():
        raise InputError("The frame is not a matrix of finite numbers. Pass one value for each pixel.")
    return np.ascontiguousarray(values, dtype=np.float32)


def _resized(level: Plane, zoom: float) -> Plane:
    size = [max(STRIDE, STRIDE * round(side * zoom / STRIDE)) for side in level.shape[::-1]]
    method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
    return np.asarray(cv2.resize(level, size, interpolation=method), np.float32)


def _zoom_for(level: Plane, most_pixels: int) -> float:
    return float(np.sqrt(np.clip(level.size, _LEAST_PIXELS, most_pixels) / level.size))


def _candidates(maps: SegmentationMaps, zoom: float, size: tuple[int, int]) -> Candidates:
    quads, scores = trace_quads(maps)
    return Candidates.in_view(
        (quads + 0.5) * np.divide(size, maps.face.shape[::-1]) - 0.5, scores, zoom, size
    )


class ModuleFinder:
    """One instance can serve many threads."""

    def __init__(self, model_path: Path | None = None) -> None:
        self._session, self.version = open_model(model_path or SHIPPED_MODEL, "outlines")

    def find(self, values: NDArray[Any]) -> list[Outline]:
        """The modules in reading order. `values` rise with temperature, in any unit.

        Raises CannotJudgeError where the frame shows modules, but with too few pixels on each.
        """
        level = normalise_frame(_checked(values))
        if min(level.shape) < _SMALLEST_SIDE:
            return []
        zoom = _zoom_for(level, _WORKING_PIXELS)
        found, census = self._survey(level, zoom)
        if zoom < 1 and (not len(found.quads) or census.narrow_at(zoom)):
            found, census = self._survey(level, _zoom_for(level, _MOST_PIXELS))
        census.require_resolved()
        quads, whole, scores = from_top_left(found.quads), found.whole.tolist(), found.scores.tolist()
        return [Outline(quads[index], whole[index], scores[index]) for index in reading_order(quads)]

    def _survey(self, level: Plane, zoom: float) -> tuple[Candidates, Census]:
        """Look at the frame at `zoom`, and from further off for the modules of a close view."""
        size = (level.shape[1], level.shape[0])
        finest = self._maps(_resized(level, zoom))

        def look_at(coarser: float) -> Candidates:
            return _candidates(self._maps(_resized(level, coarser)), coarser, size)

        near, far = _candidates(finest, zoom, size), look_at(zoom / 4)
        found = choose([near, far] if is_plain_overview(near, far) else [near, look_at(zoom / 2), far])
        return found, Census.of(steadied_widths(found.quads[found.whole]), finest.tiny, zoom)

    def _maps(self, level: Plane) -> SegmentationMaps:
        height, width = level.shape
        padding = ((0, 0), (0, -height % SIDE_MULTIPLE), (0, -width % SIDE_MULTIPLE))
        (maps,) = self._session.run(None, {"planes": np.pad(network_input(level), padding)[None]})
        return SegmentationMaps(*np.ascontiguousarray(maps[0, :, : height // STRIDE, : width // STRIDE]))
