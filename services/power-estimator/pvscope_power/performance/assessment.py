"""Assesses a site's output from its table of daily statistics."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.alarms import Alarm, Performance
from pvscope_power.performance.daily import QUANTITIES, choose_quantity, column_values
from pvscope_power.performance.devices import compare_devices
from pvscope_power.performance.ewma import LEARNING_DAYS
from pvscope_power.performance.site import SiteDays, site_days, site_history

_DAY_COLUMNS = ("energy_kwh", "expected_kwh", "ratio", "ewma", "lower_limit")
_PLAUSIBLE_CAPACITY = (0.6, 1.25)  # the range of capacity over nameplate
_INDEX_DAYS = 30  # the period of the performance index
_WIDE_SCATTER = 0.04  # a larger median change in the ratio from day to day earns a note


def assess(days: pd.DataFrame, rated_power_w: float | None) -> Performance:
    """Assess rows from `daily_stats`, in any order. No alarm depends on days after it was raised."""
    days = days.set_axis(pd.DatetimeIndex(days.index)).sort_index()
    energies = {name: column_values(days, f"{name}.energy_wh") for name in QUANTITIES}
    quantity = choose_quantity({name: int(np.isfinite(energy).sum()) for name, energy in energies.items()})
    alarms, notes = compare_devices(days)
    table = pd.DataFrame(np.nan, index=days.index, columns=list(_DAY_COLUMNS))
    if not quantity:
        notes.insert(0, "The telemetry has no power, so the site's output is not judged.")
        return Performance("", None, None, None, None, table, _sorted(alarms), tuple(notes))

    site = site_days(days, quantity)
    normal, ewma, lower_limit = np.full((3, len(days)), np.nan)
    series = list(_comparable_series(days, quantity, site))
    for comparable in series:
        history = site_history(days, site, comparable & (site.weight > 0))
        normal[comparable] = history.normal_w[comparable]
        ewma[comparable], lower_limit[comparable] = history.ewma[comparable], history.lower_limit[comparable]
        alarms += history.alarms
    expected = np.where(site.unit_wh > 0, site.expected_wh(normal), np.nan)
    judged = (site.weight > 0) & (expected > 0)
    table["energy_kwh"] = energies[quantity] / 1000
    # For hours without irradiance, expect what was measured, so that the two columns are comparable.
    table["expected_kwh"] = (expected + energies[quantity] - site.lit_energy_wh) / 1000
    table["ratio"] = site.lit_energy_wh / np.where(judged, expected, np.nan)
    table["ewma"], table["lower_limit"] = ewma, lower_limit
    if not judged.any():
        notes.insert(0, _why_not_judged(site, bool(series)))
        return Performance(quantity, None, None, None, None, table, _sorted(alarms), tuple(notes))

    capacity = float(normal[judged][-1])
    ratio, nameplate_notes = _performance_ratio(site, expected > 0, capacity, rated_power_w)
    recent = judged & (days.index > days.index[judged][-1] - pd.Timedelta(days=_INDEX_DAYS))
    index = float(site.lit_energy_wh[recent].sum() / expected[recent].sum())
    clipping = float(site.clipping_w[-1]) if np.isfinite(site.clipping_w[-1]) else None
    notes = [*nameplate_notes, *_notes_on_days(days, judged), *_notes_on_scatter(table[judged]), *notes]
    return Performance(quantity, capacity, clipping, ratio, index, table, _sorted(alarms), tuple(notes))


def _comparable_series(days: pd.DataFrame, quantity: str, site: SiteDays) -> Iterator[NDArray[np.bool_]]:
    """Yield masks of comparable days: they sum as many devices, and all have a temperature or all lack one.

    A day with less data than the 30 days before it is left out. A lasting change starts a new series.
    """
    basis = 2 * column_values(days, f"{quantity}.devices") + column_values(days, "has_temperature")
    recent_best = pd.Series(np.where(site.weight > 0, basis, np.nan), days.index).rolling("30D").max().bfill()
    for value in np.unique(basis[(site.weight > 0) & (basis == recent_best.to_numpy())]):
        yield (basis == value) & (recent_best.fillna(value).to_numpy() == value)


def _performance_ratio(
    site: SiteDays, counted: NDArray[np.bool_], capacity_w: float, rated_power_w: float | None
) -> tuple[float | None, list[str]]:
    """Return the performance ratio of IEC 61724-1, corrected to 25 °C, or a note on why there is none."""
    if not rated_power_w:
        return None, ["There is no performance ratio without the rated power, which the plant file can give."]
    low, high = _PLAUSIBLE_CAPACITY
    if not low <= capacity_w / rated_power_w <= high:
        return None, [
            f"The data shows a capacity of {capacity_w / 1000:,.2f} kW, but the rated power is "
            f"{rated_power_w / 1000:,.2f} kW, so no performance ratio is given. Check the units, and whether "
            "both describe the same part of the plant. If they do, it or its sensor was always faulty."
        ]
    return float(site.lit_energy_wh[counted].sum() / (rated_power_w * site.unit_wh[counted].sum())), []


def _why_not_judged(site: SiteDays, has_sunny_days: bool) -> str:
    if has_sunny_days:
        return "The site gave no power on any sunny day, so its capacity is not known."
    if site.unit_wh.any():
        return "No day has enough sunlight together with power, so the site's output is not judged."
    return (
        "No row has both power and irradiance (poa_global), so the output is not judged against the weather."
    )


def _notes_on_days(days: pd.DataFrame, judged: NDArray[np.bool_]) -> Iterator[str]:
    count = int(judged.sum())
    if count < LEARNING_DAYS:
        yield (
            f"The normal output is learned from only {count} day{'s' * (count != 1)}, so "
            "a small loss, or one that was there all along, may not show."
        )
    if count < len(days):
        yield f"Not judged, for too little sun or missing data: {len(days) - count} of {len(days)} days."
    if (column_values(days, "has_temperature")[judged] == 0).any():
        yield "On days without any temperature, air of 20 °C is assumed, so a hot spell can look like a loss."


def _notes_on_scatter(table: pd.DataFrame) -> Iterator[str]:
    scatter = table["ratio"].tail(90).diff().abs().median()
    if len(table) >= LEARNING_DAYS and scatter > _WIDE_SCATTER:
        yield (
            f"The output scatters by {scatter:.0%} from day to day against the irradiance, so small losses "
            "do not show. Check that the sensor is clean, unshaded and in the plane of the modules."
        )


def _sorted(alarms: list[Alarm]) -> tuple[Alarm, ...]:
    return tuple(sorted(alarms, key=lambda alarm: (alarm.start, alarm.device)))
