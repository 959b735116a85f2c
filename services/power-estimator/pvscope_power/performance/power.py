"""The site's power in each row: as measured, and as the weather lets one expect it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pvlib
from numpy.typing import NDArray

from pvscope.telemetry.columns import ESTIMATED, devices_with

Floats = NDArray[np.float64]

QUANTITIES = ("power_ac", "power_dc")
DEFAULT_GAMMA_PMP = -0.004  # per kelvin; crystalline silicon
ASSUMED_AIR_C = 20.0
METERED = 1e6  # in place of a count of devices: the meter sees them all


def unit_power(rows: pd.DataFrame, gamma_pmp: float | None) -> pd.Series:
    """Expected power for each watt of capacity, by PVWatts. `gamma_pmp` is a share per kelvin, as -0.004."""
    irradiance = np.maximum(values_of(rows, "poa_global"), 0.0)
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
    metered = values_of(rows, quantity)
    has_meter = np.bincount(day, np.isfinite(metered)) > 0
    total, devices = np.zeros(len(rows)), np.zeros(len(has_meter))
    for column in devices_with(quantity, rows.columns).values():
        power = values_of(rows, column)
        reports = np.bincount(day, np.isfinite(power)) > 0
        total += np.where(reports[day], power, 0.0)
        devices += reports
    total[devices[day] == 0] = np.nan
    return np.where(has_meter[day], metered, total), np.where(has_meter, METERED, devices)


def module_temperature(rows: pd.DataFrame) -> Floats:
    estimated = values_of(rows, ESTIMATED)
    return np.where(np.isfinite(estimated), estimated, values_of(rows, "temp_module"))


def values_of(table: pd.DataFrame, column: str) -> Floats:
    """A column, where an absent one is as good as an empty one."""
    return table[column].to_numpy(dtype=float) if column in table else np.full(len(table), np.nan)


def day_numbers(rows: pd.DataFrame) -> tuple[NDArray[np.datetime64], NDArray[np.intp]]:
    """The calendar days that have rows, and each row's place among them."""
    return np.unique(rows.index.to_numpy().astype("datetime64[D]"), return_inverse=True)
