"""Cuts single cells out of a photo that has been analysed."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope_el.cell_input import Picture
from pvscope_el.grid import ModuleGrid
from pvscope_el.rectify import cut_cells

_WHITE = 2**16 - 1


def cut_cell(grey: NDArray[Any], grid: ModuleGrid, row: int, col: int) -> Picture:
    return cut_cells(grey, replace(grid, crossings=grid.crossings[row : row + 2, col : col + 2]))[0]


def cells_to_keep(
    grey: NDArray[Any], crossings: ArrayLike, places: Iterable[tuple[int, int]]
) -> list[NDArray[np.uint16]]:
    """As the model got them, but in 16 bits, with the module's brightest pixel white."""
    grid = ModuleGrid(np.asarray(crossings, float), confidence=1)
    width, height = grid.cell_size
    # A stored grid does not name its cells' aspect.
    grid = replace(grid, cell_aspect=float(2 ** np.clip(np.rint(np.log2(width / height)), -1, 1)))
    cells = np.stack(cut_cells(grey, grid))
    black = min(float(cells.min()), 0)
    gain = _WHITE / (float(cells.max()) - black or 1)
    return [np.rint((cells[row * grid.cols + col] - black) * gain).astype(np.uint16) for row, col in places]
