"""Energy, by the interval or as a running counter, as mean power."""

from dataclasses import replace

import numpy as np

from pvscope.errors import InputError
from pvscope.telemetry.headers import words
from pvscope.telemetry.reading.clock import Rows, Times
from pvscope.telemetry.reading.placing import Places
from pvscope.telemetry.reading.sensors import Reading, Values
from pvscope.telemetry.reading.stamps import DAY, HOUR, SECOND
from pvscope.telemetry.units import COUNTER

_LONGEST_STEP = 3 * HOUR
_LONGEST_GAP_IN_STEPS = 3.5


def settle_energy(reading: Reading, places: Places) -> tuple[Reading, str]:
    """The reading once it is known whether it counts up, and the note that says so."""
    if places.step > _LONGEST_STEP:
        raise InputError(
            f"{reading.label} is energy over {places.step / HOUR:.0f} hours a row, which tells no power. "
            "Export a row for every hour, or more often."
        )
    if not places.step:
        raise InputError(f"{reading.label} is energy over an unknown time. Give --interval, in minutes.")
    is_counter = _is_counter(reading, places) if reading.is_counter is None else reading.is_counter
    kind = (
        "a running counter. Its rise since the row before"
        if is_counter
        else f"the energy of {places.step / SECOND / 60:g} minutes. It"
    )
    return replace(reading, is_counter=is_counter), f"{reading.label} is {kind} was turned into mean power."


def mean_power(reading: Reading, values: Values, times: Times, step: int) -> Values:
    """For one series, in the order of time."""
    is_code = values < -98
    if not reading.is_counter:
        return np.where(is_code, values, values / (step / HOUR))
    power = np.where(is_code, values, np.nan)
    rows = np.flatnonzero(values >= 0)
    rises, spans = np.diff(values[rows]), np.diff(times[rows])
    # A counter that drops out comes back with all that it ever counted.
    changes = np.flatnonzero(rises)
    returns = changes[1:][(rises[changes[:-1]] < 0) & (rises[changes[1:]] >= -0.9 * rises[changes[:-1]])]
    usable = (rises >= 0) & (spans >= step / 10) & (spans <= _LONGEST_GAP_IN_STEPS * step)
    usable[returns] = False
    power[rows[1:][usable]] = rises[usable] / (spans[usable] / HOUR)
    return power


def _is_counter(reading: Reading, places: Places) -> bool:
    values = reading.measured()
    series = [_in_order(rows[~np.isnan(values[rows])], places.times) for rows in places.series]
    changes = np.concatenate([np.diff(values[rows]) for rows in series])
    changes = changes[changes != 0]
    falls = (changes < 0).mean() if len(changes) else 0
    span = max(np.ptp(places.times[rows]) for rows in places.series)
    column = reading.sources[0].column
    is_named = words.COUNTING.search(words.words_of(f"{column.group} {column.name}"))
    if falls > 0.25 and len(changes) >= 4:
        return False
    is_far_above = len(changes) > 0 and np.nanmin(values) > 50 * np.abs(changes).max()
    if falls < 0.2 and (is_named or (len(changes) >= 4 and (span >= 0.75 * DAY or is_far_above))):
        return True
    option = f"--unit {reading.name}={reading.unit.symbol}"
    raise InputError(
        f"{reading.label} may be each interval's energy or a running counter. "
        f'Give {option} for the first, or --unit "{reading.name}={reading.unit.symbol}{COUNTER}".'
    )


def _in_order(rows: Rows, times: Times) -> Rows:
    return rows[np.argsort(times[rows], kind="stable")]
