"""The charts of the console and of report.html: a site's telemetry, and a module's I-V curve.

A `Chart` holds ticks and SVG paths. `templates/chart.html` draws it, and `templates/chart.css` styles it.
Coordinates are percentages of the plot area, so a chart stretches to any width while its text keeps its size.
matplotlib only chooses the ticks, since it takes longer to draw two charts than the console takes for a page.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW, quantity_of
from pvscope.v1.power_pb2 import IvCurve
from pvscope.v1.reporter_pb2 import TelemetrySite
from pvscope.v1.telemetry_pb2 import Alarm, TelemetryColumns
from pvscope_reporter.storage.telemetry import TelemetryResults

STYLE_SHEET = Path(__file__).parent / "templates" / "chart.css"

Floats = NDArray[np.float64]

_TEMPERATURES = ["temp_module", ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
_POWER = "power"
_EPOCH = date(1970, 1, 1)
_DAY_US = 86_400e6
_WEEK_DAYS = 7

_MAX_POINTS = 1500  # About one for each pixel of a wide chart.
_GAP_IN_STEPS = 5  # A line is broken where its points are this many times further apart than usual.
_FEW_DAYS, _MANY_DAYS = 31, 800  # Few days each get a marker, and many get thinner lines.
_MIN_SPAN_PERCENT = 0.2  # Keeps an alarm of one day visible on a chart of many years.
_MAX_RATIO = 1.2  # Higher ratios of measured to expected energy are clipped, or they would flatten the rest.
_MAX_TIME_TICKS = 7
# The steps of a time axis, finest first: pandas' frequency, its length in days, and the format of a label.
_TIME_STEPS = (
    ("6h", 0.25, "%H:%M"),
    *((f"{count}D", count, "%d %b") for count in (1, 2, 7, 14)),
    *((f"{count}MS", 30.4 * count, "%b %Y") for count in (1, 3, 6)),
    *((f"{count}YS", 365 * count, "%Y") for count in (1, 2, 5, 10, 50)),
)


@dataclass(frozen=True)
class Period:
    """A range of days, with both ends included."""

    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def bounds(self) -> tuple[float, float]:
        """Its first and last midnight in days since 1970, which is the unit of every time axis."""
        return (self.first - _EPOCH).days, (self.last - _EPOCH).days + 1

    def shifted(self, days: int) -> "Period":
        return Period(self.first + timedelta(days), self.last + timedelta(days))

    def ending(self, last: date, days: int) -> "Period":
        """Return the `days` days that end on `last`, without those before this period's first."""
        return Period(max(self.first, last - timedelta(days - 1)), last)


@dataclass(frozen=True)
class Axis:
    """A horizontal axis, with its range and its ticks in the data's units."""

    start: float
    end: float
    ticks: dict[float, str]
    label_offset: float = 0
    """How far a label stands after its grid line."""
    note: str = ""
    """Shown beside the chart's title, for what the labels leave out."""


@dataclass(frozen=True)
class Trace:
    """One SVG path, with its CSS classes and its label in the legend, which may be empty."""

    style: str
    label: str
    path: str


@dataclass
class Chart:
    """A plot area and the traces on it, in drawing order. A trace without any value is left out."""

    title: str
    x_axis: Axis
    y_ticks: list[float]
    traces: list[Trace] = field(default_factory=list)

    @classmethod
    def fitting(cls, title: str, x_axis: Axis, *values: ArrayLike) -> Self | None:
        """Return an empty chart whose y axis encloses `values`, or None if none of them is a number."""
        known = np.concatenate([np.ravel(np.asarray(each, float)) for each in values])
        known = known[np.isfinite(known)]
        return cls(title, x_axis, round_ticks(known.min(), known.max())) if known.size else None

    def x(self, values: ArrayLike) -> Floats:
        """Convert x values to percentages from the left edge."""
        return _percent(values, self.x_axis.start, self.x_axis.end)

    def y(self, values: ArrayLike) -> Floats:
        """Convert y values to percentages from the top edge."""
        return _percent(values, self.y_ticks[-1], self.y_ticks[0])

    def add_line(self, style: str, label: str, xs: ArrayLike, ys: ArrayLike, markers: bool = False) -> None:
        """Add a line that is broken at each NaN. A value between two NaNs shows as a dot."""
        x, y = self.x(xs), self.y(ys)
        self._add(style, label, [f"M{_points(x[run], y[run])}h0" for run in _finite_runs(y)])
        if markers:
            self.add_dots(f"{style} marker", "", xs, ys)

    def add_dots(self, style: str, label: str, xs: ArrayLike, ys: ArrayLike) -> None:
        """Add a dot for each value: a stroke of zero length, whose round cap the stretching leaves round."""
        known = np.isfinite(y := self.y(ys))
        self._add(style, label, [f"M{point}h0" for point in _points(self.x(xs)[known], y[known]).split()])

    def add_band(self, style: str, label: str, xs: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> None:
        """Fill the area between two lines."""
        x, low, high = self.x(xs), self.y(lows), self.y(highs)
        shapes = [
            f"M{_points(x[run], low[run])} {_points(x[run][::-1], high[run][::-1])}z"
            for run in _finite_runs(low + high)
        ]
        self._add(style, label, shapes)

    def add_alarms(self, alarms: Iterable[Alarm], period: Period) -> None:
        """Shade the days of each alarm. One that has not ended reaches to the end of the period."""
        shapes = []
        for alarm in alarms:
            last = date.fromisoformat(alarm.end) if alarm.end else period.last
            left, right = self.x(Period(date.fromisoformat(alarm.start), last).bounds).clip(0, 100)
            if right > left:
                shapes.append(f"M{left:.2f},0H{max(right, left + _MIN_SPAN_PERCENT):.2f}V100H{left:.2f}z")
        self._add("alarm", "Alarm", shapes)

    def _add(self, style: str, label: str, shapes: list[str]) -> None:
        if shapes:
            self.traces.append(Trace(style, label, "".join(shapes)))


def iv_chart(curve: IvCurve) -> Chart | None:
    """Chart a module's I-V curve beside that of a healthy module. Return None if there is no curve."""
    if not (curve.healthy_voltages_v and len(curve.currents_a) == len(curve.voltages_v)):
        return None
    volts = round_ticks(0, max(*curve.healthy_voltages_v, *curve.voltages_v), max_steps=5)
    axis = Axis(0, volts[-1], {tick: f"{tick:g} V" for tick in volts})
    if chart := Chart.fitting("I-V curve, A", axis, 0, curve.currents_a):
        chart.add_line("guide", "A sound module", np.maximum(curve.healthy_voltages_v, 0), curve.currents_a)
        chart.add_line("measured", "This module", np.maximum(curve.voltages_v, 0), curve.currents_a)
    return chart


def reading_charts(
    days: Iterable[TelemetryColumns], period: Period, quantity: str
) -> tuple[Chart | None, Chart | None]:
    """Chart the single readings of a few days: module temperature, and power.

    Args:
        quantity: The power column, "power_ac" or "power_dc". Empty for no chart of power.
    """
    frames = [_readings(day, quantity) for day in days]
    if not frames:
        return None, None
    rows = pd.concat(frames).reindex(columns=[*_TEMPERATURES, _POWER])
    step = period.days / _MAX_POINTS
    means = rows.groupby((np.floor(rows.index / step) + 0.5) * step).mean()
    times, axis = means.index.to_numpy(float), _time_axis(period)
    measured, estimated, low, high, watts = means.to_numpy(float).T
    if temperature := Chart.fitting("Module temperature, °C", axis, measured, estimated, low, high):
        temperature.add_band("interval", "90 % interval", *_break_at_gaps(times, low, high))
        temperature.add_line("estimated", "Estimated", *_break_at_gaps(times, estimated))
        temperature.add_line("measured", "Measured", *_break_at_gaps(times, measured))
    title = f"{quantity[-2:].upper()} power, kW"
    if power := Chart.fitting(title, axis, 0, watts / 1000) if np.isfinite(watts).any() else None:
        power.add_line("measured", "Measured", *_break_at_gaps(times, watts / 1000))
    return temperature, power


def daily_temperature_charts(days: pd.DataFrame, period: Period, alarms: Sequence[Alarm]) -> list[Chart]:
    """Chart each day's measured and estimated module temperature, and their residual with the alarms."""
    noons, days = _every_day(days, period)
    axis, markers = _time_axis(period), period.days <= _FEW_DAYS
    if means := Chart.fitting("Daylight mean of each day, °C", axis, days):
        means.add_line(_style("estimated", period), "Estimated", noons, days["estimated_c"], markers)
        means.add_line(_style("measured", period), "Measured", noons, days["measured_c"], markers)
    residual, title = days["measured_c"] - days["estimated_c"], "Measured less estimated, each day, K"
    # The axis spans at least ±1 K, so that noise does not look like a fault.
    if residuals := Chart.fitting(title, axis, -1, 1, residual) if residual.count() else None:
        residuals.add_alarms(alarms, period)
        residuals.add_line("guide", "", period.bounds, (0, 0))
        residuals.add_line(_style("measured", period), "", noons, residual, markers)
    return [chart for chart in (means, residuals) if chart]


def daily_energy_charts(days: pd.DataFrame, period: Period, alarms: Sequence[Alarm]) -> list[Chart]:
    """Chart each day's measured and expected energy, and the EWMA control chart of their ratio."""
    noons, days = _every_day(days, period)
    if not days["energy_kwh"].count():
        return []
    axis, markers = _time_axis(period), period.days <= _FEW_DAYS
    if energy := Chart.fitting("Energy of each day, kWh", axis, 0, days["energy_kwh"], days["expected_kwh"]):
        energy.add_line(_style("estimated", period), "Expected", noons, days["expected_kwh"], markers)
        energy.add_line(_style("measured", period), "Measured", noons, days["energy_kwh"], markers)
    ratio, ewma, limit = 100 * days[["ratio", "ewma", "lower_limit"]].to_numpy(float).clip(0, _MAX_RATIO).T
    if control := Chart.fitting("Against the expected energy, %", axis, ratio, ewma, limit):
        control.add_alarms((alarm for alarm in alarms if not alarm.device), period)
        control.add_dots("day marker" if markers else _style("day", period), "Day", noons, ratio)
        control.add_line("limit", "Limit", *_break_at_gaps(noons, limit))
        control.add_line("measured", "Smoothed (EWMA)", *_break_at_gaps(noons, ewma))
    return [chart for chart in (energy, control) if chart]


def report_temperature_charts(telemetry: TelemetryResults, site: TelemetrySite) -> list[Chart]:
    """Chart the latest week that has estimates, and every day too if the site has more than a week."""
    days = telemetry.daily_temperatures(site.site)
    charts, estimated_days = [], days["estimated_c"].dropna().index
    if len(estimated_days):
        week = _period_of(days).ending(estimated_days[-1].date(), _WEEK_DAYS)
        temperature, _ = reading_charts(telemetry.days(site.site, week.first, week.last), week, "")
        charts += [temperature] if temperature else []
    if len(days) and _period_of(days).days > _WEEK_DAYS:
        charts += daily_temperature_charts(days, _period_of(days), site.temperature.alarms)
    return charts


def report_energy_charts(telemetry: TelemetryResults, site: TelemetrySite) -> list[Chart]:
    """Chart the energy of every day, if at least two days have any."""
    days = telemetry.daily_energy(site.site)
    if days is None or days["energy_kwh"].count() < 2:
        return []
    return daily_energy_charts(days, _period_of(days), site.performance.alarms)


def round_ticks(low: float, high: float, max_steps: int = 6) -> list[float]:
    """Return a few evenly spaced round numbers that enclose both bounds."""
    # Imported here, since it is slow to load and most reports have no telemetry.
    from matplotlib.ticker import MaxNLocator

    is_flat = high - low < 1e-6 * max(1, abs(low))
    ticks = MaxNLocator(max_steps, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high + 1 if is_flat else high)
    # The locator lets a bound overshoot the outer tick by a tiny fraction of a step.
    return [round(float(tick), 9) for tick in (min(ticks[0], low), *ticks[1:-1], max(ticks[-1], high))]


def _time_axis(period: Period) -> Axis:
    frequency, _, form = next(step for step in _TIME_STEPS if period.days / step[1] <= _MAX_TIME_TICKS)
    times = pd.date_range(period.first, period.last + timedelta(1), freq=frequency, inclusive="left")
    ticks = dict(zip(_days_since_epoch(times).tolist(), times.strftime(form), strict=True))
    # A day's label stands at its noon, under that day's value.
    offset = 0.5 if frequency.endswith("D") else 0
    dates = f"{period.first} to {period.last}" if period.days > 1 else str(period.first)
    return Axis(*period.bounds, ticks, offset, note="" if "%Y" in form else dates)


def _readings(day: TelemetryColumns, quantity: str) -> pd.DataFrame:
    """Return a day's temperatures and power. Without a column for the site, power is the inverters' sum."""
    series = {each.name: each.values for each in day.series}
    columns = {name: np.array(series[name]) for name in _TEMPERATURES if name in series}
    parts = [quantity] if quantity in series else [name for name in series if quantity_of(name) == quantity]
    if parts:
        columns[_POWER] = np.sum([np.array(series[name]) for name in parts], axis=0)
    return pd.DataFrame(columns, np.array(day.time_us) / _DAY_US)


def _break_at_gaps(times: Floats, *series: Floats) -> Floats:
    """Drop the times without values, and put one NaN in each long gap so that no line crosses it.

    Returns:
        (1 + len(series), n): the times, and then each series.
    """
    points = np.array([times, *series])
    points = points[:, np.isfinite(points).all(axis=0)]
    if not len(steps := np.diff(points[0])):
        return points
    return np.insert(points, np.flatnonzero(steps > _GAP_IN_STEPS * np.median(steps)) + 1, np.nan, axis=1)


def _every_day(days: pd.DataFrame, period: Period) -> tuple[Floats, pd.DataFrame]:
    """Return the noon of each day of the period, and a row for each, which is NaN for a missing day."""
    dates = pd.date_range(period.first, period.last)
    return _days_since_epoch(dates) + 0.5, days.reindex(dates)


def _period_of(days: pd.DataFrame) -> Period:
    return Period(days.index[0].date(), days.index[-1].date())


def _style(name: str, period: Period) -> str:
    return f"{name} dense" if period.days >= _MANY_DAYS else name


def _days_since_epoch(times: pd.DatetimeIndex) -> Floats:
    return times.to_numpy("datetime64[us]").view(np.int64) / _DAY_US


def _percent(values: ArrayLike, start: float, end: float) -> Floats:
    return 100 * (np.asarray(values, np.float64) - start) / (end - start)


def _finite_runs(values: Floats) -> list[slice]:
    edges = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _points(xs: Floats, ys: Floats) -> str:
    return " ".join(f"{x:.2f},{y:z.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
