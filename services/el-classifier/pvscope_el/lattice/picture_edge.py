"""How a lattice lies against the edge of the picture: clear of it, cropped to it, or cut by it."""

import numpy as np

from pvscope_el.lattice.arrays import median
from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.picture import Picture
from pvscope_el.lattice.surroundings import (
    MAX_END_LEVEL,
    MAX_GAP_LEVEL,
    THIN_STRIP,
    Side,
    band_beside,
)

TOUCHING_PX = 2.5
TIGHT_CROP_CELLS, EXACT_CROP_CELLS = 0.4, 0.06


def margin(picture: Picture, lattice: Lattice, side: Side) -> float:
    """How far, in working pixels, most of a side lies inside the picture's edge."""
    points = np.take(lattice.crossings, 0 if side.outward < 0 else -1, axis=1 - side.axis)
    return median(picture.clearance(points))


def runs_off(picture: Picture, lattice: Lattice, side: Side) -> bool:
    """Whether the light goes on from a side to the picture's edge, so that the module's end is not seen."""
    room = margin(picture, lattice, side) / float(lattice.cell_size[side.axis])
    if room > 1 or room < -0.5:
        return room < 0
    band = band_beside(picture, lattice, side)
    last = room - THIN_STRIP - 1.5 / float(lattice.cell_size[side.axis])
    has_gap = last > 2 * THIN_STRIP and band.has_strip_under(MAX_GAP_LEVEL, THIN_STRIP, last)
    return not has_gap and band.level(last, last + THIN_STRIP) > MAX_END_LEVEL


def touches_edge(picture: Picture, lattice: Lattice) -> bool:
    return any(
        margin(picture, lattice, side) < TOUCHING_PX or runs_off(picture, lattice, side) for side in Side
    )


def is_tightly_cropped(picture: Picture, lattice: Lattice) -> bool:
    """Whether the picture was cropped to the module: to a narrow dark margin, or to its cells all round."""
    margins = [margin(picture, lattice, side) / lattice.cell_size.max() for side in Side]
    if max(margins) < EXACT_CROP_CELLS:
        return True
    return max(margins) < TIGHT_CROP_CELLS and not any(runs_off(picture, lattice, side) for side in Side)


def overhang(picture: Picture, lattice: Lattice) -> float:
    """How far the lattice reaches out of the picture, in cells."""
    return float(-picture.clearance(lattice.crossings).min() / lattice.cell_size.max())
