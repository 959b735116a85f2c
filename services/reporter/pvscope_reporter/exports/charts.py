"""A site's charts, each as the data address of a picture, or None where there is nothing to draw."""

import base64
import io
from collections.abc import Iterable
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW
from pvscope.telemetry.serialisation import rows_from_message
from pvscope.v1.reporter_pb2 import TelemetrySite
from pvscope.v1.telemetry_pb2 import Alarm
from pvscope_reporter.storage.telemetry import TelemetryResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LATEST_DAYS = 7
_MOST_POINTS = 3000
# From the Okabe-Ito set.
_MEASURED, _ESTIMATED, _ALARM, _GUIDE = "#1c2430", "#0072b2", "#e69f00", "#8a94a1"


def latest_temperatures(telemetry: TelemetryResults, site: TelemetrySite) -> str | None:
    estimated_days = telemetry.daily_temperatures(site.site)["estimated_c"].dropna().index
    if estimated_days.empty:
        return None
    last = estimated_days[-1].date()
    days = telemetry.days(site.site, last - timedelta(days=_LATEST_DAYS - 1), last)
    columns = ["temp_module", ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
    rows = pd.concat(rows_from_message(day).reindex(columns=columns) for day in days).dropna(how="all")
    rows = _broken_at_gaps(rows.iloc[:: len(rows) // _MOST_POINTS + 1])
    figure, (axes,) = _figure(["Module temperature, °C"])
    axes.fill_between(
        rows.index,
        rows[ESTIMATED_LOW],
        rows[ESTIMATED_HIGH],
        color=_ESTIMATED,
        alpha=0.18,
        linewidth=0,
        label="90 % interval",
    )
    _draw(axes, rows[ESTIMATED], _ESTIMATED, "Estimated")
    _draw(axes, rows["temp_module"].dropna().pipe(_broken_at_gaps), _MEASURED, "Measured")
    return _address(figure)


def daily_temperatures(telemetry: TelemetryResults, site: TelemetrySite) -> str | None:
    days = telemetry.daily_temperatures(site.site).asfreq("D")
    if len(days) <= _LATEST_DAYS:
        return None
    difference = days["measured_c"] - days["estimated_c"]
    titles = [
        "Daylight mean of each day, °C",
        *(["Measured less estimated, K"] if difference.notna().any() else []),
    ]
    figure, (means, *below) = _figure(titles)
    _draw(means, days["estimated_c"], _ESTIMATED, "Estimated")
    _draw(means, days["measured_c"], _MEASURED, "Measured")
    for axes in below:
        axes.axhline(0, color=_GUIDE, linewidth=0.8)
        _draw(axes, difference, _MEASURED)
        _shade(axes, site.temperature.alarms, days.index[-1])
    return _address(figure)


def daily_energy(telemetry: TelemetryResults, site: TelemetrySite) -> str | None:
    days = telemetry.daily_energy(site.site)
    if days is None or days["energy_kwh"].count() < 2:
        return None
    days = days.asfreq("D")
    titles = [
        "Energy of each day, kWh",
        *(["Against the expected, %"] if days["ratio"].notna().any() else []),
    ]
    figure, (energy, *below) = _figure(titles)
    _draw(energy, days["expected_kwh"], _ESTIMATED, "Expected")
    _draw(energy, days["energy_kwh"], _MEASURED, "Measured")
    energy.set_ylim(bottom=0)
    for axes in below:
        axes.plot(
            100 * days["ratio"].clip(0, 1.2), ".", color=_GUIDE, markersize=_dot_size(days), label="Day"
        )
        _draw(axes, 100 * days["ewma"].dropna().pipe(_broken_at_gaps), _MEASURED, "Smoothed (EWMA)")
        _draw(axes, 100 * days["lower_limit"].dropna().pipe(_broken_at_gaps), _ALARM, "Limit")
        _shade(axes, (each for each in site.performance.alarms if not each.device), days.index[-1])
    return _address(figure)


def _figure(titles: list[str]) -> tuple["Figure", list[Any]]:
    # Imported here, since it is slow to load and most reports have no telemetry.
    from matplotlib import dates
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 0.9 + 1.9 * len(titles)), dpi=130, layout="constrained")
    rows = list(figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0])
    for axes, title in zip(rows, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="#e5e9ee")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return figure, rows


def _draw(axes: Any, values: pd.Series, colour: str, label: str | None = None) -> None:
    if values.notna().any():
        few = len(values) < 60
        width = 1.3 if len(values) < 800 else 0.7
        axes.plot(values.index, values, color=colour, linewidth=width, marker="." if few else "", label=label)


def _dot_size(days: pd.DataFrame) -> int:
    return 8 if len(days) < 60 else 2


def _broken_at_gaps(rows: Any) -> Any:
    """With an empty row in each gap, so that no line is drawn across it."""
    steps = np.diff(rows.index.to_numpy())
    if not len(steps):
        return rows
    before_gaps = rows.index[:-1][steps > 5 * np.median(steps)]
    return rows.reindex(rows.index.union(before_gaps + pd.Timedelta(microseconds=1)))


def _shade(axes: Any, alarms: Iterable[Alarm], last_day: pd.Timestamp) -> None:
    half_day = pd.Timedelta(hours=12)
    for number, alarm in enumerate(alarms):
        start, end = pd.Timestamp(alarm.start), pd.Timestamp(alarm.end or last_day)
        label = None if number else "Alarm"
        axes.axvspan(start - half_day, end + half_day, color=_ALARM, alpha=0.25, linewidth=0, label=label)


def _address(figure: "Figure") -> str:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderpad=0)
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
