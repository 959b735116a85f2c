"""From an outline to lattices of the right extent: an outline can miss cells, or hold two modules."""

import cv2
import numpy as np

from pvscope_el.grid import Layout
from pvscope_el.lattice import dark_cells, layouts
from pvscope_el.lattice.arrays import Floats
from pvscope_el.lattice.fit import Lattice, fit_lattice
from pvscope_el.lattice.outline import (
    order_corners,
    thresholds,
)
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.picture_edge import margin, runs_off
from pvscope_el.lattice.surroundings import (
    Side,
    band_beside,
    extended,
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
            wider = extended(wider, side, 1)
        grown = _fit_to_its_ends(picture, order_corners(wider.corners), wanted, steps - 1)
        if grown:
            return grown
    # Dim cells that could not be fitted are left to `dark_cells`, which makes nothing of a common layout.
    if any(
        lattice.is_common or bands[side].level(0.3, 0.9) > dark_cells.MAX_DARK_LEVEL for side in open_sides
    ):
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
    is_dark = (overview < thresholds(overview)[0]).astype(np.uint8)
    background = cv2.erode(is_dark, np.ones((BACKGROUND_PX, BACKGROUND_PX), np.uint8)) > 0
    if background.mean() < MIN_BACKGROUND_SHARE:
        return False
    structure = np.abs(cv2.GaussianBlur(overview, (0, 0), 1.5) - cv2.GaussianBlur(overview, (0, 0), 3))
    return bool(np.median(structure[background]) > MAX_STRUCTURE + STRUCTURE_FROM_NOISE * picture.noise)
