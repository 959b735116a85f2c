"""Finds the cell borders along one axis of a straightened module, and measures the evidence for them.

The module is first reduced to a brightness profile, in which borders are valleys. A comb of evenly spaced
lines is then fitted to it for a given number of cells.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from pvscope_el.lattice.picture import (
    Flags,
    Floats,
    correlation,
    median,
    peak_positions,
    quantile,
    robust_std,
    sample,
    smooth,
)
from pvscope_el.lattice.warp import LOG_FLOOR, MARGIN, Canvas

_STRIPS = 32
_TRIMMED_SHARE = 0.16  # the share of the strips that the trimmed mean drops at each extreme
_UNLIT_SHARE = 0.22  # a position is unlit under this share of the lit parts' brightness
_EDGE_SEARCH = 0.85 * MARGIN  # how far from the outline to look for the edge of the light
_MIN_EDGE_RISE = 1.1  # if the light rises by a smaller factor, the outline itself is the edge
_MAX_EDGES, _MIN_EDGE_STRENGTH = 3, 0.15
# A step from lit to dark cells is this change of log brightness, lasting for this share of the profile.
_MIN_STEP, _STEP_REACH = 0.5, 0.025

# Lengths in cells. A border is a valley of one of these half-widths; only mini-modules have the wide one.
_VALLEY_HALF_WIDTHS = (0.025, 0.05)
_WIDE_VALLEY_HALF_WIDTH, _MAX_CELLS_WITH_WIDE_GAPS = 0.13, 4
_SNAP = 0.03  # how far a line may move from the comb to a valley
_HALF_GAP = 0.008  # half of the gap between two cells
_END_WIDTHS = (0.89, 1.05)  # a lens can squeeze the last cell, but not widen it
_MIN_CELLS_TO_PREDICT_ENDS = 6
_FLANK = np.array([0.2, 0.35])  # a border counts as seen if the cells are lit this far to each side
_PATTERN_SAMPLES = 64
_INTERIOR = np.linspace(0.24, 0.76, 60)  # where a cell is sampled for clutter

# A line counts in full once it stands this far above the noise, and has this share of the deep lines' depth.
_CLEAR_SIGMAS = 3.5
_CLEAR_SHARE_OF_DEEP = 0.35
_MIN_DEPTH = 0.002
_MIN_SUPPORT = 0.45  # with less, no layout would be accepted, so the rest is not measured

# Uneven spacings to try, in module lengths: residual perspective, lens squeeze, and a gap in the middle.
_SKEWS = np.linspace(-0.012, 0.012, 9)
_SQUEEZES = np.linspace(-0.012, 0.024, 13)
_MIDDLE_GAPS = (0.0, 0.005, 0.01, 0.015, 0.02, 0.028)
_MIN_CELLS_WITH_MIDDLE_GAP = 16
_UNEVENNESS_COST = 4.0
_EDGE_WEIGHT = 0.06  # how much strong edges at its two ends add to a comb's score


class Edge(NamedTuple):
    """A position where the module's light may begin or end. The likeliest of several has strength 1."""

    position: float
    strength: float


@dataclass(frozen=True)
class Profile:
    """Log brightness along one axis, averaged over the other. Positions are in canvas pixels.

    `noise` is what the same averaging leaves of noise and texture. The module's light runs from one of
    `starts` to one of `stops`, and `steps` are where whole rows of lit cells meet dark ones.
    """

    values: Floats
    noise: Floats
    lit: Flags
    starts: list[Edge]
    stops: list[Edge]
    steps: tuple[int, ...]
    coordinates: Floats


@dataclass(frozen=True)
class Division:
    """An axis divided into cells, with the evidence for it.

    Attributes:
        lines: The cell borders, both ends included, in the warp's coordinates.
        support: The share of the `seen_lines`, inner borders between lit cells, that show as dark lines.
        depth: How dark those lines are, in log brightness.
        clutter: The depth of lines inside the cells, such as busbars, over that of the borders.
        similarity: How well the cells' patterns of lines correlate.
        alternation: High if every other cell differs alike, as when a middle busbar is taken for a border.
        unevenness: The largest change of width from one cell to the next, in cells.
    """

    lines: Floats
    support: float = 0.0
    seen_lines: int = 0
    depth: float = 0.0
    clutter: float = np.inf
    similarity: float = 0.0
    alternation: float = 0.0
    unevenness: float = 0.0

    @property
    def count(self) -> int:
        return len(self.lines) - 1

    @property
    def pitch(self) -> float:
        return float(self.lines[-1] - self.lines[0]) / self.count

    @property
    def evidence(self) -> float:
        """The support and the similarity in one score, from 0 to 1."""
        return self.support * min(max(self.similarity, 0.0), 1.0)


def profile_of(canvas: Canvas, axis: int) -> Profile:
    """Reduce a canvas to its profile along u (axis 0) or v (axis 1)."""
    strips = canvas.strips(axis, _STRIPS)
    slopes = np.diff(smooth(strips, 0.8), axis=1, prepend=strips[:, :1])
    values = _trimmed_profile(slopes)
    noise = (_trimmed_profile(slopes[::2]) - _trimmed_profile(slopes[1::2])) / 2
    brightness = np.exp(quantile(strips.T, 0.8)) - LOG_FLOOR
    lit = brightness > _UNLIT_SHARE * quantile(brightness, 0.8)
    coordinates = canvas.coordinates(axis)
    light = np.maximum(np.exp(strips).mean(axis=0), LOG_FLOOR)
    starts = _lit_edges(light, coordinates)
    stops = [Edge(len(light) - 1 - at, strength) for at, strength in _lit_edges(light[::-1], coordinates)]
    return Profile(values, noise, lit, starts, stops, _steps(values), coordinates)


def divide(profile: Profile, count: int) -> Division | None:
    """Return the best division into `count` cells, or None if too few of its borders show."""
    pitch = (profile.stops[0].position - profile.starts[0].position) / count
    depths, noise = _valleys(profile, pitch, count)
    floor = max(_CLEAR_SIGMAS * noise, _MIN_DEPTH)
    lines = _best_comb(profile, depths, floor, count)
    snapped = _snap(depths, lines[1:-1], pitch)
    found = sample(depths, snapped)
    centres, flank = snapped[:, None], _FLANK * pitch
    seen = _is_lit(profile, centres - flank) & _is_lit(profile, centres + flank)
    if not seen.any():
        return None
    clear = max(floor, _CLEAR_SHARE_OF_DEEP * float(quantile(found[seen], 0.75)))
    support = float(np.clip(found[seen] / clear, 0, 1).mean())
    if support < _MIN_SUPPORT:
        return None
    lines[1:-1] = np.where(found > np.where(seen, floor / 2, floor), snapped, lines[1:-1])
    interiors = _within_cells(lines, _INTERIOR)
    lit_cells = _is_lit(profile, interiors)
    if not lit_cells.any():
        return None
    # The outer lines lie half a gap outside the lit edge, as the inner ones do.
    half_gaps = _HALF_GAP * pitch * np.concatenate([[-1], np.zeros(count - 1), [1]])
    depth, patterns = max(median(found[seen]), 1e-6), _cell_patterns(depths, lines)[lit_cells]
    return Division(
        lines=sample(profile.coordinates, _with_corrected_ends(lines) + half_gaps),
        support=support,
        seen_lines=int(seen.sum()),
        depth=depth,
        clutter=median(sample(depths, interiors[lit_cells]).max(axis=1)) / depth,
        similarity=_similarity(patterns),
        alternation=_alternation(patterns),
        unevenness=_unevenness(lines),
    )


def _trimmed_profile(slopes: Floats) -> Floats:
    """Integrate the strips' trimmed mean slope, which keeps full-length lines but not cracks or corners."""
    trimmed = int(_TRIMMED_SHARE * len(slopes))
    return np.cumsum(np.sort(slopes, axis=0)[trimmed:-trimmed].mean(axis=0), dtype=np.float64)


def _lit_edges(light: Floats, coordinates: Floats) -> list[Edge]:
    """Find steep rises to a new maximum near the outline. The far flank of a busbar seldom reaches one."""
    first, outline, last = np.searchsorted(coordinates, [-_EDGE_SEARCH, 0, _EDGE_SEARCH])
    darkest = first + int(np.argmin(light[first:outline]))
    heights = np.maximum.accumulate(light[darkest:last])
    # Weighting by height prefers the cells' edge to that of the glowing frame round them.
    nearness = 1 - 0.4 * np.abs(coordinates[darkest:last]) / _EDGE_SEARCH
    rise = np.pad(np.diff(smooth(heights, 1.0)) * (heights * nearness)[1:], 1)
    if heights[-1] < _MIN_EDGE_RISE * heights[0]:
        return [Edge(float(outline) - 0.5, 1.0)]
    peaks = sorted(
        find_peaks(rise, height=_MIN_EDGE_STRENGTH * rise.max(), distance=4)[0], key=lambda at: -rise[at]
    )
    highest = np.array(peaks[:_MAX_EDGES], np.intp)
    positions = darkest + highest - 1.5 + peak_positions(rise[highest[:, None] + np.arange(-1, 2)])
    return list(map(Edge, positions.tolist(), (rise[highest] / rise.max()).tolist()))


def _steps(values: Floats) -> tuple[int, ...]:
    """Return the positions where the brightness changes sharply and stays changed."""
    reach = max(4, round(_STEP_REACH * len(values)))
    steepest = find_peaks(np.abs(np.gradient(values)), height=_MIN_STEP / 10, distance=reach)[0]
    return tuple(
        int(at)
        for at in steepest
        if abs(median(values[max(at - reach, 0) : at]) - median(values[at : at + reach])) > _MIN_STEP
    )


def _may_have_middle_gap(count: int) -> bool:
    return count >= _MIN_CELLS_WITH_MIDDLE_GAP and count % 2 == 0


def _unevenness(lines: Floats) -> float:
    count = len(lines) - 1
    changes = np.abs(np.diff(lines, n=2))
    if _may_have_middle_gap(count):
        changes = np.delete(changes, count // 2 + np.array([-2, -1, 0]))
    return float(changes.max() * count / (lines[-1] - lines[0]))


def _with_corrected_ends(lines: Floats) -> Floats:
    """Extrapolate an end from the inner borders if it is out of step, as a frame or a dark rim would be."""
    if len(lines) <= _MIN_CELLS_TO_PREDICT_ENDS:
        return lines
    corrected = lines.copy()
    for end, inner in ((0, lines[1:5]), (-1, lines[-2:-6:-1])):
        width = (inner[0] - inner[-1]) / 3
        if not _END_WIDTHS[0] < (lines[end] - inner[0]) / width < _END_WIDTHS[1]:
            corrected[end] = inner[0] + width
    return corrected


def _is_lit(profile: Profile, spans: Floats) -> Flags:
    """Return, for each row of positions, whether much of it is lit."""
    return sample(profile.lit.astype(np.float64), spans).sum(axis=1) > 0.4 * spans.shape[1]


def _valleys(profile: Profile, pitch: float, count: int) -> tuple[Floats, float]:
    """Return how far each position lies below both of its sides, and the depth that noise alone gives."""
    half_widths = list(_VALLEY_HALF_WIDTHS)
    if count <= _MAX_CELLS_WITH_WIDE_GAPS:
        half_widths.append(_WIDE_VALLEY_HALF_WIDTH)
    reaches = sorted({max(3 + 2 * order, round(share * pitch)) for order, share in enumerate(half_widths)})
    depths, length = [], len(profile.values)
    for reach in reaches:
        values = smooth(profile.values, reach / 5).take(np.arange(-reach, length + reach), mode="clip")
        depths.append(np.minimum(values[: -2 * reach], values[2 * reach :]) - values[reach:-reach])
    reach = reaches[1]
    noise = smooth(profile.noise, reach / 5)
    differences = (noise[reach:] - noise[:-reach])[profile.lit[reach:]]
    deepest = np.max(depths, axis=0)
    deep = quantile(deepest, 0.995) if profile.steps else 0
    # Between a lit and a dark cell the border is a step and no valley. It counts as a deep one.
    for at in profile.steps:
        deepest = np.maximum(deepest, deep * (1 - ((np.arange(len(deepest)) - at) / 3) ** 2))
    return deepest, robust_std(differences) if len(differences) else np.inf


def _best_comb(profile: Profile, depths: Floats, floor: float, count: int) -> Floats:
    """Return the smoothly spaced lines, from edge to edge, that meet the most valleys."""
    combs, costs = _combs(count)
    scale = max(floor, float(quantile(depths, 0.98)))
    hits = smooth(np.tanh(maximum_filter1d(np.maximum(depths, 0), 3) / scale), 1.0)
    options, weights = [], np.full(count - 1, 1 / (count - 1), np.float32)
    for start, stop in product(profile.starts, profile.stops):
        length = stop.position - start.position
        pixels = (start.position + 0.5 + length * combs).astype(np.intp)
        scores = hits.take(pixels, mode="clip")[:, 1:-1] @ weights - costs
        best = scores.argmax()
        score = scores[best] + _EDGE_WEIGHT * (start.strength + stop.strength)
        options.append((score, start.position + length * combs[best]))
    return max(options, key=lambda option: option[0])[1]


@cache
def _combs(count: int) -> tuple[Floats, Floats]:
    """Return every spacing of lines to try, each from 0 to 1, and the cost of its unevenness."""
    amounts = np.array(
        list(product(_SKEWS, _SQUEEZES, _MIDDLE_GAPS if _may_have_middle_gap(count) else [0.0]))
    )
    centred = (2 * np.arange(count + 1) - count) / count
    bow = 1 - centred**2
    shapes = np.array(
        [bow, centred * bow / np.max(np.abs(centred * bow), initial=0.3), (np.sign(centred) - centred) / 2]
    )
    return (centred + 1) / 2 + amounts @ shapes, _UNEVENNESS_COST * np.abs(amounts).sum(axis=1)


def _snap(depths: Floats, positions: Floats, pitch: float) -> Floats:
    """Move each position to the deepest point near it."""
    reach = max(2, round(_SNAP * pitch))
    firsts = np.rint(positions).astype(np.intp) - reach
    return firsts + peak_positions(depths[firsts[:, None] + np.arange(2 * reach + 1)])


def _within_cells(lines: Floats, shares: Floats) -> Floats:
    return np.asarray(lines[:-1, None] + np.diff(lines)[:, None] * shares)


def _cell_patterns(depths: Floats, lines: Floats) -> Floats:
    """Return the dark lines in each cell, from border to border, resampled to one length."""
    darkness = smooth(np.maximum(depths, 0), max(1.0, 0.02 * float(np.mean(np.diff(lines)))))
    darkness[: round(lines[0] + 0.1 * (lines[1] - lines[0]))] = np.nan
    darkness[round(lines[-1] - 0.1 * (lines[-1] - lines[-2])) :] = np.nan
    patterns = sample(darkness, _within_cells(lines, np.linspace(0, 1, _PATTERN_SAMPLES)))
    # The module's own edge is no valley, so it is filled in from the cell's other border.
    return np.nan_to_num(np.where(np.isnan(patterns), patterns[:, ::-1], patterns))


def _similarity(patterns: Floats) -> float:
    """Correlate each cell with the others' mirror image, since cells are symmetric as well as alike."""
    if len(patterns) < 2:
        return 0.0
    shapes = patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-9)
    others = (shapes.sum(axis=0) - shapes)[:, ::-1]
    return float(correlation(shapes, others).mean())


def _alternation(patterns: Floats) -> float:
    if len(patterns) < 4:
        return 0.0
    inner = patterns[:, _PATTERN_SAMPLES // 8 : -_PATTERN_SAMPLES // 8]
    even, odd = np.sort(inner[::2], axis=0), np.sort(inner[1::2], axis=0)
    contrast = min(np.max(even[0] - odd[-1]), np.max(odd[0] - even[-1]))
    return float(contrast / max(median(patterns[:, 0]), 1e-6))
