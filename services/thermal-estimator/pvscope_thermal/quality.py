"""Flags telemetry values that cannot be trusted, finds gaps between rows, and counts both by day.

Values are in W/m², °C, m/s, W and A. In the helpers, all arrays have one entry for each row: `times` is in
microseconds, `readings` is the column under test, and `sun` is the irradiance, NaN where that is unusable.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import ELECTRICAL, ESTIMATED, UNITS, quantity_of
from pvscope_thermal.weather import (
    DAY,
    FLAG_MEMORY_HOURS,
    HOUR,
    MINUTE,
    Floats,
    Integers,
    Mask,
    column,
    last_true_index,
    microseconds,
)

_Flags = NDArray[np.uint8]

# The range of each quantity. A reading outside it is a sentinel or is impossible.
_POSSIBLE = {
    "poa_global": (-50.0, 2000.0),
    "poa_rear": (-50.0, 1500.0),
    "temp_air": (-60.0, 60.0),
    "temp_module": (-70.0, 120.0),
    "wind_speed": (-0.5, 60.0),
    # A large plant's meter runs backwards at night.
    "power_dc": (-1e6, 2e9),
    "power_ac": (-1e7, 2e9),
    "current_dc": (-1e3, 1e6),
}
_NEVER_NEGATIVE = ("poa_global", "poa_rear", "wind_speed")  # slightly negative readings become 0
# A clear night cools a module by up to 10 K, and snow on a mild day by a little more.
_MAX_BELOW_AIR_K = 25.0
_JUMP_K = 15.0  # even a thunderstorm cools the air by less than this within an hour
_GENTLE_K = 3.0  # a step that real air temperature can plausibly make between two readings

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_REGISTER_LIMITS = (127, 255, 3276.7, 3276.8, 6553.5, 6999, 7999, 32767, 32768, 65535, 2**31, 2**32)
# Sentinels are matched without their sign. These are the low end of a platinum sensor and absolute zero.
_OPEN_CIRCUIT = (200, 273.15)
_SENTINELS = np.array([*_NINES, *_REGISTER_LIMITS, *_OPEN_CIRCUIT])
_POWER_SENTINELS = -np.array([9999, 99999, 999999, 32768, 9999e3, 999e3])

# The hours after which a constant reading is stuck. A weather service may repeat a value for three.
_STUCK_HOURS = {"poa_global": 3.0, "poa_rear": 4.0, "wind_speed": 6.0, "temp_air": 6.0, "temp_module": 4.0}
# A reading in whole degrees or whole metres a second can hold for most of a night.
_COARSE_STUCK_HOURS = 10.0
_MIN_REPEATS = 3
# Readings up to these may stay constant: night, calm (some anemometers never read 0), inverter standby.
_AT_REST = {
    "poa_global": 20.0,
    "poa_rear": 20.0,
    "wind_speed": 1.0,
    "power_dc": 50.0,
    "power_ac": 50.0,
    "current_dc": 0.5,
}
_DARK, _BRIGHT = 5.0, 200.0  # W/m²
_MAX_CLIPPING_HOURS = 18.0

_RECENT_STEPS = 7  # the number of steps from which a logger's usual step is judged
_NIGHT = (4 * HOUR, 22 * HOUR)  # the shortest and longest pause that may be a night
# A logger that wakes with its inverter, or records only daylight, stops and starts under a low sun (W/m²).
_LOW_SUN, _HIGH_SUN = 250.0, 600.0


class Flag(IntEnum):
    OK = 0
    MISSING = 1
    SENTINEL = 2  # a logger's code for "no value"
    IMPOSSIBLE = 3
    STUCK = 4


@dataclass(frozen=True)
class Screened:
    values: pd.DataFrame  # NaN wherever the flag is not OK
    flags: pd.DataFrame  # a Flag for each value


def screen(rows: pd.DataFrame) -> Screened:
    """Flag every value, and replace the flagged ones with NaN.

    Weather is judged by weather alone, so that the measured module temperature never affects an estimate.
    """
    times = microseconds(rows.index)
    sun = _possible_sun(rows)
    air = column(rows, "temp_air")
    air_flags = _flag_air(times, air, sun)
    air = np.where(air_flags == Flag.OK, air, np.nan)
    values = rows.to_numpy(np.float64, copy=True)
    flags = np.empty(values.shape, np.uint8)
    for index, name in enumerate(rows.columns):
        readings = values[:, index]
        if name == "temp_air":
            flags[:, index] = air_flags
        elif name == "temp_module":
            flags[:, index] = _flag_module(times, readings, sun, air)
        else:
            flags[:, index] = _flag(quantity_of(name), times, readings, sun)
        if name in _NEVER_NEGATIVE:
            np.maximum(readings, 0.0, out=readings)
    values[flags != Flag.OK] = np.nan
    return Screened(
        pd.DataFrame(values, rows.index, rows.columns), pd.DataFrame(flags, rows.index, rows.columns)
    )


def gap_minutes(rows: pd.DataFrame) -> pd.Series:
    """Return the minutes missing before each row, judged by the recent steps. A night's pause is no gap.

    A row sees only its own day and the day before, so whole days without rows are left to `row_totals`.
    """
    times = microseconds(rows.index)
    horizon = (times // DAY - 1) * DAY
    steps = np.diff(times, prepend=times[:1]).astype(np.float64)
    usual = _usual_steps(times, steps, horizon)
    is_gap = (steps > 1.75 * usual) & ~_is_night_pause(times, steps, horizon, _possible_sun(rows))
    return pd.Series(np.where(is_gap, steps - usual, 0.0) / MINUTE, rows.index, name="gap_minutes")


def count_by_day(rows: pd.DataFrame, flags: pd.DataFrame, revised: pd.Series) -> pd.DataFrame:
    """Count rows (with their estimates), gaps and flags by day, so that a resent day replaces its counts."""
    gaps = gap_minutes(rows).to_numpy()
    counts = {
        "rows": 1,
        "rows_estimated": rows[ESTIMATED].notna().to_numpy(),
        "rows_revised": revised.to_numpy(),
        "gaps": gaps > 0,
        "gap_hours": gaps / 60,
    }
    for quantity in UNITS:
        if own := [name for name in flags.columns if quantity_of(name) == quantity]:
            codes = flags[own].to_numpy()
            counts |= {_flag_column(quantity, flag): (codes == flag).sum(axis=1) for flag in Flag}
    return pd.DataFrame(counts, rows.index.normalize(), dtype=float).groupby(level=0).sum()


def row_totals(days: pd.DataFrame) -> dict[str, float]:
    """Sum the daily counts of rows and gaps, adding the gaps of days that have no rows at all."""
    sums = days[["rows", "rows_estimated", "rows_revised", "gaps", "gap_hours"]].sum().to_dict()
    empty_days = days.index.to_series().diff().dt.days - 1
    sums["gaps"] += (empty_days > 0).sum()
    sums["gap_hours"] += 24 * empty_days.sum()
    return sums


def flag_totals(days: pd.DataFrame) -> dict[str, dict[str, int]]:
    """Return, for each quantity that the site has, the number of values with each flag."""
    return {
        quantity: {flag.name.lower(): int(days[_flag_column(quantity, flag)].sum()) for flag in Flag}
        for quantity in UNITS
        if _flag_column(quantity, Flag.OK) in days
    }


def _possible_sun(rows: pd.DataFrame) -> Floats:
    sun = column(rows, "poa_global")
    low, high = _POSSIBLE["poa_global"]
    return np.where((sun >= low) & (sun <= high), sun, np.nan)


def _flag(quantity: str, times: Integers, readings: Floats, sun: Floats) -> _Flags:
    low, high = _POSSIBLE.get(quantity, (-1e30, 1e30))
    flags = np.where(np.isnan(readings), Flag.MISSING, Flag.OK).astype(np.uint8)
    outside = np.flatnonzero((readings < low) | (readings > high))
    if len(outside):
        flags[outside] = np.where(_is_sentinel(readings[outside]), Flag.SENTINEL, Flag.IMPOSSIBLE)
    if quantity in ELECTRICAL:
        flags[np.isin(readings, _POWER_SENTINELS)] = Flag.SENTINEL
    valid = np.flatnonzero(flags == Flag.OK)
    flags[valid[_is_stuck(quantity, times[valid], readings[valid], sun[valid])]] = Flag.STUCK
    return flags


def _flag_air(times: Integers, air: Floats, sun: Floats) -> _Flags:
    flags = _flag("temp_air", times, air, sun)
    rows = np.flatnonzero((flags == Flag.OK) | (flags == Flag.STUCK))
    times, air = times[rows], air[rows]
    began = _run_starts(air)
    before = np.maximum(began - 1, 0)
    has_previous = (began > 0) & (times - times[before] <= FLAG_MEMORY_HOURS * HOUR)
    change = np.abs(air - air[before])
    jumped = has_previous & (change >= _JUMP_K) & (times[began] - times[before] <= HOUR)
    # Flag only the row of the jump, because the jump may equally be a return to the true value.
    flags[rows[jumped & (began == np.arange(len(rows)))]] = Flag.IMPOSSIBLE
    # A dead channel reads 0 °C or 0 °F. Real air at exactly 0 °F is believed only after a gentle approach.
    dead = ((air == 0) & jumped) | (_is_zero_fahrenheit(air) & ~(has_previous & (change <= _GENTLE_K)))
    flags[rows[dead]] = Flag.SENTINEL
    return flags


def _flag_module(times: Integers, module: Floats, sun: Floats, air: Floats) -> _Flags:
    flags = _flag("temp_module", times, module, sun)
    flags[(flags == Flag.OK) & (air - module > _MAX_BELOW_AIR_K)] = Flag.IMPOSSIBLE
    far = air - module >= _JUMP_K
    flags[((module == 0) & far) | (_is_zero_fahrenheit(module) & (far | np.isnan(air)))] = Flag.SENTINEL
    return flags


def _is_zero_fahrenheit(celsius: Floats) -> Mask:
    return np.abs(celsius + 160 / 9) < 0.001


def _is_sentinel(readings: Floats) -> Mask:
    """Mark loggers' sentinel values, also if they have been converted from °F, K, kilo-units, mph or km/h."""
    distinct, places = np.unique(np.clip(readings, -1e30, 1e30), return_inverse=True)
    logged = (
        distinct,
        distinct * 1.8 + 32,
        distinct + 273.15,
        distinct / 1e3,
        distinct / 0.44704,
        distinct * 3.6,
    )
    found = np.zeros(len(distinct), bool)
    for size in np.abs(logged):
        for code in _SENTINELS:
            found |= np.abs(size - code) <= 1e-3 * code
    return found[places]


def _is_stuck(quantity: str, times: Integers, readings: Floats, sun: Floats) -> Mask:
    """Mark readings, none of them NaN, that have repeated for too long. A run's first hours pass."""
    if quantity not in _STUCK_HOURS and quantity not in ELECTRICAL:
        return np.zeros(len(readings), bool)
    memory = 24 if quantity in ELECTRICAL else FLAG_MEMORY_HOURS
    first = np.maximum(_run_starts(readings), np.searchsorted(times, times - memory * HOUR))
    hours = (times - times[first]) / HOUR
    repeated = (np.arange(len(readings)) - first >= _MIN_REPEATS) & (
        readings > _AT_REST.get(quantity, -np.inf)
    )
    if not repeated.any():
        return repeated
    day_and_night = _any_since(first, sun < _DARK) & _any_since(first, sun > _BRIGHT)
    if quantity in ELECTRICAL:
        # Clipping and curtailment also hold power constant, but never into the dark.
        return repeated & ((day_and_night & (hours >= 1)) | (hours >= _MAX_CLIPPING_HOURS))
    needed = np.full(len(readings), _STUCK_HOURS[quantity])
    if quantity in ("temp_air", "wind_speed"):
        needed[_is_coarse(readings)] = _COARSE_STUCK_HOURS
    elif quantity == "temp_module":
        needed[~_any_since(first, sun > _BRIGHT)] = _COARSE_STUCK_HOURS
    return repeated & (hours >= needed)


def _run_starts(readings: Floats) -> Integers:
    """Return for each reading the index at which its run of equal values began."""
    return last_true_index(np.diff(readings, prepend=np.nan) != 0)


def _any_since(first: Integers, marked: Mask) -> Mask:
    counts = np.concatenate([[0], np.cumsum(marked)])
    return counts[1:] > counts[first]


def _is_coarse(readings: Floats) -> Mask:
    """Mark readings that are whole numbers as they stand, or in °F, mph or km/h."""
    logged = np.array([readings, readings * 1.8 + 32, readings / 0.44704, readings * 3.6])
    return (np.abs(logged - logged.round()) < 1e-3).any(axis=0)


def _usual_steps(times: Integers, steps: Floats, horizon: Integers) -> Floats:
    """Return one of the longer recent steps, because two interleaved loggers make short and long ones."""
    earlier = np.maximum(np.arange(len(times))[:, None] - np.arange(1, _RECENT_STEPS + 1), 0)
    seen = (earlier > 0) & (times[earlier - 1] >= horizon[:, None])
    recent = np.sort(np.where(seen, steps[earlier], np.inf), axis=1)
    return recent[np.arange(len(times)), seen.sum(axis=1) * 2 // 3]


def _is_night_pause(times: Integers, steps: Floats, horizon: Integers, sun: Floats) -> Mask:
    """Mark rows after a pause as long as a night, unless the sun at its ends shows that it was daytime."""
    last = np.roll(last_true_index(~np.isnan(sun)), 1)
    before = np.where(times[last] >= horizon, sun[last], np.nan)
    by_day = (np.minimum(before, sun) > _LOW_SUN) | (np.fmax(before, sun) > _HIGH_SUN)
    return (steps >= _NIGHT[0]) & (steps <= _NIGHT[1]) & ~by_day


def _flag_column(quantity: str, flag: Flag) -> str:
    return f"{quantity}.{flag.name.lower()}"
