"""What lies beyond each side of a lattice: darkness, a neighbour, or more cells of the same module.

How a lattice lies against the edge of the picture: clear of it, cropped to it, or cut by it.
"""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.picture import Flags, Floats, Picture, median, robust_std, sample, smooth
from pvscope_el.lattice.warp import LOG_FLOOR, render_window

BAND_CELL_PX = 56
LINE_FLANK_PX = 3
MIN_LINE_SIGMAS = 4.0
MIN_LOG_CONTRAST = 0.004
# Brightness beyond a side, as a share of that within it.
MIN_DIM_CELL_LEVEL = 0.15
MIN_LIT_LEVEL = 0.6
MIN_END_DROP = 0.3
MAX_END_LEVEL = 0.8
MIN_END_BRIGHTNESS = 0.13
THIN_STRIP = 0.04
# A strip beside the lattice that is this much darker than what follows is the gap to a neighbour.
MAX_GAP_LEVEL = 0.65


class Side(Enum):
    """The axis that a side bounds (0 across, 1 down), and which way is outward along it."""

    LEFT = (0, -1)
    RIGHT = (0, 1)
    TOP = (1, -1)
    BOTTOM = (1, 1)

    def __init__(self, axis: int, outward: int) -> None:
        self.axis = axis
        self.outward = outward


@dataclass(frozen=True)
class Band:
    """Log brightness beside a side. Rows run outward, at `distances` in cells; `lines` index the columns."""

    pixels: Floats
    distances: Floats
    lines: Floats

    def _between(self, near: float, far: float) -> Flags:
        return (self.distances >= near) & (self.distances <= far)

    @cached_property
    def _row_brightness(self) -> Floats:
        return np.exp(self.pixels).mean(axis=1) - LOG_FLOOR

    @cached_property
    def inside(self) -> float:
        """The brightness of the lattice's own last cells."""
        return float(self._row_brightness[self._between(-0.8, -0.2)].mean())

    def level(self, near: float, far: float) -> float:
        """The brightness between two distances, as a share of that of the lattice's own last cells."""
        return float(self._row_brightness[self._between(near, far)].mean() / max(self.inside, LOG_FLOOR))

    def line_sigmas(self, near: float, far: float) -> float:
        """How far above chance the lattice's lines go on between two distances."""
        rows = self.pixels[self._between(near, far)]
        profile = np.pad(smooth(rows.mean(axis=0), 0.8), LINE_FLANK_PX, mode="edge")
        flanks = (profile[: -2 * LINE_FLANK_PX] + profile[2 * LINE_FLANK_PX :]) / 2
        depths = flanks - profile[LINE_FLANK_PX:-LINE_FLANK_PX]
        noise = max(robust_std(depths) / np.sqrt(len(self.lines)), MIN_LOG_CONTRAST / MIN_LINE_SIGMAS)
        return float(np.median(sample(depths, self.lines)) / noise)

    def step(self, near: float, far: float) -> float:
        """The sharpest change of log brightness, along the whole side, between two distances."""
        profile = smooth(np.median(self.pixels, axis=1), 1.0)
        slopes = np.gradient(profile)
        sudden = np.abs(slopes - smooth(slopes, BAND_CELL_PX / 8))
        return float(sudden[self._between(near, far)].max())

    def has_strip_under(self, level: float, near: float, far: float) -> bool:
        """Whether any thin strip between two distances is darker than this `level`."""
        return any(self.level(at, at + THIN_STRIP) < level for at in np.arange(near, far, THIN_STRIP / 2))

    @property
    def is_end(self) -> bool:
        """Whether the lattice's last cells are lit, and darkness or a gap follows them."""
        return self.inside > MIN_END_BRIGHTNESS and self.has_strip_under(MAX_END_LEVEL, 0.0, 0.3)

    @property
    def is_sharp_end(self) -> bool:
        """Whether the light reaches up to the side and stops there."""
        beyond = max(self.level(0.1, 0.3), self.level(0.3, 0.6))
        return beyond < MIN_LIT_LEVEL and self.level(-0.12, -0.04) > beyond + MIN_END_DROP

    @property
    def holds_more_cells(self) -> bool:
        """Whether lit cells in line with the lattice's own follow, with no gap between."""
        level = self.level(0.3, 0.9)
        has_gap = max(self.level(0.03, 0.07), self.level(0.07, 0.13)) < MAX_GAP_LEVEL * level
        return level > MIN_DIM_CELL_LEVEL and not has_gap and self.line_sigmas(0.3, 0.9) > MIN_LINE_SIGMAS


def band_beside(picture: Picture, lattice: Lattice, side: Side, cells: float = 1.0) -> Band:
    if (side, cells) not in lattice.bands:
        lattice.bands[side, cells] = _rendered_band(picture, lattice, side, cells)
    return lattice.bands[side, cells]


def _rendered_band(picture: Picture, lattice: Lattice, side: Side, cells: float) -> Band:
    crossed, followed = lattice.divisions[side.axis], lattice.divisions[1 - side.axis]
    edge = float(crossed.lines[0 if side.outward < 0 else -1])
    near, far = (edge + side.outward * crossed.pitch * reach for reach in (-1, cells))
    spans = [(min(near, far), max(near, far)), (float(followed.lines[0]), float(followed.lines[-1]))]
    scale = BAND_CELL_PX / float(lattice.cell_size.min())
    canvas = render_window(picture, lattice.frame, spans[side.axis], spans[1 - side.axis], scale)
    along = canvas.coordinates(1 - side.axis)
    return Band(
        pixels=canvas.pixels if side.axis else canvas.pixels.T,
        distances=(canvas.coordinates(side.axis) - edge) * side.outward / crossed.pitch,
        lines=np.interp(followed.lines[1:-1], along, np.arange(len(along))),
    )


def extend_lattice(lattice: Lattice, side: Side, cells: int) -> Lattice:
    """The lattice with more cells, of the same size, on one side."""
    division = lattice.divisions[side.axis]
    edge = division.lines[0 if side.outward < 0 else -1]
    added = edge + side.outward * division.pitch * np.arange(1, cells + 1)
    longer = replace(division, lines=np.sort(np.concatenate([division.lines, added])))
    return replace(lattice, down=longer) if side.axis else replace(lattice, across=longer)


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
