"""Flags the values that cannot be trusted, and finds the gaps between rows."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import ELECTRICAL, quantity_of
from pvscope_thermal.quality.gaps import missing_minutes
from pvscope_thermal.quality.stuck import is_stuck, run_starts
from pvscope_thermal.timeline import FLAG_MEMORY_HOURS, HOUR, Floats, Integers, Mask, column, microseconds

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
