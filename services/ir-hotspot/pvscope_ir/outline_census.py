"""How many pixels a frame gives its modules, and whether those are enough."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_ir.outline_maps import STRIDE, TINY_PX, Plane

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
