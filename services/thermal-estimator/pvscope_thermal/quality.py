"""Flags the values that cannot be trusted, and finds the gaps between rows.

Tells a sensor that repeats itself from weather that holds still.

Tells missing rows from a logger's own rhythm.

Counts a site's rows, gaps and flags by day, so that rows which come again are not counted again.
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

Flags = NDArray[np.uint8]


class Flag(IntEnum):
    OK = 0
    MISSING = 1
    SENTINEL = 2
    IMPOSSIBLE = 3
    STUCK = 4


@dataclass(frozen=True)
class Screened:
    values: pd.DataFrame
    flags: pd.DataFrame


POSSIBLE = {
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
# These read a little below zero at rest.
_NEVER_NEGATIVE = ("poa_global", "poa_rear", "wind_speed")
# A clear night cools a module by up to 10 K, and snow on a mild day by a little more.
_MOST_BELOW_AIR_K = 25.0
# A thunderstorm cools the air by less than this within an hour.
_JUMP_K = 15.0
_GENTLE_K = 3.0

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_REGISTER_ENDS = (127, 255, 3276.7, 3276.8, 6553.5, 6999, 7999, 32767, 32768, 65535, 2**31, 2**32)
# The low end of a platinum sensor's scale, and absolute zero.
_OPEN_CIRCUIT = (200, 273.15)
_CODES = np.array([*_NINES, *_REGISTER_ENDS, *_OPEN_CIRCUIT])
_NEGATIVE_POWER_CODES = -np.array([9999, 99999, 999999, 32768, 9999e3, 999e3])


def screen(rows: pd.DataFrame) -> Screened:
    """Each value's flag, and the rows with every flagged value made NaN.

    Weather is judged by itself alone, so the measured module temperature never reaches an estimate.
    """
    times = microseconds(rows.index)
    sun = _possible_sun(rows)
    air = column(rows, "temp_air")
    air_flags = _flag_air(times, air, sun)
    air = np.where(air_flags == Flag.OK, air, np.nan)
    values = rows.to_numpy(np.float64, copy=True)
    flags = np.empty(values.shape, np.uint8)
    for place, name in enumerate(rows.columns):
        read = values[:, place]
        if name == "temp_air":
            flags[:, place] = air_flags
        elif name == "temp_module":
            flags[:, place] = _flag_module(times, read, sun, air)
        else:
            flags[:, place] = _flag(quantity_of(name), times, read, sun)
        if name in _NEVER_NEGATIVE:
            np.maximum(read, 0.0, out=read)
    values[flags != Flag.OK] = np.nan
    return Screened(
        pd.DataFrame(values, rows.index, rows.columns), pd.DataFrame(flags, rows.index, rows.columns)
    )


def gap_minutes(rows: pd.DataFrame) -> pd.Series:
    """The minutes missing before each row, judged by the steps just before it. A night's sleep is no gap.

    A row sees only its own day and the day before, so a whole day without rows is not counted here.
    """
    missing = missing_minutes(microseconds(rows.index), _possible_sun(rows))
    return pd.Series(missing, rows.index, name="gap_minutes")


def _possible_sun(rows: pd.DataFrame) -> Floats:
    sun = column(rows, "poa_global")
    low, high = POSSIBLE["poa_global"]
    return np.where((sun >= low) & (sun <= high), sun, np.nan)


def _flag(quantity: str, times: Integers, read: Floats, sun: Floats) -> Flags:
    low, high = POSSIBLE.get(quantity, (-1e30, 1e30))
    flags = np.where(np.isnan(read), Flag.MISSING, Flag.OK).astype(np.uint8)
    outside = np.flatnonzero((read < low) | (read > high))
    if len(outside):
        flags[outside] = np.where(_is_code(read[outside]), Flag.SENTINEL, Flag.IMPOSSIBLE)
    if quantity in ELECTRICAL:
        flags[np.isin(read, _NEGATIVE_POWER_CODES)] = Flag.SENTINEL
    sound = np.flatnonzero(flags == Flag.OK)
    flags[sound[is_stuck(quantity, times[sound], read[sound], sun[sound])]] = Flag.STUCK
    return flags


def _flag_air(times: Integers, air: Floats, sun: Floats) -> Flags:
    flags = _flag("temp_air", times, air, sun)
    rows = np.flatnonzero((flags == Flag.OK) | (flags == Flag.STUCK))
    times, air = times[rows], air[rows]
    began = run_starts(air)
    before = np.maximum(began - 1, 0)
    remembered = (began > 0) & (times - times[before] <= FLAG_MEMORY_HOURS * HOUR)
    change = np.abs(air - air[before])
    jumped = remembered & (change >= _JUMP_K) & (times[began] - times[before] <= HOUR)
    # Only the row of the jump: it may as well be the return to the truth.
    flags[rows[jumped & (began == np.arange(len(rows)))]] = Flag.IMPOSSIBLE
    # A dead channel reads zero. True air of just 0 °F is so rare that it must be seen to get there.
    dead = ((air == 0) & jumped) | (_is_zero_fahrenheit(air) & ~(remembered & (change <= _GENTLE_K)))
    flags[rows[dead]] = Flag.SENTINEL
    return flags


def _flag_module(times: Integers, module: Floats, sun: Floats, air: Floats) -> Flags:
    flags = _flag("temp_module", times, module, sun)
    flags[(flags == Flag.OK) & (air - module > _MOST_BELOW_AIR_K)] = Flag.IMPOSSIBLE
    far = air - module >= _JUMP_K
    flags[((module == 0) & far) | (_is_zero_fahrenheit(module) & (far | np.isnan(air)))] = Flag.SENTINEL
    return flags


def _is_zero_fahrenheit(celsius: Floats) -> Mask:
    return np.abs(celsius + 160 / 9) < 0.001


def _is_code(read: Floats) -> Mask:
    """Whether each is a logger's code for no value, also after conversion from °F, K, kilo, mph or km/h."""
    distinct, places = np.unique(np.clip(read, -1e30, 1e30), return_inverse=True)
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
        for code in _CODES:
            found |= np.abs(size - code) <= 1e-3 * code
    return found[places]


# Longer than the three hours for which a weather service may repeat a value.
_STUCK_HOURS = {"poa_global": 3.0, "poa_rear": 4.0, "wind_speed": 6.0, "temp_air": 6.0, "temp_module": 4.0}
# A reading in whole degrees or whole metres a second can hold for most of a night.
_COARSE_STUCK_HOURS = 10.0
_FEWEST_REPEATS = 3
# Up to here a reading may rest: night, calm (some anemometers never read zero), an inverter on standby.
_AT_REST = {
    "poa_global": 20.0,
    "poa_rear": 20.0,
    "wind_speed": 1.0,
    "power_dc": 50.0,
    "power_ac": 50.0,
    "current_dc": 0.5,
}
_DARK, _BRIGHT = 5.0, 200.0
_LONGEST_CLIPPING_HOURS = 18.0


def is_stuck(quantity: str, times: Integers, read: Floats, sun: Floats) -> Mask:
    """Whether each value, none of them NaN, has been repeated for too long. The first hours cannot tell."""
    if quantity not in _STUCK_HOURS and quantity not in ELECTRICAL:
        return np.zeros(len(read), bool)
    memory = 24 if quantity in ELECTRICAL else FLAG_MEMORY_HOURS
    first = np.maximum(run_starts(read), np.searchsorted(times, times - memory * HOUR))
    hours = (times - times[first]) / HOUR
    repeated = (np.arange(len(read)) - first >= _FEWEST_REPEATS) & (read > _AT_REST.get(quantity, -np.inf))
    if not repeated.any():
        return repeated
    day_and_night = _any_since(first, sun < _DARK) & _any_since(first, sun > _BRIGHT)
    if quantity in ELECTRICAL:
        # Clipping and curtailment hold power still too, but never in the dark.
        return repeated & ((day_and_night & (hours >= 1)) | (hours >= _LONGEST_CLIPPING_HOURS))
    needed = np.full(len(read), _STUCK_HOURS[quantity])
    if quantity in ("temp_air", "wind_speed"):
        needed[_is_coarse(read)] = _COARSE_STUCK_HOURS
    elif quantity == "temp_module":
        needed[~_any_since(first, sun > _BRIGHT)] = _COARSE_STUCK_HOURS
    return repeated & (hours >= needed)


def run_starts(read: Floats) -> Integers:
    """For each value, the position at which it began to repeat."""
    return last_true_index(np.diff(read, prepend=np.nan) != 0)


def _any_since(first: Integers, marked: Mask) -> Mask:
    counts = np.concatenate([[0], np.cumsum(marked)])
    return counts[1:] > counts[first]


def _is_coarse(read: Floats) -> Mask:
    """Whether each is a whole number as it stands, or in °F, mph or km/h."""
    logged = np.array([read, read * 1.8 + 32, read / 0.44704, read * 3.6])
    return (np.abs(logged - logged.round()) < 1e-3).any(axis=0)


_RECENT_STEPS = 7
_NIGHT = (4 * HOUR, 22 * HOUR)
# A logger that wakes with its inverter, or keeps only daylight, stops and starts under a low sun.
_LOW_SUN, _HIGH_SUN = 250.0, 600.0


def missing_minutes(times: Integers, sun: Floats) -> Floats:
    horizon = (times // DAY - 1) * DAY
    steps = np.diff(times, prepend=times[:1]).astype(np.float64)
    usual = _usual_steps(times, steps, horizon)
    is_gap = (steps > 1.75 * usual) & ~_slept(times, steps, horizon, sun)
    return np.where(is_gap, steps - usual, 0.0) / MINUTE


def _usual_steps(times: Integers, steps: Floats, horizon: Integers) -> Floats:
    """One of the longer recent steps, since two loggers' rows make short and long ones by turns."""
    earlier = np.maximum(np.arange(len(times))[:, None] - np.arange(1, _RECENT_STEPS + 1), 0)
    seen = (earlier > 0) & (times[earlier - 1] >= horizon[:, None])
    recent = np.sort(np.where(seen, steps[earlier], np.inf), axis=1)
    return recent[np.arange(len(times)), seen.sum(axis=1) * 2 // 3]


def _slept(times: Integers, steps: Floats, horizon: Integers, sun: Floats) -> Mask:
    """Whether the pause before each row is as long as a night, and its ends do not show it to be day."""
    last = np.roll(last_true_index(~np.isnan(sun)), 1)
    before = np.where(times[last] >= horizon, sun[last], np.nan)
    by_day = (np.minimum(before, sun) > _LOW_SUN) | (np.fmax(before, sun) > _HIGH_SUN)
    return (steps >= _NIGHT[0]) & (steps <= _NIGHT[1]) & ~by_day


_HOURS_A_DAY = 24


def count_by_day(rows: pd.DataFrame, flags: pd.DataFrame, revised: pd.Series) -> pd.DataFrame:
    """`rows` have their estimates."""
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
    """Of the rows and the gaps. A day without any row is in no day's count, so it is added here."""
    sums = days[["rows", "rows_estimated", "rows_revised", "gaps", "gap_hours"]].sum().to_dict()
    empty_days = days.index.to_series().diff().dt.days - 1
    sums["gaps"] += (empty_days > 0).sum()
    sums["gap_hours"] += _HOURS_A_DAY * empty_days.sum()
    return sums


def flag_totals(days: pd.DataFrame) -> dict[str, dict[str, int]]:
    """For each quantity that the site has, how many of its values have each flag."""
    return {
        quantity: {flag.name.lower(): int(days[_flag_column(quantity, flag)].sum()) for flag in Flag}
        for quantity in UNITS
        if _flag_column(quantity, Flag.OK) in days
    }


def _flag_column(quantity: str, flag: Flag) -> str:
    return f"{quantity}.{flag.name.lower()}"
