"""The site's power in each row: as measured, and as the weather lets one expect it.

Rows boiled down to a table of days, from which everything else is judged.

Each day comes from its own rows alone, so a stored day stays valid whatever arrives for the others.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray

from pvscope.telemetry.columns import ELECTRICAL, ESTIMATED, devices_with

Floats = NDArray[np.float64]

QUANTITIES = ("power_ac", "power_dc")
DEFAULT_GAMMA_PMP = -0.004  # per kelvin; crystalline silicon
ASSUMED_AIR_C = 20.0
METERED = 1e6  # in place of a count of devices: the meter sees them all


def unit_power(rows: pd.DataFrame, gamma_pmp: float | None) -> pd.Series:
    """Expected power for each watt of capacity, by PVWatts. `gamma_pmp` is a share per kelvin, as -0.004."""
    irradiance = np.maximum(column_values(rows, "poa_global"), 0.0)
    temperature = module_temperature(rows)
    day = day_numbers(rows)[1]
    # A guess must not stand beside real temperatures within a day: the difference would look like a loss.
    guessed = (np.bincount(day, np.isfinite(temperature)) == 0)[day]
    temperature = np.where(guessed, pvlib.temperature.faiman(irradiance, ASSUMED_AIR_C), temperature)
    gamma = DEFAULT_GAMMA_PMP if gamma_pmp is None else gamma_pmp
    power = pvlib.pvsystem.pvwatts_dc(irradiance, temperature, 1.0, gamma)
    return pd.Series(np.where(irradiance == 0, 0.0, power), index=rows.index, name="unit_power")


def measured_power(rows: pd.DataFrame, quantity: str = "") -> pd.Series:
    """The site's power in watts: `quantity` if it is given, and else the one that these rows favour."""
    day = day_numbers(rows)[1]
    powers = {}
    for name in QUANTITIES:
        power, devices = site_power(rows, name, day)
        powers[name] = np.where(devices == devices.max(initial=0), 1.0, np.nan)[day] * power
    covered = {name: len(np.unique(day[np.isfinite(power)])) for name, power in powers.items()}
    chosen = quantity or choose_quantity(covered) or QUANTITIES[0]
    return pd.Series(powers[chosen], index=rows.index, name=chosen)


def choose_quantity(days_covered: Mapping[str, int]) -> str:
    """AC is what is sold, so it is taken unless DC covers over twice as many days."""
    alternating, direct = (days_covered[name] for name in QUANTITIES)
    if direct > 2 * alternating:
        return "power_dc"
    return "power_ac" if alternating else ""


def site_power(rows: pd.DataFrame, quantity: str, day: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Each row's power, and for each day how many devices were summed, or METERED."""
    metered = column_values(rows, quantity)
    has_meter = np.bincount(day, np.isfinite(metered)) > 0
    total, devices = np.zeros(len(rows)), np.zeros(len(has_meter))
    for column in devices_with(quantity, rows.columns).values():
        power = column_values(rows, column)
        reports = np.bincount(day, np.isfinite(power)) > 0
        total += np.where(reports[day], power, 0.0)
        devices += reports
    total[devices[day] == 0] = np.nan
    return np.where(has_meter[day], metered, total), np.where(has_meter, METERED, devices)


def module_temperature(rows: pd.DataFrame) -> Floats:
    estimated = column_values(rows, ESTIMATED)
    return np.where(np.isfinite(estimated), estimated, column_values(rows, "temp_module"))


def column_values(table: pd.DataFrame, column: str) -> Floats:
    """A column, where an absent one is as good as an empty one."""
    return table[column].to_numpy(dtype=float) if column in table else np.full(len(table), np.nan)


def day_numbers(rows: pd.DataFrame) -> tuple[NDArray[np.datetime64], NDArray[np.intp]]:
    """The calendar days that have rows, and each row's place among them."""
    return np.unique(rows.index.to_numpy().astype("datetime64[D]"), return_inverse=True)


Groups = NDArray[np.intp]

# The lower edges of the bands of irradiance, in W/m². A plant's efficiency differs from band to band.
BANDS = (0, 50, 200, 400, 600, 800)
LONGEST_STEP_H = 1.0
FLAT_WITHIN = 0.015  # of the day's top power
FLAT_DESPITE = 0.015  # mean departure of the expected power meanwhile
LEAST_FLAT_H = 1.0
LEAST_DEVICE_COVER = 0.6  # of the day's output


def daily_stats(rows: pd.DataFrame, gamma_pmp: float | None) -> pd.DataFrame:
    """One row of floats for each calendar day that has rows. Only `assess` needs to know the columns."""
    dates, day = day_numbers(rows)
    figures: dict[str, Floats] = {}
    if len(dates):
        hours = (rows.index.to_numpy() - dates[day]) / np.timedelta64(1, "h")
        unit = unit_power(rows, gamma_pmp).to_numpy()
        irradiance = column_values(rows, "poa_global")
        figures["has_temperature"] = np.sign(np.bincount(day, np.isfinite(module_temperature(rows))))
        figures["air_low_c"], figures["air_high_c"] = _range(column_values(rows, "temp_air"), day, len(dates))
        for quantity in QUANTITIES:
            power, devices = site_power(rows, quantity, day)
            if (known := np.isfinite(power)).any():
                columns = (column[known] for column in (power, unit, irradiance, hours))
                site = _site_figures(day[known], len(dates), *columns) | {"devices": devices}
                figures |= {f"{quantity}.{name}": values for name, values in site.items()}
        for quantity in ELECTRICAL:
            if names := list(devices_with(quantity, rows.columns).values()):
                totals, figures[f"{quantity}.device_hours"] = _device_totals(
                    rows[names], day, len(dates), hours
                )
                figures |= dict(zip(names, totals.T, strict=True))
    return pd.DataFrame(figures, index=pd.DatetimeIndex(dates.astype("datetime64[us]"), name="day"))


def _site_figures(
    day: Groups, days: int, power: Floats, unit: Floats, irradiance: Floats, hours: Floats
) -> dict[str, Floats]:
    power = np.maximum(power, 0.0)
    duration = _durations(hours, day, days)
    energy = np.bincount(day, power * duration, days)
    figures = {"energy_wh": np.where(np.bincount(day, duration, days) > 0, energy, np.nan)}
    lit = (unit > 0) & (duration > 0)
    day, power, unit, duration = day[lit], power[lit], unit[lit], duration[lit]
    figures["lit_energy_wh"] = np.bincount(day, power * duration, days).astype(float)
    figures["flat_top_w"] = _flat_top(power, unit, duration, day, days)
    cell = day * len(BANDS) + np.searchsorted(BANDS, irradiance[lit], side="right") - 1
    cells = days * len(BANDS)
    by_band = {
        "hours": np.bincount(cell, duration, cells).astype(float),
        "unit_wh": np.bincount(cell, unit * duration, cells).astype(float),
        "capacity_w": _quantiles(power / unit, cell, cells),
        "peak_w": _range(power, cell, cells)[1],
    }
    for name, values in by_band.items():
        figures |= {f"{name}.{edge}": values[band :: len(BANDS)] for band, edge in enumerate(BANDS)}
    return figures


def _durations(hours: Floats, day: Groups, days: int) -> Floats:
    """How long each row holds: until the next one, but before a gap only for the day's usual step."""
    step = np.append(np.where(np.diff(day) == 0, np.diff(hours), np.nan), np.nan)
    known = np.isfinite(step)
    usual = np.minimum(np.nan_to_num(_quantiles(step[known], day[known], days)), LONGEST_STEP_H)[day]
    return np.where(step <= np.minimum(5 * usual, 1.5 * LONGEST_STEP_H), step, usual)


def _flat_top(power: Floats, unit: Floats, duration: Floats, day: Groups, days: int) -> Floats:
    """The day's top power, if it stayed there while the sun changed."""
    level = _quantiles(power, day, days, 0.95)
    top = np.abs(power - level[day]) < FLAT_WITHIN * level[day]
    day, count = day[top], np.bincount(day[top], minlength=days)
    power_change, sun_change = (
        np.bincount(day, np.abs(values / _quantiles(values, day, days)[day] - 1), days)
        for values in (power[top], unit[top])
    )
    long_enough = (count >= 3) & (np.bincount(day, duration[top], days) >= LEAST_FLAT_H)
    flat = (sun_change > FLAT_DESPITE * count) & (sun_change > 4 * power_change)
    return np.where(long_enough & flat, level, np.nan)


def _device_totals(readings: pd.DataFrame, day: Groups, days: int, hours: Floats) -> tuple[Floats, Floats]:
    """Each device's Wh or Ah a day, and the hours with output. The others fill the hours that one missed."""
    hourly = readings.groupby(day * 24 + hours.astype(int)).mean()
    day = hourly.index.to_numpy() // 24
    starts = np.searchsorted(day, np.arange(days))
    reported = hourly.notna().to_numpy()
    output = np.nan_to_num(np.maximum(hourly.to_numpy(dtype=float), 0.0))
    own_total = np.add.reduceat(output, starts)
    size = np.sign(own_total)
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(4):  # output = size of the device × profile of the day, fitted in turns
            profile = np.nan_to_num(output.sum(axis=1) / (reported * size[day]).sum(axis=1))
            seen = np.add.reduceat(reported * profile[:, None], starts)
            size = np.nan_to_num(own_total / seen)
        whole = np.add.reduceat(profile, starts)[:, None]
        totals = np.where(seen / whole >= LEAST_DEVICE_COVER, size * whole, np.nan)
    return totals, np.bincount(day, profile > 0.01 * whole[day, 0], days).astype(float)


def _quantiles(values: Floats, group: Groups, groups: int, share: float = 0.5) -> Floats:
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    count = np.bincount(group, minlength=groups)
    start, place = np.cumsum(count) - count, share * np.maximum(count - 1, 0)
    below, above = (ordered[start + nearest(place).astype(int)] for nearest in (np.floor, np.ceil))
    return np.where(count > 0, (below + above) / 2, np.nan)


def _range(values: Floats, group: Groups, groups: int) -> tuple[Floats, Floats]:
    least, most = np.full(groups, np.nan), np.full(groups, np.nan)
    np.fmin.at(least, group, values)
    np.fmax.at(most, group, values)
    return least, most
