"""Fits a lattice of cells inside an outline, by scoring every layout that the borders support."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from pvscope_el.grid import Layout
from pvscope_el.lattice import layouts
from pvscope_el.lattice.lines import Division, divide, profile_of
from pvscope_el.lattice.picture import Floats, Picture
from pvscope_el.lattice.warp import Warp, render, straighten

HIGH_CONFIDENCE = 0.9  # a lattice with this confidence ends the search for a better one

_MIN_CELL_PX = 7
_MAX_ALTERNATION = 0.3
_MIN_DEPTH_RATIO = 0.3  # the depth of the borders along one axis over that along the other
# Each visible border scores its evidence minus this, so a finer lattice wins only if its extra lines exist.
_BREAK_EVEN_EVIDENCE = 0.6
_COMMON_LAYOUT_BONUS = 2.0
_FORESHORTENING_COST = 4.0
# The confidence is multiplied by these if the layout is unusual, or if some cells had to be inferred.
_UNUSUAL_FACTOR, _INFERRED_FACTOR = 0.8, 0.7


@dataclass(frozen=True)
class _Thresholds:
    """The limits that each axis of a lattice must meet. See `Division` for the measures."""

    support: float
    similarity: float
    clutter: float
    unevenness: float
    foreshortening: float


# The less a layout is expected, the more evidence it needs.
_FOR_GIVEN = _Thresholds(support=0.45, similarity=0.55, clutter=0.6, unevenness=0.2, foreshortening=1.8)
_FOR_COMMON = _Thresholds(support=0.55, similarity=0.7, clutter=0.45, unevenness=0.14, foreshortening=1.25)
_FOR_SLANTED_COMMON = replace(
    _FOR_COMMON, support=0.85, similarity=0.8, foreshortening=layouts.MAX_FORESHORTENING
)
_FOR_UNUSUAL = _Thresholds(support=0.85, similarity=0.8, clutter=0.25, unevenness=0.12, foreshortening=1.35)


@dataclass(frozen=True)
class Lattice:
    """A grid of cells: a warp, divided `across` into columns and `down` into rows.

    `inferred_sides` names the sides on which dark cells were added to the lit ones.
    """

    warp: Warp
    across: Division
    down: Division
    inferred_sides: tuple[str, ...] = ()
    bands: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """The cache of `band_beside`, since several checks ask for the same band."""

    @property
    def divisions(self) -> tuple[Division, Division]:
        return self.across, self.down

    @property
    def layout(self) -> Layout:
        return Layout(self.down.count, self.across.count)

    @cached_property
    def crossings(self) -> Floats:
        """Where the borders cross: (rows + 1, cols + 1, 2) x and y in working pixels."""
        return self.warp.mesh(self.across.lines, self.down.lines)

    @property
    def corners(self) -> Floats:
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @cached_property
    def cell_size(self) -> Floats:
        """A cell's width and height in working pixels."""
        return np.asarray(self.warp.extent * [self.across.pitch, self.down.pitch])

    @cached_property
    def seen_aspect(self) -> float:
        width, height = self.cell_size
        return float(width / height)

    @property
    def cell_aspect(self) -> float:
        return layouts.true_cell_aspect(self.layout, self.seen_aspect)

    @property
    def is_common(self) -> bool:
        return layouts.is_common(self.layout, half_cut=self.cell_aspect != 1)

    @property
    def foreshortening(self) -> float:
        return layouts.foreshortening(self.seen_aspect, self.cell_aspect)

    @property
    def is_mini(self) -> bool:
        return self.layout.sides in layouts.MINI_SIDES

    @property
    def confidence(self) -> float:
        """The weaker axis's evidence, less for each assumption. It ranks lattices, but is no probability."""
        factor = 1.0 if self.is_common or self.is_mini else _UNUSUAL_FACTOR
        if self.inferred_sides:
            factor *= _INFERRED_FACTOR
        return factor * min(each.evidence for each in self.divisions)


def fit_lattice(picture: Picture, outline: Floats, given: Layout | None = None) -> Lattice | None:
    """Return the lattice that the lines within an outline support best, or None if they support none.

    A `given` layout needs less evidence than others, but loses to one that the picture clearly shows.
    """
    warp = straighten(picture, Warp.of(outline))
    canvas = render(picture, warp)
    profiles = [profile_of(canvas, axis) for axis in (0, 1)]
    extent = warp.extent
    aspect = float(extent[0] / extent[1])

    @cache
    def division(axis: int, count: int) -> Division | None:
        if not layouts.MIN_CELLS_A_SIDE <= count <= extent[axis] / _MIN_CELL_PX:
            return None
        divided = divide(profiles[axis], count)
        return divided if divided and _meets(divided, _FOR_GIVEN) else None

    def best_of(options: Iterable[Layout]) -> Lattice | None:
        best, best_score = None, -math.inf
        for layout in sorted(options, key=lambda each: -each.rows - each.cols):
            if _score_upper_bound(layout) < best_score:
                break
            # The shorter side has fewer counts to try, and rules out most of the other's.
            shorter = (1, layout.rows) if layout.rows < layout.cols else (0, layout.cols)
            if not layouts.suits_shape(layout, aspect) or not division(*shorter):
                continue
            if (down := division(1, layout.rows)) and (across := division(0, layout.cols)):
                lattice = Lattice(warp, across, down)
                if _is_credible(lattice, given) and (score := _score(lattice, given)) > best_score:
                    best, best_score = lattice, score
        return best

    # Most photos clearly show a common layout, and then the others need not be measured.
    expected = layouts.expected(given)
    best = best_of(expected)
    if best and best.confidence >= HIGH_CONFIDENCE:
        return best
    return best_of([*expected, *layouts.ALL])


def even_lattice(outline: Floats, layout: Layout) -> Lattice:
    """Divide the outline evenly, without evidence, in the orientation that suits its shape."""
    warp = Warp.of(outline)
    fewer, more = (Division(np.linspace(0, 1, count + 1)) for count in layout.sides)
    options = (Lattice(warp, more, fewer), Lattice(warp, fewer, more))
    return min(options, key=lambda each: (not each.is_common, round(each.foreshortening, 1)))


def _meets(division: Division, thresholds: _Thresholds) -> bool:
    return (
        division.support >= thresholds.support
        and division.similarity >= thresholds.similarity
        and division.unevenness <= thresholds.unevenness
        and division.alternation <= _MAX_ALTERNATION
    )


def _thresholds_for(lattice: Lattice, given: Layout | None) -> _Thresholds | None:
    layout = lattice.layout
    if given and given.sides == layout.sides:
        return _FOR_GIVEN
    if lattice.is_common:
        is_head_on = lattice.foreshortening <= _FOR_COMMON.foreshortening
        return _FOR_COMMON if is_head_on else _FOR_SLANTED_COMMON
    if layouts.is_misread_as_half_cut(layout, lattice.cell_aspect):
        return None
    # The gaps between cells are about as dark in both directions. Much fainter lines are not gaps.
    shallower, deeper = sorted(each.depth for each in lattice.divisions)
    return _FOR_UNUSUAL if shallower >= _MIN_DEPTH_RATIO * deeper else None


def _is_credible(lattice: Lattice, given: Layout | None) -> bool:
    thresholds = _thresholds_for(lattice, given)
    if thresholds is None or lattice.foreshortening > thresholds.foreshortening:
        return False
    # Busbars run in one direction only, and in half-cut cells across the cut. Lines inside the cells in the
    # other direction are borders that this lattice has missed.
    across, down = lattice.divisions
    free_of_busbars = {1.0: (across, down), 0.5: (across,), 2.0: (down,)}[lattice.cell_aspect]
    is_clean = min(each.clutter for each in free_of_busbars) <= thresholds.clutter
    return is_clean and _meets(across, thresholds) and _meets(down, thresholds)


def _score(lattice: Lattice, given: Layout | None) -> float:
    lines = sum(each.seen_lines * (each.evidence - _BREAK_EVEN_EVIDENCE) for each in lattice.divisions)
    is_expected = lattice.is_common or (given is not None and given.sides == lattice.layout.sides)
    return (
        lines + _COMMON_LAYOUT_BONUS * is_expected - _FORESHORTENING_COST * math.log(lattice.foreshortening)
    )


def _score_upper_bound(layout: Layout) -> float:
    return (layout.rows + layout.cols - 2) * (1 - _BREAK_EVEN_EVIDENCE) + _COMMON_LAYOUT_BONUS
