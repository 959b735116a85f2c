"""Reduces a straightened module to one brightness profile for each axis."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from pvscope_el.lattice.arrays import Flags, Floats, median, peak_positions, quantile, smooth
from pvscope_el.lattice.frame import LOG_FLOOR, MARGIN, Canvas

STRIPS = 32
TRIMMED_SHARE = 0.16
UNLIT_SHARE = 0.22
EDGE_SEARCH = 0.85 * MARGIN
MIN_EDGE_RISE = 1.1
MAX_EDGES, MIN_EDGE_STRENGTH = 3, 0.15
# A step from lit to dark cells: a change of log brightness that lasts for this share of the profile.
MIN_STEP, STEP_REACH = 0.5, 0.025


class Edge(NamedTuple):
    """Where the module's light may begin or end. The likeliest of several has the strength 1."""

    position: float
    strength: float


@dataclass(frozen=True)
class Profile:
    """Log brightness across the lines, averaged along them. Positions are in canvas pixels.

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


def profile_of(canvas: Canvas, axis: int) -> Profile:
    strips = canvas.strips(axis, STRIPS)
    slopes = np.diff(smooth(strips, 0.8), axis=1, prepend=strips[:, :1])
    values = _common_course(slopes)
    noise = (_common_course(slopes[::2]) - _common_course(slopes[1::2])) / 2
    brightness = np.exp(quantile(strips.T, 0.8)) - LOG_FLOOR
    lit = brightness > UNLIT_SHARE * quantile(brightness, 0.8)
    coordinates = canvas.coordinates(axis)
    light = np.maximum(np.exp(strips).mean(axis=0), LOG_FLOOR)
    starts = _lit_edges(light, coordinates)
    stops = [Edge(len(light) - 1 - at, strength) for at, strength in _lit_edges(light[::-1], coordinates)]
    return Profile(values, noise, lit, starts, stops, _steps(values), coordinates)


def _common_course(slopes: Floats) -> Floats:
    """Trimming the slopes keeps what runs through all strips, and drops cracks and cut corners."""
    trimmed = int(TRIMMED_SHARE * len(slopes))
    return np.cumsum(np.sort(slopes, axis=0)[trimmed:-trimmed].mean(axis=0), dtype=np.float64)


def _lit_edges(light: Floats, coordinates: Floats) -> list[Edge]:
    """Steep rises to a new height near the outline. The far flank of a busbar seldom reaches one."""
    first, outline, last = np.searchsorted(coordinates, [-EDGE_SEARCH, 0, EDGE_SEARCH])
    darkest = first + int(np.argmin(light[first:outline]))
    heights = np.maximum.accumulate(light[darkest:last])
    # Weighting by height prefers the cells' edge to that of the glowing frame round them.
    nearness = 1 - 0.4 * np.abs(coordinates[darkest:last]) / EDGE_SEARCH
    rise = np.pad(np.diff(smooth(heights, 1.0)) * (heights * nearness)[1:], 1)
    if heights[-1] < MIN_EDGE_RISE * heights[0]:
        return [Edge(float(outline) - 0.5, 1.0)]
    peaks = sorted(
        find_peaks(rise, height=MIN_EDGE_STRENGTH * rise.max(), distance=4)[0], key=lambda at: -rise[at]
    )
    highest = np.array(peaks[:MAX_EDGES], np.intp)
    positions = darkest + highest - 1.5 + peak_positions(rise[highest[:, None] + np.arange(-1, 2)])
    return list(map(Edge, positions.tolist(), (rise[highest] / rise.max()).tolist()))


def _steps(values: Floats) -> tuple[int, ...]:
    reach = max(4, round(STEP_REACH * len(values)))
    steepest = find_peaks(np.abs(np.gradient(values)), height=MIN_STEP / 10, distance=reach)[0]
    return tuple(
        int(at)
        for at in steepest
        if abs(median(values[max(at - reach, 0) : at]) - median(values[at : at + reach])) > MIN_STEP
    )
