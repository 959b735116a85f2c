"""Fits a lattice of cells inside an outline, and weighs the evidence for it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pvscope_el.grid import Layout
from pvscope_el.lattice import layouts
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.frame import Frame, render, straighten
from pvscope_el.lattice.lines import Division, Profile, divide, profile_of
from pvscope_el.lattice.picture import Picture

MIN_CELL_PX = 7
MIN_SUPPORT = 0.78
# Each border seen adds its support less this, so a finer lattice wins only if its extra lines are there.
BREAK_EVEN_SUPPORT = 0.65
MAX_CLUTTER = 0.6
MAX_ALTERNATION = 0.5
COMMON_LAYOUT_BONUS = 1.5
FORESHORTENING_COST = 4.0
MAX_UNCOMMON_FORESHORTENING = 1.3


@dataclass(frozen=True)
class Lattice:
    """A frame, divided `across` into columns and `down` into rows."""

    frame: Frame
    across: Division
    down: Division
    notes: tuple[str, ...] = ()

    @property
    def layout(self) -> Layout:
        return Layout(self.down.count, self.across.count)

    @cached_property
    def crossings(self) -> Floats:
        return self.frame.mesh(self.across.lines, self.down.lines)

    @property
    def corners(self) -> Floats:
        return self.crossings[[0, 0, -1, -1], [0, -1, -1, 0]]

    @property
    def cell_size(self) -> Floats:
        """A cell's width and height in working pixels."""
        shares = [(each.lines[-1] - each.lines[0]) / each.count for each in (self.across, self.down)]
        return np.asarray(self.frame.extent * shares)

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
    def support(self) -> float:
        return min(self.across.support, self.down.support)


@dataclass(frozen=True)
class Survey:
    """A straightened outline with its two brightness profiles: all that choosing a layout needs."""

    frame: Frame
    across: Profile
    down: Profile

    def lattice(self, layout: Layout) -> Lattice:
        return Lattice(self.frame, divide(self.across, layout.cols), divide(self.down, layout.rows))


def survey(picture: Picture, outline: Floats) -> Survey:
    frame = straighten(picture, Frame.of(outline))
    canvas = render(picture, frame)
    return Survey(frame, profile_of(canvas, 0), profile_of(canvas, 1))


def best_lattice(surveyed: Survey) -> Lattice | None:
    """The layout that the lines bear out best, or None if they bear out none."""
    width, height = surveyed.frame.extent
    columns = _supported_divisions(surveyed.across, width)
    rows = _supported_divisions(surveyed.down, height) if columns else []
    candidates = (Lattice(surveyed.frame, across, down) for across, down in product(columns, rows))
    return max(filter(_is_credible, candidates), key=_score, default=None)


def _supported_divisions(profile: Profile, length_px: float) -> list[Division]:
    most = min(layouts.MAX_CELLS_A_SIDE, int(length_px / MIN_CELL_PX))
    divisions = (divide(profile, count) for count in range(layouts.MIN_CELLS_A_SIDE, most + 1))
    return [each for each in divisions if each.support >= MIN_SUPPORT]


def _is_credible(lattice: Lattice) -> bool:
    across, down = lattice.across, lattice.down
    most_slant = layouts.MAX_FORESHORTENING if lattice.is_common else MAX_UNCOMMON_FORESHORTENING
    if across.count * down.count > layouts.MAX_CELLS or lattice.foreshortening > most_slant:
        return False
    if not lattice.is_common and max(across.alternation, down.alternation) > MAX_ALTERNATION:
        return False
    # Busbars run one way only, and across the cut of half-cut cells. Lines inside the cells the other
    # way are borders that this lattice has missed.
    free_of_busbars = {1.0: (across, down), 0.5: (across,), 2.0: (down,)}[lattice.cell_aspect]
    return min(each.clutter for each in free_of_busbars) <= MAX_CLUTTER


def _score(lattice: Lattice) -> float:
    lines = sum(
        each.seen_lines * (each.support - BREAK_EVEN_SUPPORT) for each in (lattice.across, lattice.down)
    )
    slant = FORESHORTENING_COST * math.log(lattice.foreshortening)
    return lines + COMMON_LAYOUT_BONUS * lattice.is_common - slant
