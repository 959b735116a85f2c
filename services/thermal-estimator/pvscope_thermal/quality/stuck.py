"""Tells a sensor that repeats itself from weather that holds still."""

import numpy as np

from pvscope.telemetry.columns import ELECTRICAL
from pvscope_thermal.timeline import FLAG_MEMORY_HOURS, HOUR, Floats, Integers, Mask, latest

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
    return latest(np.diff(read, prepend=np.nan) != 0)


def _any_since(first: Integers, marked: Mask) -> Mask:
    counts = np.concatenate([[0], np.cumsum(marked)])
    return counts[1:] > counts[first]


def _is_coarse(read: Floats) -> Mask:
    """Whether each is a whole number as it stands, or in °F, mph or km/h."""
    logged = np.array([read, read * 1.8 + 32, read / 0.44704, read * 3.6])
    return (np.abs(logged - logged.round()) < 1e-3).any(axis=0)
