"""Completes a module whose lit part is only some of it, as when a substring at its edge is dark."""

from dataclasses import replace

from pvscope_el.grid import Layout
from pvscope_el.lattice import layouts
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.outline import order_corners
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.picture_edge import TOUCHING_PX, margin, overhang
from pvscope_el.lattice.surroundings import (
    MIN_LINE_SIGMAS,
    MIN_LIT_LEVEL,
    MIN_LOG_CONTRAST,
    Side,
    band_beside,
    extended,
)

STRINGS_A_SUBSTRING = 2
MAX_DARK_LEVEL = 0.45
MAX_OVERHANG_CELLS = 0.2
# A module's frame ends within this many cells of its last cell.
FRAME_CELLS = 0.4
MIN_LEAD = 2.5


def likely_whole(lit: Lattice) -> Layout | None:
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
    if strip.layout.sides[0] != STRINGS_A_SUBSTRING or likely_whole(strip) is None:
        return []
    sides = (Side.TOP, Side.BOTTOM) if strip.layout.rows == STRINGS_A_SUBSTRING else (Side.LEFT, Side.RIGHT)
    reach = 2 * STRINGS_A_SUBSTRING
    bands = {side: band_beside(picture, strip, side, reach) for side in sides}
    return [
        order_corners(extended(strip, side, reach).corners)
        for side, band in bands.items()
        if band.level(0.3, reach / 2 - 0.3) < MAX_DARK_LEVEL < band.level(reach / 2 + 0.3, reach - 0.3)
    ]


def complete(picture: Picture, lit: Lattice, whole: Layout) -> Lattice | None:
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
        option for option in options if all(_has_room(picture, lit, *part) for part in option.items())
    ]
    chosen = _choose(picture, lit, possible, sides)
    if chosen is None:
        return None
    for side, cells in chosen.items():
        lit = extended(lit, side, cells)
    return replace(lit, inferred_sides=tuple(side.name.lower() for side in chosen))


def may_hide(picture: Picture, lit: Lattice) -> Layout | None:
    """The larger layout that this one could be the lit part of, where the picture has room for the rest."""
    whole = likely_whole(lit)
    if whole is None:
        return None
    missing = max(whole.cols - lit.layout.cols, whole.rows - lit.layout.rows)
    sides = (Side.LEFT, Side.RIGHT) if whole.cols > lit.layout.cols else (Side.TOP, Side.BOTTOM)
    return whole if any(_has_room(picture, lit, side, missing) for side in sides) else None


def _splits(missing: int) -> list[tuple[int, int]]:
    """Dark strings lie on one side, unless they are two substrings, which can be one on each."""
    both = [(STRINGS_A_SUBSTRING, STRINGS_A_SUBSTRING)] if missing == 2 * STRINGS_A_SUBSTRING else []
    return [(missing, 0), (0, missing), *both]


def _has_room(picture: Picture, lit: Lattice, side: Side, cells: int) -> bool:
    if overhang(picture, extended(lit, side, cells)) > MAX_OVERHANG_CELLS:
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
