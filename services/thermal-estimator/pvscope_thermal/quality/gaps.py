"""Tells missing rows from a logger's own rhythm."""

import numpy as np

from pvscope_thermal.timeline import DAY, HOUR, MINUTE, Floats, Integers, Mask, latest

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
    last = np.roll(latest(~np.isnan(sun)), 1)
    before = np.where(times[last] >= horizon, sun[last], np.nan)
    by_day = (np.minimum(before, sun) > _LOW_SUN) | (np.fmax(before, sun) > _HIGH_SUN)
    return (steps >= _NIGHT[0]) & (steps <= _NIGHT[1]) & ~by_day
