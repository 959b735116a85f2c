"""A module's cell grid as it lies in a picture."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Layout:
    """How many cells a module has. A half-cut cell counts as one."""

    rows: int
    cols: int

    def __str__(self) -> str:
        return f"{self.rows}x{self.cols}"

    @property
    def cells(self) -> int:
        return self.rows * self.cols

    @property
    def sides(self) -> tuple[int, int]:
        """The smaller count, then the larger: the same however the module is turned."""
        return min(self.rows, self.cols), max(self.rows, self.cols)


@dataclass(frozen=True)
class ModuleGrid:
    """Where the borders of a module's cells cross.

    `crossings` has the shape (rows + 1, cols + 1, 2) and holds [x, y] in the input picture, with pixel
    centres on whole numbers. Row 0 is the side nearest the top, column 0 the side nearest the left.
    `cell_aspect` is a cell's true width over its height: 1, or for half-cut cells 2 or 0.5.
    """

    crossings: NDArray[np.float64]
    confidence: float
    warnings: tuple[str, ...] = ()
    cell_aspect: float = 1.0

    @property
    def rows(self) -> int:
        return int(self.crossings.shape[0]) - 1

    @property
    def cols(self) -> int:
        return int(self.crossings.shape[1]) - 1

    @property
    def layout(self) -> Layout:
        return Layout(self.rows, self.cols)

    @property
    def half_cut(self) -> bool:
        return self.cell_aspect != 1.0

    @property
    def corners(self) -> NDArray[np.float64]:
        """The module's corners (4x2), clockwise from the top left."""
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @property
    def cell_size(self) -> tuple[float, float]:
        """The median width and height of a cell in the picture, in pixels."""
        width, height = (np.linalg.norm(np.diff(self.crossings, axis=axis), axis=2) for axis in (1, 0))
        return float(np.median(width)), float(np.median(height))

    def cell_corners(self, row: int, col: int) -> NDArray[np.float64]:
        """One cell's corners (4x2), clockwise from the top left."""
        return self.crossings[[row, row, row + 1, row + 1], [col, col + 1, col + 1, col]]
