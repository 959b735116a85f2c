"""Flags the values that cannot be trusted, and finds the gaps between rows."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd

from pvscope.telemetry.columns import ELECTRICAL, quantity_of
from pvscope_thermal.stuck import dropped_to_zero, is_stuck
from pvscope_thermal.timeline import DAY, HOUR, MINUTE, Floats, Mask, column, latest, microseconds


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
    "temp_air": (-70.0, 60.0),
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

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999)
_REGISTER_ENDS = (127, 255, 3276.7, 3276.8, 6553.5, 6999, 7999, 32767, 32768, 65535, 2**31, 2**32)
# The low end of a platinum sensor's scale, and absolute zero.
_OPEN_CIRCUIT = (200, 273.15)
_CODES = np.array([*_NINES, *_REGISTER_ENDS, *_OPEN_CIRCUIT])
_NEGATIVE_POWER_CODES = -np.array([9999, 99999, 999999, 32768, 9999e3, 999e3])

_LONGEST_NIGHT = 20 * HOUR
_SHORTEST_NIGHT = 4 * HOUR
_LOW_SUN = 250.0
_RECENT_STEPS = 5


def screen(rows: pd.DataFrame) -> Screened:
    """Each value's flag, and the rows with every flagged value made NaN.

    Weather is judged by itself alone, so the measured module temperature never reaches an estimate.
    """
    times = microseconds(rows.index)
    values = rows.to_numpy(np.float64, copy=True)
    flags = np.zeros(values.shape, np.uint8)
    sun, air = _possible(rows, "poa_global"), _possible(rows, "temp_air")
    for place, name in enumerate(rows.columns):
        quantity, read, flag = quantity_of(name), values[:, place], flags[:, place]
        flag[:] = _flag_singly(quantity, read)
        sound = np.flatnonzero(flag == Flag.OK)
        if quantity in _NEVER_NEGATIVE:
            np.maximum(read, 0.0, out=read)
        flag[sound[is_stuck(quantity, times[sound], read[sound], sun[sound])]] = Flag.STUCK
        if quantity == "temp_module":
            flag[sound[read[sound] < air[sound] - _MOST_BELOW_AIR_K]] = Flag.IMPOSSIBLE
        if quantity in ("temp_air", "temp_module"):
            beside = air[sound] if quantity == "temp_module" else None
            flag[sound[dropped_to_zero(times[sound], read[sound], beside)]] = Flag.SENTINEL
    values[flags != Flag.OK] = np.nan
    return Screened(
        pd.DataFrame(values, rows.index, rows.columns), pd.DataFrame(flags, rows.index, rows.columns)
    )


def gap_minutes(rows: pd.DataFrame) -> pd.Series:
    """The minutes missing before each row, judged by the steps just before it.

    Only the row's own day and the day before are seen, so a day without any row is not counted here.
    """
    times = microseconds(rows.index)
    horizon = (times // DAY - 1) * DAY
    steps = np.diff(times, prepend=times[:1]).astype(np.float64)
    earlier = np.arange(len(times))[:, None] - np.arange(1, _RECENT_STEPS + 1)
    seen = (earlier >= 1) & (times[np.maximum(earlier - 1, 0)] >= horizon[:, None])
    recent = np.sort(np.where(seen, steps[np.maximum(earlier, 0)], np.inf), axis=1)
    # The upper median: two loggers whose rows interleave make steps that are short and long by turns.
    known = seen.sum(axis=1)
    usual = recent[np.arange(len(times)), np.minimum((known + 1) // 2, np.maximum(known - 1, 0))]
    is_gap = (steps > 1.75 * usual) & ~_slept(rows, horizon, steps)
    return pd.Series(np.where(is_gap, steps - usual, 0.0) / MINUTE, rows.index, name="gap_minutes")


def _slept(rows: pd.DataFrame, horizon: np.ndarray, steps: Floats) -> Mask:
    """Whether the pause before each row is as long as a night, with a low sun at both its ends."""
    times = microseconds(rows.index)
    sun = _possible(rows, "poa_global")
    known = latest(~np.isnan(sun))
    before = np.roll(known, 1)
    bright_before = (sun[before] > _LOW_SUN) & (times[before] >= horizon)
    # A logger that wakes on its inverter's power can be well into the morning, but not at both ends.
    by_day = (
        (bright_before & (sun > _LOW_SUN))
        | (sun > 3 * _LOW_SUN)
        | (bright_before & (sun[before] > 3 * _LOW_SUN))
    )
    return (steps >= _SHORTEST_NIGHT) & (steps <= _LONGEST_NIGHT) & ~by_day


def _possible(rows: pd.DataFrame, name: str) -> Floats:
    read = column(rows, name)
    low, high = POSSIBLE[name]
    return np.where((read >= low) & (read <= high), read, np.nan)


def _flag_singly(quantity: str, read: Floats) -> np.ndarray:
    low, high = POSSIBLE.get(quantity, (-1e30, 1e30))
    flags = np.where(np.isnan(read), Flag.MISSING, Flag.OK).astype(np.uint8)
    outside = np.flatnonzero((read < low) | (read > high))
    if len(outside):
        flags[outside] = np.where(_is_code(read[outside]), Flag.SENTINEL, Flag.IMPOSSIBLE)
    if quantity in ELECTRICAL:
        flags[np.isin(read, _NEGATIVE_POWER_CODES)] = Flag.SENTINEL
    return flags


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
