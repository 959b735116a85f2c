"""Corrects a lattice's extent: an outline can miss dim cells or a dark substring, or hold two modules."""

from dataclasses import replace

import cv2
import numpy as np

from pvscope_el.grid import Layout
from pvscope_el.lattice import layouts
from pvscope_el.lattice.fit import Lattice, fit_lattice
from pvscope_el.lattice.outline import lit_thresholds, order_corners
from pvscope_el.lattice.picture import Floats, Picture
from pvscope_el.lattice.surroundings import (
    MIN_LINE_SIGMAS,
    MIN_LIT_LEVEL,
    MIN_LOG_CONTRAST,
    TOUCHING_PX,
    Side,
    band_beside,
    extend_lattice,
    margin,
    overhang,
    runs_off,
)

_MAX_GROWTH_STEPS = 5
_MIN_ROOM_CELLS = 0.8  # the room to the picture's edge that a lattice needs to grow by one cell
_MIN_SPLIT_CELLS = 48  # a lattice is split only into modules of at least this many cells

# Signs of a thermal frame, in which whole modules can pass for cells, and the ground is visible.
_MIN_OBLONG_ASPECT = 1.25
_MAX_THERMAL_CELL_PX = 50
_BACKGROUND_PX, _MIN_BACKGROUND_SHARE = 15, 0.1
_MAX_STRUCTURE, _STRUCTURE_FROM_NOISE = 0.003, 0.05

_STRINGS_PER_SUBSTRING = 2
_MAX_DARK_LEVEL = 0.45  # a dark cell's brightness, as a share of a lit one's
_MAX_OVERHANG_CELLS = 0.2
_FRAME_CELLS = 0.4  # a module's frame ends within this many cells of its last cell
_MIN_EVIDENCE_RATIO = 2.5  # by which a placement of dark cells must beat the next best, or the background


def lattices_in(picture: Picture, outline: Floats, given: Layout | None) -> list[Lattice]:
    """Return the lattices in an outline: none, one, or two if it holds two modules side by side."""
    lattice = _fit_and_grow(picture, outline, given)
    if lattice is None or (given is None and _looks_thermal(picture, lattice)):
        return []
    if lattice.is_common or lattice.cell_aspect != 1 or (given and given.sides == lattice.layout.sides):
        return [lattice]
    halves = [fit_lattice(picture, half, given) for half in _split_outlines(lattice)]
    return [half for half in halves if half] if halves else [lattice]


def likely_full_layout(lit: Lattice) -> Layout | None:
    """Return the common layout of which a dark substring or a dark half would leave this lit part."""
    rows, cols = lit.layout.rows, lit.layout.cols
    half_cut = lit.cell_aspect != 1
    if half_cut:
        along_rows = lit.cell_aspect < 1
        options = [Layout(layouts.CELLS_ACROSS, cols), Layout(rows, 2 * cols)]
        if not along_rows:
            options = [Layout(rows, layouts.CELLS_ACROSS), Layout(2 * rows, cols)]
    else:
        options = [Layout(layouts.CELLS_ACROSS, cols) if rows < cols else Layout(rows, layouts.CELLS_ACROSS)]
    for full in options:
        is_larger = full != lit.layout and full.rows >= rows and full.cols >= cols
        if is_larger and full.sides[1] > layouts.CELLS_ACROSS and layouts.is_common(full, half_cut):
            return full
    return None


def outlines_across_dark(picture: Picture, strip: Lattice) -> list[Floats]:
    """Return the outline of three substrings, wherever a dark and then a lit one follow this lit strip."""
    if strip.layout.sides[0] != _STRINGS_PER_SUBSTRING or likely_full_layout(strip) is None:
        return []
    is_horizontal = strip.layout.rows == _STRINGS_PER_SUBSTRING
    sides = (Side.TOP, Side.BOTTOM) if is_horizontal else (Side.LEFT, Side.RIGHT)
    reach = 2 * _STRINGS_PER_SUBSTRING
    bands = {side: band_beside(picture, strip, side, reach) for side in sides}
    return [
        order_corners(extend_lattice(strip, side, reach).corners)
        for side, band in bands.items()
        if band.level(0.3, reach / 2 - 0.3) < _MAX_DARK_LEVEL < band.level(reach / 2 + 0.3, reach - 0.3)
    ]


def add_dark_cells(picture: Picture, lit: Lattice, full: Layout) -> Lattice | None:
    """Extend the lit lattice to the `full` layout. Return None unless the picture shows on which side."""
    missing = (full.cols - lit.layout.cols, full.rows - lit.layout.rows)
    if min(missing) != 0 or max(missing) == 0:
        return None
    sides = (Side.LEFT, Side.RIGHT) if missing[0] else (Side.TOP, Side.BOTTOM)
    options = [
        {side: cells for side, cells in zip(sides, split, strict=True) if cells}
        for split in _splits(max(missing))
    ]
    possible = [
        option for option in options if all(_fits_dark_cells(picture, lit, *part) for part in option.items())
    ]
    chosen = _choose_placement(picture, lit, possible, sides)
    if chosen is None:
        return None
    for side, cells in chosen.items():
        lit = extend_lattice(lit, side, cells)
    return replace(lit, inferred_sides=tuple(side.name.lower() for side in chosen))


def possible_full_layout(picture: Picture, lit: Lattice) -> Layout | None:
    """Return `likely_full_layout`, but only if the picture has room for the dark cells."""
    full = likely_full_layout(lit)
    if full is None:
        return None
    missing = max(full.cols - lit.layout.cols, full.rows - lit.layout.rows)
    sides = (Side.LEFT, Side.RIGHT) if full.cols > lit.layout.cols else (Side.TOP, Side.BOTTOM)
    return full if any(_fits_dark_cells(picture, lit, side, missing) for side in sides) else None


def _fit_and_grow(
    picture: Picture, outline: Floats, given: Layout | None, steps: int = _MAX_GROWTH_STEPS
) -> Lattice | None:
    """Fit a lattice, and widen it while more cells follow, since an outline can miss dim or broken ones."""
    lattice = fit_lattice(picture, outline, given)
    if lattice is None:
        return None
    bands = {side: band_beside(picture, lattice, side) for side in Side}
    open_sides = [
        side for side, band in bands.items() if band.holds_more_cells and _has_room(picture, lattice, side)
    ]
    if open_sides and steps:
        wider = lattice
        for side in open_sides:
            wider = extend_lattice(wider, side, 1)
        grown = _fit_and_grow(picture, order_corners(wider.corners), given, steps - 1)
        if grown:
            return grown
    # Dim cells that could not be fitted are left to `add_dark_cells`, which is no help to a common layout.
    if any(lattice.is_common or bands[side].level(0.3, 0.9) > _MAX_DARK_LEVEL for side in open_sides):
        return None
    has_ends = all(band.is_end or runs_off(picture, lattice, side) for side, band in bands.items())
    return lattice if has_ends else None


def _has_room(picture: Picture, lattice: Lattice, side: Side) -> bool:
    return bool(margin(picture, lattice, side) > _MIN_ROOM_CELLS * lattice.cell_size[side.axis])


def _split_outlines(lattice: Lattice) -> list[Floats]:
    """Return the outlines of both halves, if the lattice is two common modules with hardly a gap."""
    rows, cols = lattice.layout.rows, lattice.layout.cols
    halves = {0: Layout(rows, cols // 2), 1: Layout(rows // 2, cols)}
    axes = [
        axis
        for axis, half in halves.items()
        if 2 * half.cells == rows * cols
        and half.cells >= _MIN_SPLIT_CELLS
        and layouts.is_common(half, half_cut=False)
    ]
    if not axes:
        return []
    axis = max(axes, key=lambda each: lattice.divisions[each].unevenness)
    grid = lattice.crossings if axis else lattice.crossings.transpose(1, 0, 2)
    middle = len(grid) // 2
    return [
        order_corners(part[[0, 0, -1, -1], [0, -1, -1, 0]]) for part in (grid[: middle + 1], grid[middle:])
    ]


def _looks_thermal(picture: Picture, lattice: Lattice) -> bool:
    """Return whether this seems a thermal frame: visible ground, with oblong or very small "cells" on it."""
    is_oblong = layouts.foreshortening(lattice.seen_aspect, 1.0) > _MIN_OBLONG_ASPECT
    is_coarse = lattice.cell_size.max() * picture.reduction < _MAX_THERMAL_CELL_PX
    is_full_size = lattice.is_common and lattice.layout.sides[0] >= layouts.CELLS_ACROSS
    return bool(is_oblong or is_coarse) and not is_full_size and _has_busy_background(picture)


def _has_busy_background(picture: Picture) -> bool:
    """Return whether the dark parts have more structure than noise explains, which is rare in EL photos."""
    overview = picture.overview
    is_dark = (overview < lit_thresholds(overview)[0]).astype(np.uint8)
    background = cv2.erode(is_dark, np.ones((_BACKGROUND_PX, _BACKGROUND_PX), np.uint8)) > 0
    if background.mean() < _MIN_BACKGROUND_SHARE:
        return False
    structure = np.abs(cv2.GaussianBlur(overview, (0, 0), 1.5) - cv2.GaussianBlur(overview, (0, 0), 3))
    return bool(np.median(structure[background]) > _MAX_STRUCTURE + _STRUCTURE_FROM_NOISE * picture.noise)


def _splits(missing: int) -> list[tuple[int, int]]:
    """Return the ways to share the dark strings between two sides: all on one, or a substring on each."""
    both = [(_STRINGS_PER_SUBSTRING, _STRINGS_PER_SUBSTRING)] if missing == 2 * _STRINGS_PER_SUBSTRING else []
    return [(missing, 0), (0, missing), *both]


def _fits_dark_cells(picture: Picture, lit: Lattice, side: Side, cells: int) -> bool:
    """Return whether there is a dark area for this many cells beside a side, within the picture."""
    if overhang(picture, extend_lattice(lit, side, cells)) > _MAX_OVERHANG_CELLS:
        return False
    band = band_beside(picture, lit, side, cells + 1)
    # Lit cells right after the dark ones would be more of the same module.
    ends_there = band.has_strip_under(MIN_LIT_LEVEL, cells + 0.08, cells + _FRAME_CELLS)
    return ends_there and all(band.level(cell + 0.3, cell + 0.8) < _MAX_DARK_LEVEL for cell in range(cells))


def _choose_placement(
    picture: Picture, lit: Lattice, possible: list[dict[Side, int]], sides: tuple[Side, Side]
) -> dict[Side, int] | None:
    """Choose among the `possible` counts of dark cells per side. Return None if the picture cannot tell."""
    if not possible:
        return None
    evidence = [
        min(_dark_cell_evidence(picture, lit, *part) for part in option.items()) for option in possible
    ]
    runner_up, best = sorted([0.0, *evidence])[-2:]
    if best > 1 and best > _MIN_EVIDENCE_RATIO * runner_up and (len(possible) > 1 or not lit.is_common):
        return possible[evidence.index(best)]
    # With room on one side only, the cells are there, unless the picture's edge has cut them off.
    is_clear_of_edge = all(margin(picture, lit, side) > TOUCHING_PX for side in sides)
    is_substring = sum(possible[0].values()) >= _STRINGS_PER_SUBSTRING and not lit.is_common
    return possible[0] if len(possible) == 1 and is_clear_of_edge and is_substring else None


def _dark_cell_evidence(picture: Picture, lit: Lattice, side: Side, cells: int) -> float:
    """Score the faint borders of dark cells, or the edge that ends them. A score of 1 is just visible."""
    band = band_beside(picture, lit, side, cells + 2 * _FRAME_CELLS)
    lines = band.line_sigmas(cells - 0.8, cells - 0.1) / MIN_LINE_SIGMAS
    if lit.is_common or cells < _STRINGS_PER_SUBSTRING:
        return lines
    background = max(band.step(cells - 0.7, cells - 0.3), MIN_LOG_CONTRAST / 2)
    return max(lines, band.step(cells - 0.15, cells + _FRAME_CELLS) / (_MIN_EVIDENCE_RATIO * background))
