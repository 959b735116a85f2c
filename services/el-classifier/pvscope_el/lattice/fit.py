"""Fits a lattice of cells inside an outline, and weighs the evidence for it."""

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

MIN_CELL_PX = 7
HIGH_CONFIDENCE = 0.9
MAX_ALTERNATION = 0.3
MIN_DEPTH_RATIO = 0.3
# Each border seen adds its evidence less this, so a finer lattice wins only if its extra lines are there.
BREAK_EVEN_EVIDENCE = 0.6
COMMON_LAYOUT_BONUS = 2.0
FORESHORTENING_COST = 4.0
# The share of the confidence that is left if the layout is unusual, or some cells had to be inferred.
UNUSUAL_TRUST, INFERRED_TRUST = 0.8, 0.7


@dataclass(frozen=True)
class Standard:
    """The evidence that each axis of a lattice must give. See `Division` for the measures."""

    support: float
    likeness: float
    clutter: float
    unevenness: float
    foreshortening: float


FOR_GIVEN_LAYOUT = Standard(support=0.45, likeness=0.55, clutter=0.6, unevenness=0.2, foreshortening=1.8)
FOR_COMMON_LAYOUT = Standard(support=0.55, likeness=0.7, clutter=0.45, unevenness=0.14, foreshortening=1.25)
FOR_SLANTED_COMMON_LAYOUT = replace(
    FOR_COMMON_LAYOUT, support=0.85, likeness=0.8, foreshortening=layouts.MAX_FORESHORTENING
)
FOR_OTHER_LAYOUT = Standard(support=0.85, likeness=0.8, clutter=0.25, unevenness=0.12, foreshortening=1.35)


@dataclass(frozen=True)
class Lattice:
    """A frame, divided `across` into columns and `down` into rows.

    `inferred_sides` names the sides on which dark cells were added to the lit ones.
    """

    frame: Warp
    across: Division
    down: Division
    inferred_sides: tuple[str, ...] = ()
    bands: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """Where `band_beside` keeps what it has rendered, since several checks ask for each."""

    @property
    def divisions(self) -> tuple[Division, Division]:
        return self.across, self.down

    @property
    def layout(self) -> Layout:
        return Layout(self.down.count, self.across.count)

    @cached_property
    def crossings(self) -> Floats:
        return self.frame.mesh(self.across.lines, self.down.lines)

    @property
    def corners(self) -> Floats:
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @cached_property
    def cell_size(self) -> Floats:
        """A cell's width and height in working pixels."""
        return np.asarray(self.frame.extent * [self.across.pitch, self.down.pitch])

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
        """The weaker axis's evidence, discounted for what was assumed. It ranks, but is no probability."""
        trust = 1.0 if self.is_common or self.is_mini else UNUSUAL_TRUST
        if self.inferred_sides:
            trust *= INFERRED_TRUST
        return trust * min(each.evidence for each in self.divisions)


def fit_lattice(picture: Picture, outline: Floats, wanted: Layout | None = None) -> Lattice | None:
    """The lattice that the lines within an outline bear out best, or None if they bear out none.

    A `wanted` layout needs less evidence than others, but loses to one that the picture plainly shows.
    """
    frame = straighten(picture, Warp.of(outline))
    canvas = render(picture, frame)
    profiles = [profile_of(canvas, axis) for axis in (0, 1)]
    extent = frame.extent
    aspect = float(extent[0] / extent[1])

    @cache
    def division(axis: int, count: int) -> Division | None:
        if not layouts.MIN_CELLS_A_SIDE <= count <= extent[axis] / MIN_CELL_PX:
            return None
        divided = divide(profiles[axis], count)
        return divided if divided and _meets(divided, FOR_GIVEN_LAYOUT) else None

    def best_of(options: Iterable[Layout]) -> Lattice | None:
        best, best_score = None, -math.inf
        for layout in sorted(options, key=lambda each: -each.rows - each.cols):
            if _highest_score(layout) < best_score:
                break
            # The shorter side has fewer counts to try, and rules out most of the other's.
            shorter = (1, layout.rows) if layout.rows < layout.cols else (0, layout.cols)
            if not layouts.suits_shape(layout, aspect) or not division(*shorter):
                continue
            if (down := division(1, layout.rows)) and (across := division(0, layout.cols)):
                lattice = Lattice(frame, across, down)
                if _is_credible(lattice, wanted) and (score := _score(lattice, wanted)) > best_score:
                    best, best_score = lattice, score
        return best

    # Most photos show a common layout plainly, and then the others need not be measured.
    expected = layouts.expected(wanted)
    best = best_of(expected)
    if best and best.confidence >= HIGH_CONFIDENCE:
        return best
    return best_of([*expected, *layouts.ALL])


def even_lattice(outline: Floats, layout: Layout) -> Lattice:
    """The outline divided evenly, on no evidence, in the orientation that suits its shape."""
    frame = Warp.of(outline)
    fewer, more = (Division(np.linspace(0, 1, count + 1)) for count in layout.sides)
    options = (Lattice(frame, more, fewer), Lattice(frame, fewer, more))
    return min(options, key=lambda each: (not each.is_common, round(each.foreshortening, 1)))


def _meets(division: Division, standard: Standard) -> bool:
    return (
        division.support >= standard.support
        and division.likeness >= standard.likeness
        and division.unevenness <= standard.unevenness
        and division.alternation <= MAX_ALTERNATION
    )


def _standard_for(lattice: Lattice, wanted: Layout | None) -> Standard | None:
    layout = lattice.layout
    if wanted and wanted.sides == layout.sides:
        return FOR_GIVEN_LAYOUT
    if lattice.is_common:
        is_head_on = lattice.foreshortening <= FOR_COMMON_LAYOUT.foreshortening
        return FOR_COMMON_LAYOUT if is_head_on else FOR_SLANTED_COMMON_LAYOUT
    if layouts.is_misread_as_half_cut(layout, lattice.cell_aspect):
        return None
    # The gaps between cells are alike both ways; a faint line one way is something else.
    shallower, deeper = sorted(each.depth for each in lattice.divisions)
    return FOR_OTHER_LAYOUT if shallower >= MIN_DEPTH_RATIO * deeper else None


def _is_credible(lattice: Lattice, wanted: Layout | None) -> bool:
    standard = _standard_for(lattice, wanted)
    if standard is None or lattice.foreshortening > standard.foreshortening:
        return False
    # Busbars run one way only, and across the cut of half-cut cells. Lines inside the cells the other
    # way are borders that this lattice has missed.
    across, down = lattice.divisions
    free_of_busbars = {1.0: (across, down), 0.5: (across,), 2.0: (down,)}[lattice.cell_aspect]
    is_clean = min(each.clutter for each in free_of_busbars) <= standard.clutter
    return is_clean and _meets(across, standard) and _meets(down, standard)


def _score(lattice: Lattice, wanted: Layout | None) -> float:
    lines = sum(each.seen_lines * (each.evidence - BREAK_EVEN_EVIDENCE) for each in lattice.divisions)
    is_expected = lattice.is_common or (wanted is not None and wanted.sides == lattice.layout.sides)
    return lines + COMMON_LAYOUT_BONUS * is_expected - FORESHORTENING_COST * math.log(lattice.foreshortening)


def _highest_score(layout: Layout) -> float:
    return (layout.rows + layout.cols - 2) * (1 - BREAK_EVEN_EVIDENCE) + COMMON_LAYOUT_BONUS
