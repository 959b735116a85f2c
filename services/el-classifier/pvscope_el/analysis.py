"""From a photo to its modules, each with its cells judged.

Rates a module whose cells have labels but no regions, so that nothing unmeasured passes as harmless.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError
from pvscope_el.brightness import Brightness, dark_ranks, measure_brightness, relative_light, shot_quality
from pvscope_el.cell_judge import CellJudge, CellVerdict
from pvscope_el.grid import Layout, ModuleGrid, cut_cells
from pvscope_el.lattice.picture import quantile
from pvscope_el.locate import find_modules
from pvscope_el.patterns import Pattern, find_patterns
from pvscope_el.preprocessing import busbars_are_vertical
from pvscope_el.regions import project_to_photo
from pvscope_el.severity import NO_ACTION, REPAIR, Rating, rate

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
    patterns: tuple[Pattern, ...]
    rating: Rating | None
    shot_quality: float


def analyse_cell(grey: NDArray[Any], judge: CellJudge) -> CellVerdict:
    grids = []
    if grey.size >= _LEAST_MODULE_PIXELS:
        with suppress(CannotJudgeError):
            grids = find_modules(grey)
    if any(grid.rows * grid.cols >= _LEAST_MODULE_CELLS for grid in grids):
        raise CannotJudgeError(
            "The picture shows a whole module, not one cell. Use `pvscope el module` for it."
        )
    return judge.judge([grey])[0]


def analyse_photo(
    grey: NDArray[Any],
    judge: CellJudge,
    *,
    dark_threshold: float,
    layout: Layout | None = None,
    corners: NDArray[np.float64] | None = None,
) -> Iterator[JudgedModule]:
    """Yields the modules in reading order, or raises CannotJudgeError where there is none."""
    for grid in find_modules(grey, layout, corners):
        yield analyse_module(grey, grid, judge, dark_threshold)


def analyse_module(
    grey: NDArray[Any], grid: ModuleGrid, judge: CellJudge, dark_threshold: float
) -> JudgedModule:
    pictures, places = cut_cells(grey, grid), list(np.ndindex(grid.rows, grid.cols))
    light, usual = relative_light(pictures), _median_cell(pictures)
    verdicts = [
        _in_photo(verdict, usual.shape, grid.cell_corners(*place), grey.shape)
        for place, verdict in zip(places, judge.judge_module(pictures, light), strict=True)
    ]
    whole, each = measure_brightness(pictures, dark_threshold)
    results = zip(verdicts, each, dark_ranks(each), strict=True)
    cells = tuple(JudgedCell(at // grid.cols, at % grid.cols, *result) for at, result in enumerate(results))
    patterns = tuple(find_patterns(grid, light, verdicts, busbars_are_vertical(usual)))
    rating = rate({(cell.row, cell.col): cell.verdict for cell in cells}, patterns)
    shared = len(pictures) >= _MEDIAN_OF and judge.classifier.classify([usual])[0].labels
    warnings = grid.warnings + ((_SHARED_MARKS,) if shared else ())
    return JudgedModule(grid, cells, whole, warnings, patterns, rating, shot_quality(pictures, grey.dtype))


def _median_cell(cells: list[NDArray[np.float32]]) -> NDArray[np.float32]:
    """Cracks differ from cell to cell, so the median cell keeps only what the cells have in common."""
    sample = [cell / (cell.mean() or 1) for cell in cells[:: max(len(cells) // _MEDIAN_OF, 1)]]
    return np.asarray(quantile(np.stack(sample, axis=-1), 0.5), np.float32)


def _in_photo(
    verdict: CellVerdict,
    cell_shape: tuple[int, ...],
    corners: NDArray[np.float64],
    photo_shape: tuple[int, ...],
) -> CellVerdict:
    return replace(
        verdict,
        regions=tuple(project_to_photo(each, cell_shape, corners, photo_shape) for each in verdict.regions),
    )


_WARNING = (
    "The region model is off, so faults are not outlined, and a cell's inactive share is known only where "
    "all of it is dark. The severity can be too low."
)
_UNMEASURED = Rating(
    REPAIR,
    "A cell is broken or dark, and how much of it is inactive was not measured.",
    "Look at the marked cells. From half a cell inactive, it is a matter of safety.",
)


def rerate_without_regions(module: JudgedModule) -> JudgedModule:
    rating = module.rating
    is_cut_off = any({"cell_breakage", "dark_area"} & set(cell.verdict.labels) for cell in module.cells)
    if rating and rating.severity == NO_ACTION:
        rating = _UNMEASURED if is_cut_off else replace(rating, rule="No cell is labelled as broken or dark.")
    return replace(module, rating=rating, warnings=(*module.warnings, _WARNING))
