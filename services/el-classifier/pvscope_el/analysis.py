"""From a photo to its modules, each with its cells judged."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_el.brightness import Brightness, dark_ranks, measure_brightness
from pvscope_el.cells import CellClassifier, CellVerdict
from pvscope_el.grid import Layout, ModuleGrid
from pvscope_el.locate import find_modules
from pvscope_el.rectify import cut_cells

# Looking for a grid takes longer than judging a cell, so pictures of a cell's usual size are spared it.
_LEAST_MODULE_PIXELS = 400_000
_LEAST_MODULE_CELLS = 9
_MEDIAN_OF = 15
_SHARED_MARKS = (
    "Most cells have the same marks. That is either damage throughout, or part of the cells' design, such "
    "as back contacts. Compare with a sound module of this type."
)


@dataclass(frozen=True)
class JudgedCell:
    row: int
    col: int
    verdict: CellVerdict
    brightness: Brightness
    dark_rank: int


@dataclass(frozen=True)
class JudgedModule:
    grid: ModuleGrid
    cells: tuple[JudgedCell, ...]
    brightness: Brightness
    warnings: tuple[str, ...]


def analyse_cell(grey: NDArray[Any], classifier: CellClassifier) -> CellVerdict:
    grids = []
    if grey.size >= _LEAST_MODULE_PIXELS:
        with suppress(CannotJudgeError):
            grids = find_modules(grey)
    if any(grid.rows * grid.cols >= _LEAST_MODULE_CELLS for grid in grids):
        raise CannotJudgeError(
            "The picture shows a whole module, not one cell. Use `pvscope el module` for it."
        )
    return classifier.classify([grey])[0]


def analyse_photo(
    grey: NDArray[Any],
    classifier: CellClassifier,
    *,
    dark_threshold: float,
    layout: Layout | None = None,
    corners: NDArray[np.float64] | None = None,
) -> Iterator[JudgedModule]:
    """Yields the modules in reading order, or raises CannotJudgeError where there is none."""
    for grid in find_modules(grey, layout, corners):
        pictures = cut_cells(grey, grid)
        whole, each = measure_brightness(pictures, dark_threshold)
        results = zip(classifier.classify_module(pictures), each, dark_ranks(each), strict=True)
        cells = (JudgedCell(at // grid.cols, at % grid.cols, *result) for at, result in enumerate(results))
        doubts = (_SHARED_MARKS,) if _has_shared_marks(pictures, classifier) else ()
        yield JudgedModule(grid, tuple(cells), whole, grid.warnings + doubts)


def _has_shared_marks(cells: list[NDArray[np.float32]], classifier: CellClassifier) -> bool:
    """Cracks differ from cell to cell, so the median cell keeps only what the cells have in common."""
    if len(cells) < _MEDIAN_OF:
        return False
    sample = [cell / (cell.mean() or 1) for cell in cells[:: len(cells) // _MEDIAN_OF]]
    return bool(classifier.classify([np.median(sample, axis=0)])[0].labels)
