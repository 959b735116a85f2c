"""Computes a site's measured and expected power, and reduces telemetry rows to daily statistics.

Each day depends on its own rows alone, so a stored day stays valid whatever arrives for other days. In the
helpers, arrays have one entry for each row, `day` holds each row's day index, and `days` is their number.
`unit` is the expected power of one watt of capacity.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray

from pvscope.telemetry.columns import ELECTRICAL, ESTIMATED, devices_with
from pvscope_power.datasheet import GAMMA_PMP

Floats = NDArray[np.float64]

QUANTITIES = ("power_ac", "power_dc")
_ASSUMED_AIR_C = 20.0
_METERED = 1e6  # stands in for the device count when a meter measures the whole site

_Groups = NDArray[np.intp]

# The lower edges of the bands of irradiance, in W/m². A plant's efficiency differs from band to band.
BANDS = (0, 50, 200, 400, 600, 800)
_MAX_STEP_H = 1.0  # the longest regular logging interval
_FLAT_TOLERANCE = 0.015  # power is flat if it stays within this share of the day's top
_MIN_SUN_CHANGE = 0.015  # while the expected power varies by at least this share on average
_MIN_FLAT_H = 1.0
_MIN_COVERAGE = 0.6  # a device's day counts if its readings cover this share of the day's output


def daily_stats(rows: pd.DataFrame, gamma_pmp: float | None) -> pd.DataFrame:
    """Return a row of floats for each calendar day that has rows. The columns are private to this package."""
    dates, day = _day_indices(rows)
    stats: dict[str, Floats] = {}
    if len(dates):
        hours = (rows.index.to_numpy() - dates[day]) / np.timedelta64(1, "h")
        unit = unit_power(rows, gamma_pmp).to_numpy()
        irradiance = column_values(rows, "poa_global")
        stats["has_temperature"] = np.sign(np.bincount(day, np.isfinite(_module_temperature(rows))))
        stats["air_low_c"], stats["air_high_c"] = _min_max(column_values(rows, "temp_air"), day, len(dates))
        for quantity in QUANTITIES:
            power, devices = _site_power(rows, quantity, day)
            if (known := np.isfinite(power)).any():
                columns = (column[known] for column in (power, unit, irradiance, hours))
                site = _site_stats(day[known], len(dates), *columns) | {"devices": devices}
                stats |= {f"{quantity}.{name}": values for name, values in site.items()}
        for quantity in ELECTRICAL:
            if names := list(devices_with(quantity, rows.columns).values()):
                totals, stats[f"{quantity}.device_hours"] = _device_totals(
                    rows[names], day, len(dates), hours
                )
                stats |= dict(zip(names, totals.T, strict=True))
    return pd.DataFrame(stats, index=pd.DatetimeIndex(dates.astype("datetime64[us]"), name="day"))


def unit_power(rows: pd.DataFrame, gamma_pmp: float | None) -> pd.Series:
    """Return each row's expected W per W of capacity, by PVWatts. `gamma_pmp` is per kelvin, e.g. -0.004."""
    irradiance = np.maximum(column_values(rows, "poa_global"), 0.0)
    temperature = _module_temperature(rows)
    day = _day_indices(rows)[1]
    # Guess temperatures only on days that have none. Mixed with real ones, they would look like a loss.
    guessed = (np.bincount(day, np.isfinite(temperature)) == 0)[day]
    temperature = np.where(guessed, pvlib.temperature.faiman(irradiance, _ASSUMED_AIR_C), temperature)
    gamma = GAMMA_PMP if gamma_pmp is None else gamma_pmp
    power = pvlib.pvsystem.pvwatts_dc(irradiance, temperature, 1.0, gamma)
    return pd.Series(np.where(irradiance == 0, 0.0, power), index=rows.index, name="unit_power")


def measured_power(rows: pd.DataFrame, quantity: str = "") -> pd.Series:
    """Return the site's power in W from `quantity`, or from the one that `choose_quantity` picks."""
    day = _day_indices(rows)[1]
    powers = {}
    for name in QUANTITIES:
        power, devices = _site_power(rows, name, day)
        powers[name] = np.where(devices == devices.max(initial=0), 1.0, np.nan)[day] * power
    covered = {name: len(np.unique(day[np.isfinite(power)])) for name, power in powers.items()}
    chosen = quantity or choose_quantity(covered) or QUANTITIES[0]
    return pd.Series(powers[chosen], index=rows.index, name=chosen)


def choose_quantity(days_covered: Mapping[str, int]) -> str:
    """Prefer AC power, which is what is sold, unless DC covers over twice as many days. "" is neither."""
    ac_days, dc_days = (days_covered[name] for name in QUANTITIES)
    if dc_days > 2 * ac_days:
        return "power_dc"
    return "power_ac" if ac_days else ""


def column_values(table: pd.DataFrame, column: str) -> Floats:
    """Return a column as floats, all NaN if the table lacks it."""
    return table[column].to_numpy(dtype=float) if column in table else np.full(len(table), np.nan)


def _site_power(rows: pd.DataFrame, quantity: str, day: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Return each row's power in W, and for each day the number of devices summed, or _METERED."""
    metered = column_values(rows, quantity)
    has_meter = np.bincount(day, np.isfinite(metered)) > 0
    total, devices = np.zeros(len(rows)), np.zeros(len(has_meter))
    for column in devices_with(quantity, rows.columns).values():
        power = column_values(rows, column)
        reports = np.bincount(day, np.isfinite(power)) > 0
        total += np.where(reports[day], power, 0.0)
        devices += reports
    total[devices[day] == 0] = np.nan
    return np.where(has_meter[day], metered, total), np.where(has_meter, _METERED, devices)


def _module_temperature(rows: pd.DataFrame) -> Floats:
    estimated = column_values(rows, ESTIMATED)
    return np.where(np.isfinite(estimated), estimated, column_values(rows, "temp_module"))


def _day_indices(rows: pd.DataFrame) -> tuple[NDArray[np.datetime64], NDArray[np.intp]]:
    """Return the calendar days that have rows, and each row's index among them."""
    return np.unique(rows.index.to_numpy().astype("datetime64[D]"), return_inverse=True)


def _site_stats(
    day: _Groups, days: int, power: Floats, unit: Floats, irradiance: Floats, hours: Floats
) -> dict[str, Floats]:
    """Return each day's energy and flat top, and its hours, capacity and peak in each irradiance band."""
    power = np.maximum(power, 0.0)
    duration = _durations(hours, day, days)
    energy = np.bincount(day, power * duration, days)
    stats = {"energy_wh": np.where(np.bincount(day, duration, days) > 0, energy, np.nan)}
    lit = (unit > 0) & (duration > 0)
    day, power, unit, duration = day[lit], power[lit], unit[lit], duration[lit]
    stats["lit_energy_wh"] = np.bincount(day, power * duration, days).astype(float)
    stats["flat_top_w"] = _flat_top(power, unit, duration, day, days)
    cell = day * len(BANDS) + np.searchsorted(BANDS, irradiance[lit], side="right") - 1
    cells = days * len(BANDS)
    by_band = {
        "hours": np.bincount(cell, duration, cells).astype(float),
        "unit_wh": np.bincount(cell, unit * duration, cells).astype(float),
        "capacity_w": _quantiles(power / unit, cell, cells),
        "peak_w": _min_max(power, cell, cells)[1],
    }
    for name, values in by_band.items():
        stats |= {f"{name}.{edge}": values[band :: len(BANDS)] for band, edge in enumerate(BANDS)}
    return stats


def _durations(hours: Floats, day: _Groups, days: int) -> Floats:
    """Return the hours for which each row holds: until the next row, or one usual step if a gap follows."""
    step = np.append(np.where(np.diff(day) == 0, np.diff(hours), np.nan), np.nan)
    known = np.isfinite(step)
    usual = np.minimum(np.nan_to_num(_quantiles(step[known], day[known], days)), _MAX_STEP_H)[day]
    return np.where(step <= np.minimum(5 * usual, 1.5 * _MAX_STEP_H), step, usual)


def _flat_top(power: Floats, unit: Floats, duration: Floats, day: _Groups, days: int) -> Floats:
    """Return each day's top power in W if it stayed flat while the sun changed, as in clipping, else NaN."""
    level = _quantiles(power, day, days, 0.95)
    top = np.abs(power - level[day]) < _FLAT_TOLERANCE * level[day]
    day, count = day[top], np.bincount(day[top], minlength=days)
    power_change, sun_change = (
        np.bincount(day, np.abs(values / _quantiles(values, day, days)[day] - 1), days)
        for values in (power[top], unit[top])
    )
    long_enough = (count >= 3) & (np.bincount(day, duration[top], days) >= _MIN_FLAT_H)
    flat = (sun_change > _MIN_SUN_CHANGE * count) & (sun_change > 4 * power_change)
    return np.where(long_enough & flat, level, np.nan)


def _device_totals(readings: pd.DataFrame, day: _Groups, days: int, hours: Floats) -> tuple[Floats, Floats]:
    """Return Wh or Ah, (days, devices), and each day's hours with output. Peers fill a device's gaps."""
    hourly = readings.groupby(day * 24 + hours.astype(int)).mean()
    day = hourly.index.to_numpy() // 24
    starts = np.searchsorted(day, np.arange(days))
    reported = hourly.notna().to_numpy()
    output = np.nan_to_num(np.maximum(hourly.to_numpy(dtype=float), 0.0))
    own_total = np.add.reduceat(output, starts)
    size = np.sign(own_total)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(4):  # alternating fit of output = device's size × day's profile
            profile = np.nan_to_num(output.sum(axis=1) / (reported * size[day]).sum(axis=1))
            seen = np.add.reduceat(reported * profile[:, None], starts)
            size = np.nan_to_num(own_total / seen)
        whole = np.add.reduceat(profile, starts)[:, None]
        totals = np.where(seen / whole >= _MIN_COVERAGE, size * whole, np.nan)
    return totals, np.bincount(day, profile > 0.01 * whole[day, 0], days).astype(float)


def _quantiles(values: Floats, group: _Groups, groups: int, share: float = 0.5) -> Floats:
    """Return a quantile of each group's values, (groups,), with NaN for an empty group."""
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    count = np.bincount(group, minlength=groups)
    start, place = np.cumsum(count) - count, share * np.maximum(count - 1, 0)
    below, above = (ordered[start + nearest(place).astype(int)] for nearest in (np.floor, np.ceil))
    return np.where(count > 0, (below + above) / 2, np.nan)


def _min_max(values: Floats, group: _Groups, groups: int) -> tuple[Floats, Floats]:
    lowest, highest = np.full(groups, np.nan), np.full(groups, np.nan)
    np.fmin.at(lowest, group, values)
    np.fmax.at(highest, group, values)
    return lowest, highest
