"""The charts of a site's telemetry: its rows over a few days, and its days over a long time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW, quantity_of
from pvscope.v1.telemetry_pb2 import Alarm, TelemetryColumns
from pvscope_reporter.web.plots import Floats, Plot, plot_of

_TEMPERATURES = ("temp_module", ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH)
_POWER = "power"
_MOST_POINTS, _MOST_TICKS, _GAP_IN_STEPS = 1500, 7, 5
_EPOCH = date(1970, 1, 1)
_DAY_US = 86_400e6
# From the finest: pandas' name of the step, about its length in days, and how a tick is written.
_TICKS = (
    ("6h", 0.25, "%H:%M"),
    *((f"{count}D", count, "%d %b") for count in (1, 2, 7, 14)),
    *((f"{count}MS", 30.4 * count, "%b %Y") for count in (1, 3, 6)),
    *((f"{count}YS", 365 * count, "%Y") for count in (1, 2, 5, 10, 50)),
)


@dataclass(frozen=True)
class Period:
    """Both days are within it. On a chart, time is in days since 1970."""

    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.first - _EPOCH).days, (self.last - _EPOCH).days + 1

    def moved(self, days: int) -> "Period":
        return Period(self.first + timedelta(days), self.last + timedelta(days))

    def plot(self, title: str, *values: object) -> Plot | None:
        step, _, form = next(each for each in _TICKS if self.days / each[1] <= _MOST_TICKS)
        times = pd.date_range(self.first, self.last + timedelta(1), freq=step, inclusive="left")
        ticks = dict(zip(_in_days(times).tolist(), times.strftime(form), strict=True))
        return plot_of(title, self.bounds, ticks, *(np.asarray(each, float) for each in values))


def row_plots(days: Iterable[TelemetryColumns], period: Period, quantity: str) -> list[Plot | None]:
    """Of temperature, and of power."""
    frames = [_rows(day, quantity) for day in days]
    if not frames:
        return [None, None]
    rows = pd.concat(frames).reindex(columns=[*_TEMPERATURES, _POWER])
    times, values = _thinned(rows[list(_TEMPERATURES)], period)
    measured, estimated, low, high = values.T
    if temperature := period.plot("Module temperature, °C", values):
        temperature.band("interval", "90 % interval", times, low, high)
        temperature.line("estimated", "Estimated", times, estimated)
        temperature.line("measured", "Measured", times, measured)
    times, watts = _thinned(rows[[_POWER]], period)
    power = period.plot(f"{quantity[-2:].upper()} power, kW", 0, watts / 1000) if watts.size else None
    if power:
        power.line("measured", "Measured", times, watts[:, 0] / 1000)
    return [temperature, power]


def temperature_plots(days: pd.DataFrame, period: Period, alarms: Sequence[Alarm]) -> list[Plot]:
    times, days = _each_day(days, period)
    difference = days["measured_c"] - days["estimated_c"]
    if means := period.plot("Daylight mean of each day, °C", days):
        means.line("estimated", "Estimated", times, days["estimated_c"])
        means.line("measured", "Measured", times, days["measured_c"])
    title = "Measured less estimated, each day, K"
    if apart := period.plot(title, -1, 1, difference) if difference.count() else None:
        apart.spans("alarm", "Alarm", _spans(alarms, period))
        apart.line("measured", "", times, difference)
    return [plot for plot in (means, apart) if plot]


def energy_plots(days: pd.DataFrame, period: Period, alarms: Sequence[Alarm]) -> list[Plot]:
    times, days = _each_day(days, period)
    if not days["energy_kwh"].count():
        return []
    if energy := period.plot("Energy of each day, kWh", 0, days[["energy_kwh", "expected_kwh"]]):
        energy.line("estimated", "Expected", times, days["expected_kwh"])
        energy.line("measured", "Measured", times, days["energy_kwh"])
    shares = 100 * days[["ratio", "ewma", "lower_limit"]].clip(0, 1.2)
    if against := period.plot("Against the expected energy, %", shares):
        against.spans("alarm", "Alarm", _spans([each for each in alarms if not each.device], period))
        against.dots("day", "Day", times, shares["ratio"])
        for name, style, title in (("lower_limit", "limit", "Limit"), ("ewma", "measured", "Smoothed")):
            against.line(style, title, times, shares[name].interpolate(limit=5, limit_area="inside"))
    return [plot for plot in (energy, against) if plot]


def _rows(day: TelemetryColumns, quantity: str) -> pd.DataFrame:
    """A site that reports only its inverters has their sum as its power."""
    series = {each.name: each.values for each in day.series}
    columns = {name: np.array(series[name]) for name in _TEMPERATURES if name in series}
    parts = [quantity] if quantity in series else [name for name in series if quantity_of(name) == quantity]
    if parts:
        columns[_POWER] = np.sum([np.array(series[name]) for name in parts], axis=0)
    return pd.DataFrame(columns, np.array(day.time_us) / _DAY_US)


def _thinned(rows: pd.DataFrame, period: Period) -> tuple[Floats, Floats]:
    """Means over steps of about a pixel, with a NaN in each gap so that no line is drawn across it."""
    rows, step = rows.dropna(how="all"), period.days / _MOST_POINTS
    means = rows.groupby(np.floor(rows.index / step)).mean()
    times, values = (means.index.to_numpy(float) + 0.5) * step, means.to_numpy(float)
    if len(times) < 2:
        return times, values
    gaps = np.flatnonzero(np.diff(times) > _GAP_IN_STEPS * np.median(np.diff(times))) + 1
    return np.insert(times, gaps, np.nan), np.insert(values, gaps, np.nan, axis=0)


def _each_day(days: pd.DataFrame, period: Period) -> tuple[Floats, pd.DataFrame]:
    dates = pd.date_range(period.first, period.last)
    return _in_days(dates) + 0.5, days.reindex(dates)


def _spans(alarms: Sequence[Alarm], period: Period) -> list[tuple[float, float]]:
    ends = ((each.start, each.end or period.last.isoformat()) for each in alarms)
    return [Period(*map(date.fromisoformat, each)).bounds for each in ends]


def _in_days(times: pd.DatetimeIndex) -> Floats:
    return times.to_numpy("datetime64[us]").view(np.int64) / _DAY_US
