"""Line charts for plot.html: SVG in per cent of its size, so that its text stays legible on a phone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pvscope.v1.power_pb2 import IvCurve

Floats = NDArray[np.float64]
Ticks = list[tuple[float, str]]

_MOST_STEPS = 5


@dataclass(frozen=True)
class Trace:
    style: str
    """A class in plots.css."""
    title: str
    path: str


@dataclass
class Plot:
    title: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_ticks: Ticks
    y_ticks: Ticks
    traces: list[Trace] = field(default_factory=list)

    def x(self, values: ArrayLike) -> Floats:
        return _per_cent(values, *self.x_range)

    def y(self, values: ArrayLike) -> Floats:
        return _per_cent(values, *self.y_range[::-1])

    def line(self, style: str, title: str, xs: ArrayLike, ys: ArrayLike) -> None:
        """Broken at each NaN. A value that stands alone shows as a dot."""
        across, down = self.x(xs), self.y(ys)
        self._add(style, title, [f"M{_points(across[run], down[run])}h0" for run in _runs(down)])

    def dots(self, style: str, title: str, xs: ArrayLike, ys: ArrayLike) -> None:
        places = zip(self.x(xs), self.y(ys), strict=True)
        self._add(style, title, [f"M{x:.2f},{y:.2f}h0" for x, y in places if math.isfinite(y)])

    def band(self, style: str, title: str, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> None:
        across, low, high = self.x(xs), self.y(lows), self.y(highs)
        shapes = [
            f"M{_points(across[run], low[run])} {_points(across[run][::-1], high[run][::-1])}z"
            for run in _runs(low + high)
        ]
        self._add(style, title, shapes)

    def spans(self, style: str, title: str, bounds: Sequence[tuple[float, float]]) -> None:
        ends = (np.clip(self.x(each), 0, 100) for each in bounds)
        self._add(style, title, [f"M{a:.2f},0H{b:.2f}V100H{a:.2f}z" for a, b in ends if b > a])

    def _add(self, style: str, title: str, shapes: list[str]) -> None:
        if shapes:
            self.traces.append(Trace(style, title, "".join(shapes)))


def plot_of(
    title: str, x_range: tuple[float, float], x_ticks: Mapping[float, str], *values: ArrayLike
) -> Plot | None:
    """An empty chart that has room for `values`, or None where none of them is a number."""
    known = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
    known = known[np.isfinite(known)]
    if not known.size:
        return None
    steps = round_steps(known.min(), known.max())
    plot = Plot(title, x_range, (steps[0], steps[-1]), [], [])
    plot.x_ticks = [(round(float(plot.x(at)), 2), text) for at, text in x_ticks.items()]
    plot.y_ticks = [(round(float(plot.y(at)), 2), f"{at:,g}".replace("-", "−")) for at in steps]
    return plot


def round_steps(least: float, greatest: float) -> list[float]:
    """A few round numbers at equal steps, which enclose both."""
    rough = (greatest - least if greatest - least > 1e-6 else 1) / _MOST_STEPS
    decade = 10 ** math.floor(math.log10(rough))
    step = next(each * decade for each in (1, 2, 5, 10, 20) if each * decade >= rough)
    first = math.floor(least / step)
    return [round(count * step, 9) for count in range(first, max(math.ceil(greatest / step), first + 1) + 1)]


def iv_plot(curve: IvCurve) -> Plot | None:
    if not (curve.healthy_voltages_v and len(curve.currents_a) == len(curve.voltages_v)):
        return None
    volts = round_steps(0, max(*curve.healthy_voltages_v, *curve.voltages_v))
    plot = plot_of("I-V curve, A", (0, volts[-1]), {at: f"{at:g} V" for at in volts}, 0, curve.currents_a)
    if plot:
        plot.line("guide", "A sound module", np.maximum(curve.healthy_voltages_v, 0), curve.currents_a)
        plot.line("measured", "This module", np.maximum(curve.voltages_v, 0), curve.currents_a)
    return plot


def _per_cent(values: ArrayLike, start: float, end: float) -> Floats:
    return 100 * (np.asarray(values, np.float64) - start) / (end - start)


def _runs(values: Floats) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _points(xs: Floats, ys: Floats) -> str:
    return " ".join(f"{x:.2f},{y:z.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
