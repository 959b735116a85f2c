"""One module as an EL photo shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError, InputError

VERDICTS = ("defective", "crack", "cell_breakage", "dark_area", "hot_spot", "other")
_LEAST_CELL_PX = 8


@dataclass(frozen=True)
class ModulePicture:
    rows: int
    cols: int
    light: NDArray[np.float32]
    """The rectified module on any scale, with the same whole number of pixels for each cell."""
    probabilities: NDArray[Any]
    """Rows by columns by VERDICTS, from the cell model."""

    def __post_init__(self) -> None:
        counts = (self.rows, self.cols)
        if self.light.ndim != 2 or any(
            count < 1 or side % count or side < _LEAST_CELL_PX * count
            for side, count in zip(self.light.shape, counts, strict=True)
        ):
            raise InputError(
                f"A light map of the shape {self.light.shape} does not divide into {self.rows}x{self.cols} "
                f"cells of {_LEAST_CELL_PX} pixels or more. Send the light map of this module."
            )
        within = (self.probabilities >= 0) & (self.probabilities <= 1)
        if self.probabilities.shape != (*counts, len(VERDICTS)) or not within.all():
            raise InputError("The cells' verdicts are no probabilities. Give each cell six, from 0 to 1.")
        if not np.isfinite(self.light).all() or self.light.min() < 0:
            raise InputError("The light map holds negative or missing values. Replace them with grey levels.")
        if self.light.min() == self.light.max():
            raise CannotJudgeError(
                "The module is one even grey, and shows no cells. Check the current and the exposure."
            )

    @property
    def half_cut(self) -> bool:
        height, width = self.light.shape[0] // self.rows, self.light.shape[1] // self.cols
        return max(height, width) > 1.5 * min(height, width)
