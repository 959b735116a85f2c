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
MOST_UNRESOLVED = 0.15

_FEWEST_UNRESOLVED = 12  # fewer may be windows or parked cars
_TINY_LEVEL = 0.8
_LEAST_TINY_SHARE = 0.015  # of the frame; a distant town sets off specks of the map


@dataclass(frozen=True)
class Census:
    widths_px: NDArray[np.float64]  # of each whole module, estimated for those too small to outline

    @classmethod
    def of(cls, outlined_px: NDArray[np.float64], tiny: Plane, zoom: float) -> Self:
        """`tiny` is the network's map of the frame at `zoom`."""
        covered = int(np.count_nonzero(tiny > _TINY_LEVEL))
        count = covered * STRIDE**2 / (2 * TINY_PX**2) if covered > _LEAST_TINY_SHARE * tiny.size else 0
        return cls(np.concatenate([outlined_px, np.full(round(count), TINY_PX / zoom)]))

    def narrow_at(self, zoom: float) -> bool:
        return bool(len(self.widths_px) and np.median(self.widths_px) * zoom < COARSE_PX)

    def require_resolved(self) -> None:
        """Refuse a frame whose typical module is coarse and in which many are not resolved at all."""
        unresolved = int(np.count_nonzero(self.widths_px < UNRESOLVED_PX))
        if unresolved >= max(_FEWEST_UNRESOLVED, MOST_UNRESOLVED * len(self.widths_px)) and self.narrow_at(1):
            raise CannotJudgeError(
                "The resolution is too low: the modules have too few pixels. Half of them are at most "
                f"{np.median(self.widths_px):.0f} pixels wide, and many have under two pixels a cell. "
                f"Fly lower or use a longer lens, so that a module is {ORDINARY_PX} pixels wide or more."
            )
