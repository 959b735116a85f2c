"""From an outline to lattices of the right extent: an outline can miss cells, or hold two modules.

Completes a module whose lit part is only some of it, as when a substring at its edge is dark.
"""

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

MAX_GROWTH_STEPS = 5
MIN_ROOM_CELLS = 0.8
MIN_TWIN_CELLS = 48
MIN_OBLONG_ASPECT = 1.25
MAX_THERMAL_CELL_PX = 50
BACKGROUND_PX, MIN_BACKGROUND_SHARE = 15, 0.1
MAX_STRUCTURE, STRUCTURE_FROM_NOISE = 0.003, 0.05


def lattices_in(picture: Picture, outline: Floats, wanted: Layout | None) -> list[Lattice]:
    lattice = _fit_to_its_ends(picture, outline, wanted)
    if lattice is None or (wanted is None and _looks_thermal(picture, lattice)):
        return []
    if lattice.is_common or lattice.cell_aspect != 1 or (wanted and wanted.sides == lattice.layout.sides):
        return [lattice]
    halves = [fit_lattice(picture, half, wanted) for half in _twin_outlines(lattice)]
    return [half for half in halves if half] if halves else [lattice]


def _fit_to_its_ends(
    picture: Picture, outline: Floats, wanted: Layout | None, steps: int = MAX_GROWTH_STEPS
) -> Lattice | None:
    """Fit a lattice, and widen it while more cells follow: an outline can miss dim or broken ones."""
    lattice = fit_lattice(picture, outline, wanted)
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
        grown = _fit_to_its_ends(picture, order_corners(wider.corners), wanted, steps - 1)
        if grown:
            return grown
    # Dim cells that could not be fitted are left to `dark_cells`, which makes nothing of a common layout.
    if any(lattice.is_common or bands[side].level(0.3, 0.9) > MAX_DARK_LEVEL for side in open_sides):
        return None
    has_ends = all(band.is_end or runs_off(picture, lattice, side) for side, band in bands.items())
    return lattice if has_ends else None


def _has_room(picture: Picture, lattice: Lattice, side: Side) -> bool:
    return bool(margin(picture, lattice, side) > MIN_ROOM_CELLS * lattice.cell_size[side.axis])


def _twin_outlines(lattice: Lattice) -> list[Floats]:
    """The two halves of a lattice that is two common modules with hardly a gap between them."""
    rows, cols = lattice.layout.rows, lattice.layout.cols
    halves = {0: Layout(rows, cols // 2), 1: Layout(rows // 2, cols)}
    axes = [
        axis
        for axis, half in halves.items()
        if 2 * half.cells == rows * cols
        and half.cells >= MIN_TWIN_CELLS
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
    """A thermal frame shows the ground, and on it tables of oblong modules, or cells of a few pixels."""
    is_oblong = layouts.foreshortening(lattice.seen_aspect, 1.0) > MIN_OBLONG_ASPECT
    is_coarse = lattice.cell_size.max() * picture.reduction < MAX_THERMAL_CELL_PX
    is_full_size = lattice.is_common and lattice.layout.sides[0] >= layouts.STRINGS
    return bool(is_oblong or is_coarse) and not is_full_size and _has_busy_background(picture)


def _has_busy_background(picture: Picture) -> bool:
    """Whether the dark parts show more structure than noise explains. In an EL photo they seldom do."""
    overview = picture.overview
    is_dark = (overview < lit_thresholds(overview)[0]).astype(np.uint8)
    background = cv2.erode(is_dark, np.ones((BACKGROUND_PX, BACKGROUND_PX), np.uint8)) > 0
    if background.mean() < MIN_BACKGROUND_SHARE:
        return False
    structure = np.abs(cv2.GaussianBlur(overview, (0, 0), 1.5) - cv2.GaussianBlur(overview, (0, 0), 3))
    return bool(np.median(structure[background]) > MAX_STRUCTURE + STRUCTURE_FROM_NOISE * picture.noise)


STRINGS_A_SUBSTRING = 2
MAX_DARK_LEVEL = 0.45
MAX_OVERHANG_CELLS = 0.2
# A module's frame ends within this many cells of its last cell.
FRAME_CELLS = 0.4
MIN_LEAD = 2.5


def likely_full_layout(lit: Lattice) -> Layout | None:
    """The common layout of which this one is what a dark substring or a dark half leaves."""
    rows, cols = lit.layout.rows, lit.layout.cols
    half_cut = lit.cell_aspect != 1
    if half_cut:
        along_rows = lit.cell_aspect < 1
        options = [Layout(layouts.STRINGS, cols), Layout(rows, 2 * cols)]
        if not along_rows:
            options = [Layout(rows, layouts.STRINGS), Layout(2 * rows, cols)]
    else:
        options = [Layout(layouts.STRINGS, cols) if rows < cols else Layout(rows, layouts.STRINGS)]
    for whole in options:
        is_larger = whole != lit.layout and whole.rows >= rows and whole.cols >= cols
        if is_larger and whole.sides[1] > layouts.STRINGS and layouts.is_common(whole, half_cut):
            return whole
    return None


def outlines_across_dark(picture: Picture, strip: Lattice) -> list[Floats]:
    """Where one lit substring is followed by a dark and then a lit one, the outline of all three."""
    if strip.layout.sides[0] != STRINGS_A_SUBSTRING or likely_full_layout(strip) is None:
        return []
    sides = (Side.TOP, Side.BOTTOM) if strip.layout.rows == STRINGS_A_SUBSTRING else (Side.LEFT, Side.RIGHT)
    reach = 2 * STRINGS_A_SUBSTRING
    bands = {side: band_beside(picture, strip, side, reach) for side in sides}
    return [
        order_corners(extend_lattice(strip, side, reach).corners)
        for side, band in bands.items()
        if band.level(0.3, reach / 2 - 0.3) < MAX_DARK_LEVEL < band.level(reach / 2 + 0.3, reach - 0.3)
    ]


def add_dark_cells(picture: Picture, lit: Lattice, whole: Layout) -> Lattice | None:
    """The lattice extended to `whole`, or None unless the picture shows where the dark cells lie."""
    missing = (whole.cols - lit.layout.cols, whole.rows - lit.layout.rows)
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
    chosen = _choose(picture, lit, possible, sides)
    if chosen is None:
        return None
    for side, cells in chosen.items():
        lit = extend_lattice(lit, side, cells)
    return replace(lit, inferred_sides=tuple(side.name.lower() for side in chosen))


def possible_full_layout(picture: Picture, lit: Lattice) -> Layout | None:
    """The larger layout that this one could be the lit part of, where the picture has room for the rest."""
    whole = likely_full_layout(lit)
    if whole is None:
        return None
    missing = max(whole.cols - lit.layout.cols, whole.rows - lit.layout.rows)
    sides = (Side.LEFT, Side.RIGHT) if whole.cols > lit.layout.cols else (Side.TOP, Side.BOTTOM)
    return whole if any(_fits_dark_cells(picture, lit, side, missing) for side in sides) else None


def _splits(missing: int) -> list[tuple[int, int]]:
    """Dark strings lie on one side, unless they are two substrings, which can be one on each."""
    both = [(STRINGS_A_SUBSTRING, STRINGS_A_SUBSTRING)] if missing == 2 * STRINGS_A_SUBSTRING else []
    return [(missing, 0), (0, missing), *both]


def _fits_dark_cells(picture: Picture, lit: Lattice, side: Side, cells: int) -> bool:
    if overhang(picture, extend_lattice(lit, side, cells)) > MAX_OVERHANG_CELLS:
        return False
    band = band_beside(picture, lit, side, cells + 1)
    # Lit cells right after the dark ones would be more of the same module.
    ends_there = band.has_strip_under(MIN_LIT_LEVEL, cells + 0.08, cells + FRAME_CELLS)
    return ends_there and all(band.level(cell + 0.3, cell + 0.8) < MAX_DARK_LEVEL for cell in range(cells))


def _choose(
    picture: Picture, lit: Lattice, possible: list[dict[Side, int]], sides: tuple[Side, Side]
) -> dict[Side, int] | None:
    if not possible:
        return None
    traces = [min(_trace(picture, lit, *part) for part in option.items()) for option in possible]
    runner_up, best = sorted([0.0, *traces])[-2:]
    if best > 1 and best > MIN_LEAD * runner_up and (len(possible) > 1 or not lit.is_common):
        return possible[traces.index(best)]
    # With room on one side only, the cells are there, unless the picture's edge has cut them off.
    is_clear_of_edge = all(margin(picture, lit, side) > TOUCHING_PX for side in sides)
    is_substring = sum(possible[0].values()) >= STRINGS_A_SUBSTRING and not lit.is_common
    return possible[0] if len(possible) == 1 and is_clear_of_edge and is_substring else None


def _trace(picture: Picture, lit: Lattice, side: Side, cells: int) -> float:
    """Evidence of dark cells, in which 1 is just visible: their faint borders, or the edge that ends them."""
    band = band_beside(picture, lit, side, cells + 2 * FRAME_CELLS)
    lines = band.line_sigmas(cells - 0.8, cells - 0.1) / MIN_LINE_SIGMAS
    if lit.is_common or cells < STRINGS_A_SUBSTRING:
        return lines
    background = max(band.step(cells - 0.7, cells - 0.3), MIN_LOG_CONTRAST / 2)
    return max(lines, band.step(cells - 0.15, cells + FRAME_CELLS) / (MIN_LEAD * background))
