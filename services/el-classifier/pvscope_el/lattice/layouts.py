"""What is known about how modules are built. An aspect is a width over a height."""

import math

from pvscope_el.grid import Layout

MIN_CELLS_A_SIDE, _MAX_CELLS_A_SIDE = 2, 26
CELLS_ACROSS = 6  # a full-size module is this many cells wide
# Cell counts, short side first: of mini-modules, and of mass-produced modules with full and half-cut cells.
MINI_SIDES = frozenset({(2, 2), (2, 3), (3, 3), (3, 4), (4, 4)})
_FULL_CELL_SIDES = frozenset(
    {(4, 8), (4, 9), (6, 6), (6, 8), (6, 9), (6, 10), (6, 11), (6, 12), (8, 12), (8, 16)}
)
_HALF_CELL_SIDES = frozenset({(4, 18), (5, 22), (6, 16), (6, 18), (6, 20), (6, 22), (6, 24), (6, 26)})
MAX_FORESHORTENING = 1.65  # seen at a slant, a cell's aspect is off by up to this factor

_MAX_CELLS = 160
_MAX_ELONGATION = 4
_BETWEEN_WHOLE_AND_HALF = math.sqrt(2)
_COUNTS = range(MIN_CELLS_A_SIDE, _MAX_CELLS_A_SIDE + 1)
ALL = tuple(Layout(rows, cols) for rows in _COUNTS for cols in _COUNTS if rows * cols <= _MAX_CELLS)


def expected(given: Layout | None) -> list[Layout]:
    """Return the common layouts and the given one, each in both orientations."""
    sides = _FULL_CELL_SIDES | _HALF_CELL_SIDES | ({given.sides} if given else set())
    return [Layout(*pair) for short, long in sorted(sides) for pair in ((short, long), (long, short))]


def suits_shape(layout: Layout, module_aspect: float) -> bool:
    """Return whether a module with this aspect in the picture could have this layout at all."""
    seen_aspect = module_aspect * layout.rows / layout.cols
    return foreshortening(seen_aspect, true_cell_aspect(layout, seen_aspect)) < 1.1 * MAX_FORESHORTENING


def is_common(layout: Layout, half_cut: bool) -> bool:
    return layout.sides in (_HALF_CELL_SIDES if half_cut else _FULL_CELL_SIDES)


def is_buildable(layout: Layout) -> bool:
    """Return whether a module of this shape is plausible, common or not."""
    short, long = layout.sides
    return long <= _MAX_ELONGATION * short and short * long <= _MAX_CELLS


def is_misread_as_half_cut(layout: Layout, cell_aspect: float) -> bool:
    """Return whether oblong cells are more likely pairs of square ones, or the strips between busbars."""
    if cell_aspect == 1:
        return False
    strings, along = (layout.cols, layout.rows) if cell_aspect > 1 else (layout.rows, layout.cols)
    return strings > CELLS_ACROSS or is_common(Layout(2 * strings, along), half_cut=False)


def true_cell_aspect(layout: Layout, seen_aspect: float) -> float:
    """Return the true aspect of cells with `seen_aspect` in the picture: 1, or 2 or 0.5 if half-cut."""
    if layout.sides in _HALF_CELL_SIDES:
        halved = 2.0 if layout.rows > layout.cols else 0.5
        if foreshortening(seen_aspect, halved) < MAX_FORESHORTENING:
            return halved
    if layout.sides in _FULL_CELL_SIDES and foreshortening(seen_aspect, 1.0) < MAX_FORESHORTENING:
        return 1.0
    if foreshortening(seen_aspect, 1.0) <= _BETWEEN_WHOLE_AND_HALF:
        return 1.0
    return 2.0 if seen_aspect > 1 else 0.5


def foreshortening(seen_aspect: float, true_aspect: float) -> float:
    """Return the factor, 1 or more, by which a slanted view has changed an aspect."""
    return max(seen_aspect / true_aspect, true_aspect / seen_aspect)
