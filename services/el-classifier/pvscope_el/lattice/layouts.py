"""What is known about how modules are built."""

import math

from pvscope_el.grid import Layout

MIN_CELLS_A_SIDE, MAX_CELLS_A_SIDE = 2, 26
MAX_CELLS = 160
STRINGS = 6
MINI_SIDES = frozenset({(2, 2), (2, 3), (3, 3), (3, 4), (4, 4)})
MAX_ELONGATION = 4

# Cells across and along, in modules that are made in numbers.
FULL_CELL_SIDES = frozenset(
    {(4, 8), (4, 9), (6, 6), (6, 8), (6, 9), (6, 10), (6, 11), (6, 12), (8, 12), (8, 16)}
)
HALF_CELL_SIDES = frozenset({(4, 18), (5, 22), (6, 16), (6, 18), (6, 20), (6, 22), (6, 24), (6, 26)})

# Seen at a slant, a cell's aspect is off by up to this factor.
MAX_FORESHORTENING = 1.65
_BETWEEN_WHOLE_AND_HALF = math.sqrt(2)

_COUNTS = range(MIN_CELLS_A_SIDE, MAX_CELLS_A_SIDE + 1)
ALL = tuple(Layout(rows, cols) for rows in _COUNTS for cols in _COUNTS if rows * cols <= MAX_CELLS)


def expected(wanted: Layout | None) -> list[Layout]:
    """The common layouts and the wanted one, each in both orientations."""
    sides = FULL_CELL_SIDES | HALF_CELL_SIDES | ({wanted.sides} if wanted else set())
    return [Layout(*pair) for short, long in sorted(sides) for pair in ((short, long), (long, short))]


def suits_shape(layout: Layout, module_aspect: float) -> bool:
    """Whether a module that shows this width over height could have this layout at all."""
    seen_aspect = module_aspect * layout.rows / layout.cols
    return foreshortening(seen_aspect, true_cell_aspect(layout, seen_aspect)) < 1.1 * MAX_FORESHORTENING


def is_common(layout: Layout, half_cut: bool) -> bool:
    return layout.sides in (HALF_CELL_SIDES if half_cut else FULL_CELL_SIDES)


def is_buildable(layout: Layout) -> bool:
    """Whether a module of this shape is believable, common or not."""
    short, long = layout.sides
    return long <= MAX_ELONGATION * short and short * long <= MAX_CELLS


def is_misread_as_half_cut(layout: Layout, cell_aspect: float) -> bool:
    """Whether these oblong cells are more likely pairs of square ones, or the strips between busbars."""
    if cell_aspect == 1:
        return False
    strings, along = (layout.cols, layout.rows) if cell_aspect > 1 else (layout.rows, layout.cols)
    return strings > STRINGS or is_common(Layout(2 * strings, along), half_cut=False)


def true_cell_aspect(layout: Layout, seen_aspect: float) -> float:
    """Whether cells that show this width over height are whole (1) or half-cut (2 or 0.5)."""
    if layout.sides in HALF_CELL_SIDES:
        halved = 2.0 if layout.rows > layout.cols else 0.5
        if foreshortening(seen_aspect, halved) < MAX_FORESHORTENING:
            return halved
    if layout.sides in FULL_CELL_SIDES and foreshortening(seen_aspect, 1.0) < MAX_FORESHORTENING:
        return 1.0
    if foreshortening(seen_aspect, 1.0) <= _BETWEEN_WHOLE_AND_HALF:
        return 1.0
    return 2.0 if seen_aspect > 1 else 0.5


def foreshortening(seen_aspect: float, true_aspect: float) -> float:
    return max(seen_aspect / true_aspect, true_aspect / seen_aspect)
