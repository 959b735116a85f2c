"""Along one axis of a straightened module: how well does the picture bear out a given number of cells?"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter1d

from pvscope_el.lattice.arrays import Flags, Floats, peak_position, sample, smooth, spread
from pvscope_el.lattice.frame import LOG_FLOOR, MARGIN, Canvas

STRIPS = 32
TRIMMED_STRIPS = 5
UNLIT_SHARE = 0.22
EDGE_SEARCH = 0.8 * MARGIN

# All in cells. A border is a valley of one of these half-widths; only mini-modules have the widest.
VALLEY_HALF_WIDTHS = (0.025, 0.05)
WIDE_VALLEY_HALF_WIDTH, MAX_CELLS_WITH_WIDE_GAPS = 0.13, 4
SNAP = 0.03
INTERIOR = np.linspace(0.24, 0.76, 60)

# A line counts in full once it stands this far above the noise and is this deep beside the deeper ones.
CLEAR_SIGMAS = 3.5
CLEAR_SHARE_OF_DEEP = 0.35
MIN_DEPTH = 0.002

# Uneven spacing that is tried, in module lengths: what is left of perspective, and a lens's squeeze.
SKEWS = np.linspace(-0.012, 0.012, 9)
SQUEEZES = np.linspace(-0.012, 0.024, 13)
MIDDLE_GAPS = (0.0, 0.005, 0.01, 0.015, 0.02, 0.028)
MIN_CELLS_WITH_MIDDLE_GAP = 12
UNEVENNESS_COST = 5.0


@dataclass(frozen=True)
class Profile:
    """Log brightness across the lines, averaged along them. Positions are in canvas pixels."""

    values: Floats
    noise: Floats
    lit: Flags
    start: float
    stop: float
    coordinates: Floats


@dataclass(frozen=True)
class Division:
    """An axis divided into cells, with the evidence for it.

    `support` is the share of the lit inner borders that show as dark lines. `clutter` is the depth of
    lines inside the cells (busbars) over that of the borders. `alternation` is high if a cell resembles
    the next but one more than the next, as when a busbar is taken for a border.
    """

    lines: Floats
    support: float
    seen_lines: int
    clutter: float
    alternation: float
    depth: float
    significance: float

    @property
    def count(self) -> int:
        return len(self.lines) - 1


def profile_of(canvas: Canvas, axis: int) -> Profile:
    strips = canvas.strips(axis, STRIPS)
    # Trimming the slopes keeps what runs the whole length, and drops cracks and cut corners.
    slopes = np.diff(smooth(strips, 0.8), axis=1, prepend=strips[:, :1])
    values = _integrate(np.sort(slopes, axis=0)[TRIMMED_STRIPS:-TRIMMED_STRIPS].mean(axis=0))
    halves = [np.sort(slopes[first::2], axis=0)[2:-2].mean(axis=0) for first in (0, 1)]
    brightness = np.exp(np.percentile(strips, 80, axis=0)) - LOG_FLOOR
    coordinates = canvas.coordinates(axis)
    edge_values = np.log(np.maximum(np.exp(strips).mean(axis=0), LOG_FLOOR))
    start = _lit_edge(edge_values, coordinates)
    stop = len(values) - 1 - _lit_edge(edge_values[::-1], coordinates)
    lit = brightness > UNLIT_SHARE * np.percentile(brightness, 80)
    return Profile(values, _integrate(halves[0] - halves[1]) / 2, lit, start, stop, coordinates)


def _integrate(slopes: Floats) -> Floats:
    return np.cumsum(slopes, dtype=np.float64)


def _lit_edge(values: Floats, coordinates: Floats) -> float:
    """The steepest rise to a new height near the outline. The far flank of a busbar reaches no new height."""
    first, outline, last = np.searchsorted(coordinates, [-EDGE_SEARCH, 0, EDGE_SEARCH])
    darkest = first + int(np.argmin(values[first:outline]))
    heights = np.maximum.accumulate(np.exp(values[darkest:last]))
    rise = np.gradient(smooth(heights, 1.0))
    if heights[-1] < 1.1 * heights[0]:
        return float(outline) - 0.5
    nearness = 1 - 0.6 * np.abs(coordinates[darkest:last]) / EDGE_SEARCH
    return float(darkest) + peak_position(rise * nearness)


def divide(profile: Profile, count: int) -> Division:
    pitch = (profile.stop - profile.start) / count
    depths, noise = _valleys(profile, pitch, count)
    floor = max(CLEAR_SIGMAS * noise, MIN_DEPTH)
    expected = _best_spacing(profile, depths, floor, count)
    inner = np.array([_snap(depths, position, pitch) for position in expected])
    flanks = inner[:, None] + pitch * np.array([-0.35, -0.2, 0.2, 0.35])
    lit_flanks = sample(profile.lit.astype(np.float64), flanks) > 0.5
    seen = lit_flanks[:, :2].any(axis=1) & lit_flanks[:, 2:].any(axis=1)
    found = sample(depths, inner)
    lines = np.concatenate(
        [[profile.start], np.where(seen & (found > floor / 2), inner, expected), [profile.stop]]
    )
    coordinates = sample(profile.coordinates, lines)
    if not seen.any():
        return Division(coordinates, 0.0, 0, np.inf, 0.0, 0.0, 0.0)
    clear = max(floor, CLEAR_SHARE_OF_DEEP * float(np.percentile(found[seen], 75)))
    depth = max(float(np.median(found[seen])), 1e-6)
    lit_cells = sample(profile.lit.astype(np.float64), _within_cells(lines, INTERIOR)).mean(axis=1) > 0.5
    inside = sample(depths, _within_cells(lines, INTERIOR)).max(axis=1)[lit_cells]
    return Division(
        lines=coordinates,
        support=float(np.clip(found[seen] / clear, 0, 1).mean()),
        seen_lines=int(seen.sum()),
        clutter=float(np.median(inside)) / depth if len(inside) else np.inf,
        alternation=_alternation(depths, lines),
        depth=depth,
        significance=depth / max(noise, 1e-6),
    )


def _valleys(profile: Profile, pitch: float, count: int) -> tuple[Floats, float]:
    """How far each position lies below both of its sides, and what noise alone gives."""
    half_widths = list(VALLEY_HALF_WIDTHS)
    if count <= MAX_CELLS_WITH_WIDE_GAPS:
        half_widths.append(WIDE_VALLEY_HALF_WIDTH)
    reaches = sorted({max(3 + 2 * order, round(share * pitch)) for order, share in enumerate(half_widths)})
    depths = []
    for reach in reaches:
        values = np.pad(smooth(profile.values, reach / 5), reach, mode="edge")
        depths.append(np.minimum(values[: -2 * reach], values[2 * reach :]) - values[reach:-reach])
    reach = reaches[1]
    noise = smooth(profile.noise, reach / 5)
    differences = (noise[reach:] - noise[:-reach])[profile.lit[reach:]]
    return np.max(depths, axis=0), spread(differences) if len(differences) else np.inf


def _best_spacing(profile: Profile, depths: Floats, floor: float, count: int) -> Floats:
    """The inner borders of the smoothly spaced comb that meets the most dark lines."""
    length = profile.stop - profile.start
    even = np.arange(1, count) / count
    centred = 2 * even - 1
    has_middle = count >= MIN_CELLS_WITH_MIDDLE_GAP and count % 2 == 0
    trials = _TRIALS if has_middle else _TRIALS[_TRIALS[:, 2] == 0]
    shapes = np.array(
        [1 - centred**2, 2.6 * centred * (1 - centred**2), (np.sign(centred.round(9)) - centred) / 2]
    )
    combs = profile.start + length * (even + trials @ shapes)
    scale = max(floor, 0.5 * float(np.percentile(depths, 97)))
    hits = smooth(np.tanh(maximum_filter1d(np.maximum(depths, 0), 3) / scale), 1.0)
    scores = hits[np.rint(combs).astype(int)].mean(axis=1) - UNEVENNESS_COST * np.abs(trials).sum(axis=1)
    return np.asarray(combs[np.argmax(scores)])


_TRIALS = np.array(list(product(SKEWS, SQUEEZES, MIDDLE_GAPS)))


def _snap(depths: Floats, position: float, pitch: float) -> float:
    reach = max(2, round(SNAP * pitch))
    first = round(position) - reach
    return first + peak_position(depths[first : first + 2 * reach + 1])


def _within_cells(lines: Floats, shares: Floats) -> Floats:
    return np.asarray(lines[:-1, None] + np.diff(lines)[:, None] * shares)


def _alternation(depths: Floats, lines: Floats) -> float:
    if len(lines) < 5:
        return 0.0
    pitch = float(np.mean(np.diff(lines)))
    marks = smooth(np.maximum(depths, 0), max(1.0, 0.02 * pitch))
    cells = sample(marks, _within_cells(lines, np.linspace(0.12, 0.88, 48)))
    # The pattern that flips from cell to cell, measured against the borders' own depth.
    flipping = np.median(cells[::2], axis=0) - np.median(cells[1::2], axis=0)
    return float(np.abs(flipping).max() / max(float(np.median(sample(marks, lines[1:-1]))), 1e-6))
