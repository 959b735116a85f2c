"""Examines what lies beyond a lattice's sides: darkness, a neighbour, more cells, or the picture's edge."""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from pvscope_el.lattice.fit import Lattice
from pvscope_el.lattice.picture import Flags, Floats, Picture, median, robust_std, sample, smooth
from pvscope_el.lattice.warp import LOG_FLOOR, render_window

MIN_LINE_SIGMAS = 4.0  # faint borders count as visible from this many standard deviations
MIN_LOG_CONTRAST = 0.004  # the faintest change of log brightness that counts
TOUCHING_PX = 2.5  # a side this near to the picture's edge touches it
# Levels are the brightness beyond a side, as a share of that within it.
MIN_LIT_LEVEL = 0.6
_MIN_DIM_CELL_LEVEL = 0.15
_MIN_END_DROP = 0.3
_MAX_END_LEVEL = 0.8
_MAX_GAP_LEVEL = 0.65  # a strip this dark, against what follows it, is the gap to a neighbour
_MIN_END_BRIGHTNESS = 0.13  # of the outermost cells themselves, on the picture's scale

_BAND_CELL_PX = 56  # the size of a cell in a rendered band
_LINE_FLANK_PX = 3
_THIN_STRIP = 0.04  # in cells
_TIGHT_CROP_CELLS, _EXACT_CROP_CELLS = 0.4, 0.06  # the widest margins of the two kinds of crop


class Side(Enum):
    """A side of a lattice: the axis that it bounds (0 across, 1 down), and the sign of outward along it."""

    LEFT = (0, -1)
    RIGHT = (0, 1)
    TOP = (1, -1)
    BOTTOM = (1, 1)

    def __init__(self, axis: int, outward: int) -> None:
        self.axis = axis
        self.outward = outward


@dataclass(frozen=True)
class Band:
    """A rectified strip along one side of a lattice, in log brightness.

    Its rows run outward, at `distances` in cells from the side, which are negative inside the lattice.
    `lines` are the columns at which the lattice's borders meet the side.
    """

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
        """The brightness of the lattice's outermost cells."""
        return float(self._row_brightness[self._between(-0.8, -0.2)].mean())

    def level(self, near: float, far: float) -> float:
        """Return the brightness between two distances, as a share of that of the outermost cells."""
        return float(self._row_brightness[self._between(near, far)].mean() / max(self.inside, LOG_FLOOR))

    def line_sigmas(self, near: float, far: float) -> float:
        """Return by how many standard deviations the borders still show between two distances."""
        rows = self.pixels[self._between(near, far)]
        profile = np.pad(smooth(rows.mean(axis=0), 0.8), _LINE_FLANK_PX, mode="edge")
        flanks = (profile[: -2 * _LINE_FLANK_PX] + profile[2 * _LINE_FLANK_PX :]) / 2
        depths = flanks - profile[_LINE_FLANK_PX:-_LINE_FLANK_PX]
        noise = max(robust_std(depths) / np.sqrt(len(self.lines)), MIN_LOG_CONTRAST / MIN_LINE_SIGMAS)
        return float(np.median(sample(depths, self.lines)) / noise)

    def step(self, near: float, far: float) -> float:
        """Return the sharpest change of log brightness, along the whole side, between two distances."""
        profile = smooth(np.median(self.pixels, axis=1), 1.0)
        slopes = np.gradient(profile)
        sudden = np.abs(slopes - smooth(slopes, _BAND_CELL_PX / 8))
        return float(sudden[self._between(near, far)].max())

    def has_strip_under(self, level: float, near: float, far: float) -> bool:
        """Return whether any thin strip between two distances is darker than `level`."""
        return any(self.level(at, at + _THIN_STRIP) < level for at in np.arange(near, far, _THIN_STRIP / 2))

    @property
    def is_end(self) -> bool:
        """Whether the outermost cells are lit, and darkness or a gap follows them."""
        return self.inside > _MIN_END_BRIGHTNESS and self.has_strip_under(_MAX_END_LEVEL, 0.0, 0.3)

    @property
    def is_sharp_end(self) -> bool:
        """Whether the light reaches up to the side and stops there."""
        beyond = max(self.level(0.1, 0.3), self.level(0.3, 0.6))
        return beyond < MIN_LIT_LEVEL and self.level(-0.12, -0.04) > beyond + _MIN_END_DROP

    @property
    def holds_more_cells(self) -> bool:
        """Whether lit cells in line with the lattice's own follow, with no gap between."""
        level = self.level(0.3, 0.9)
        has_gap = max(self.level(0.03, 0.07), self.level(0.07, 0.13)) < _MAX_GAP_LEVEL * level
        return level > _MIN_DIM_CELL_LEVEL and not has_gap and self.line_sigmas(0.3, 0.9) > MIN_LINE_SIGMAS


def band_beside(picture: Picture, lattice: Lattice, side: Side, cells: float = 1.0) -> Band:
    """Return the band from one cell inside a side to `cells` outside it. The lattice caches it."""
    if (side, cells) not in lattice.bands:
        lattice.bands[side, cells] = _render_band(picture, lattice, side, cells)
    return lattice.bands[side, cells]


def extend_lattice(lattice: Lattice, side: Side, cells: int) -> Lattice:
    """Return the lattice with more cells, of the same size, on one side."""
    division = lattice.divisions[side.axis]
    edge = division.lines[0 if side.outward < 0 else -1]
    added = edge + side.outward * division.pitch * np.arange(1, cells + 1)
    longer = replace(division, lines=np.sort(np.concatenate([division.lines, added])))
    return replace(lattice, down=longer) if side.axis else replace(lattice, across=longer)


def margin(picture: Picture, lattice: Lattice, side: Side) -> float:
    """Return the median distance, in working pixels, by which a side lies inside the picture's edge."""
    points = np.take(lattice.crossings, 0 if side.outward < 0 else -1, axis=1 - side.axis)
    return median(picture.clearance(points))


def runs_off(picture: Picture, lattice: Lattice, side: Side) -> bool:
    """Return whether the light goes on from a side to the picture's edge, hiding where the module ends."""
    room = margin(picture, lattice, side) / float(lattice.cell_size[side.axis])
    if room > 1 or room < -0.5:
        return room < 0
    band = band_beside(picture, lattice, side)
    last = room - _THIN_STRIP - 1.5 / float(lattice.cell_size[side.axis])
    has_gap = last > 2 * _THIN_STRIP and band.has_strip_under(_MAX_GAP_LEVEL, _THIN_STRIP, last)
    return not has_gap and band.level(last, last + _THIN_STRIP) > _MAX_END_LEVEL


def touches_edge(picture: Picture, lattice: Lattice) -> bool:
    return any(
        margin(picture, lattice, side) < TOUCHING_PX or runs_off(picture, lattice, side) for side in Side
    )


def is_tightly_cropped(picture: Picture, lattice: Lattice) -> bool:
    """Return whether the picture is cropped to the module: to a narrow dark margin, or to its very cells."""
    margins = [margin(picture, lattice, side) / lattice.cell_size.max() for side in Side]
    if max(margins) < _EXACT_CROP_CELLS:
        return True
    return max(margins) < _TIGHT_CROP_CELLS and not any(runs_off(picture, lattice, side) for side in Side)


def overhang(picture: Picture, lattice: Lattice) -> float:
    """Return how far the lattice reaches out of the picture, in cells."""
    return float(-picture.clearance(lattice.crossings).min() / lattice.cell_size.max())


def _render_band(picture: Picture, lattice: Lattice, side: Side, cells: float) -> Band:
    crossed, followed = lattice.divisions[side.axis], lattice.divisions[1 - side.axis]
    edge = float(crossed.lines[0 if side.outward < 0 else -1])
    near, far = (edge + side.outward * crossed.pitch * reach for reach in (-1, cells))
    spans = [(min(near, far), max(near, far)), (float(followed.lines[0]), float(followed.lines[-1]))]
    scale = _BAND_CELL_PX / float(lattice.cell_size.min())
    canvas = render_window(picture, lattice.warp, spans[side.axis], spans[1 - side.axis], scale)
    along = canvas.coordinates(1 - side.axis)
    return Band(
        pixels=canvas.pixels if side.axis else canvas.pixels.T,
        distances=(canvas.coordinates(side.axis) - edge) * side.outward / crossed.pitch,
        lines=np.interp(followed.lines[1:-1], along, np.arange(len(along))),
    )
