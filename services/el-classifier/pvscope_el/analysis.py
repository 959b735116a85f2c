"""Leads a photo through the analysis: find the modules, judge their cells, and rate each module."""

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

# Looking for a grid takes longer than judging a cell, so a picture with fewer pixels is taken to be a cell.
_MIN_MODULE_PIXELS = 400_000
_MIN_MODULE_CELLS = 9  # a smaller grid is not taken as proof of a whole module
_MEDIAN_SAMPLE = 15  # about this many cells make a module's median cell

_SHARED_MARKS_WARNING = (
    "Most cells have the same marks. That is either damage throughout, or part of the cells' design, such "
    "as back contacts. Compare with a sound module of this type."
)
_NO_REGIONS_WARNING = (
    "The region model is off, so faults are not outlined, and a cell's inactive share is known only where "
    "all of it is dark. The severity can be too low."
)
_UNMEASURED = Rating(
    REPAIR,
    "A cell is broken or dark, and how much of it is inactive was not measured.",
    "Look at the marked cells. From half a cell inactive, it is a matter of safety.",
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


def analyse_photo(
    grey: NDArray[Any],
    judge: CellJudge,
    *,
    dark_threshold: float,
    layout: Layout | None = None,
    corners: NDArray[np.float64] | None = None,
) -> Iterator[JudgedModule]:
    """Yield the photo's modules in reading order. Raise `CannotJudgeError` if there is none."""
    for grid in find_modules(grey, layout, corners):
        yield analyse_module(grey, grid, judge, dark_threshold)


def analyse_module(
    grey: NDArray[Any], grid: ModuleGrid, judge: CellJudge, dark_threshold: float
) -> JudgedModule:
    """Judge the cells of one module, look for patterns among them, and rate it."""
    pictures, places = cut_cells(grey, grid), list(np.ndindex(grid.rows, grid.cols))
    light, median_cell = relative_light(pictures), _median_cell(pictures)
    verdicts = [
        _with_photo_boxes(verdict, median_cell.shape, grid.cell_corners(*place), grey.shape)
        for place, verdict in zip(places, judge.judge_module(pictures, light), strict=True)
    ]
    overall, per_cell = measure_brightness(pictures, dark_threshold)
    results = zip(verdicts, per_cell, dark_ranks(per_cell), strict=True)
    cells = tuple(JudgedCell(at // grid.cols, at % grid.cols, *result) for at, result in enumerate(results))
    patterns = tuple(find_patterns(grid, light, verdicts, busbars_are_vertical(median_cell)))
    rating = rate({(cell.row, cell.col): cell.verdict for cell in cells}, patterns)
    has_shared_marks = len(pictures) >= _MEDIAN_SAMPLE and judge.classifier.classify([median_cell])[0].labels
    warnings = grid.warnings + ((_SHARED_MARKS_WARNING,) if has_shared_marks else ())
    return JudgedModule(grid, cells, overall, warnings, patterns, rating, shot_quality(pictures, grey.dtype))


def analyse_cell(grey: NDArray[Any], judge: CellJudge) -> CellVerdict:
    """Judge a picture of one cell. Raise `CannotJudgeError` if it shows a whole module."""
    grids = []
    if grey.size >= _MIN_MODULE_PIXELS:
        with suppress(CannotJudgeError):
            grids = find_modules(grey)
    if any(grid.rows * grid.cols >= _MIN_MODULE_CELLS for grid in grids):
        raise CannotJudgeError(
            "The picture shows a whole module, not one cell. Use `pvscope el module` for it."
        )
    return judge.judge([grey])[0]


def rerate_without_regions(module: JudgedModule) -> JudgedModule:
    """Correct the rating when the region model is off, so that no unmeasured damage passes as harmless."""
    rating = module.rating
    is_damaged = any({"cell_breakage", "dark_area"} & set(cell.verdict.labels) for cell in module.cells)
    if rating and rating.severity == NO_ACTION:
        rating = _UNMEASURED if is_damaged else replace(rating, rule="No cell is labelled as broken or dark.")
    return replace(module, rating=rating, warnings=(*module.warnings, _NO_REGIONS_WARNING))


def _median_cell(cells: list[NDArray[np.float32]]) -> NDArray[np.float32]:
    """Return the pixelwise median of some cells. It keeps what they have in common, and loses cracks."""
    sample = [cell / (cell.mean() or 1) for cell in cells[:: max(len(cells) // _MEDIAN_SAMPLE, 1)]]
    return np.asarray(quantile(np.stack(sample, axis=-1), 0.5), np.float32)


def _with_photo_boxes(
    verdict: CellVerdict,
    cell_shape: tuple[int, ...],
    corners: NDArray[np.float64],
    photo_shape: tuple[int, ...],
) -> CellVerdict:
    """Return the verdict with its regions' boxes in the photo's pixels instead of the cell's."""
    regions = (project_to_photo(each, cell_shape, corners, photo_shape) for each in verdict.regions)
    return replace(verdict, regions=tuple(regions))
