"""Inverters and strings against each other. This needs no weather, as they all stand in the same.

Devices differ in size, so each is scaled by its own usual share before the outlier rules compare them.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import ELECTRICAL, devices_with
from pvscope_power.performance.outliers import rules_broken
from pvscope_power.performance.power import Floats
from pvscope_power.performance.results import Alarm
from pvscope_power.performance.wording import device_text

UNUSED_UNDER = 0.02  # of the largest devices' output
DIM_UNDER = 0.15  # of the best recent day
LEAST_LOSS, SHARP_LOSS = 0.04, 0.5
USUAL_DAYS = 21
SWINGS = 3.0
DAYS_TO_CONFIRM = 2
LEAST_SAMPLE = 3


def compare_devices(days: pd.DataFrame) -> tuple[list[Alarm], list[str]]:
    """The alarms and the notes. A device with several quantities is judged by the first that has peers."""
    alarms: list[Alarm] = []
    notes: list[str] = []
    judged: set[str] = set()
    for quantity in sorted(ELECTRICAL, key=lambda name: (name == "current_dc", name)):
        columns = dict(sorted(devices_with(quantity, days.columns).items()))
        if len(columns) < 2 or judged >= set(columns):
            continue
        totals = days[list(columns.values())].set_axis(list(columns), axis=1).dropna(how="all")
        group_alarms, group_notes = _compare(totals, in_wh=quantity != "current_dc")
        alarms += [alarm for alarm in group_alarms if alarm.device not in judged]
        notes += group_notes
        judged |= set(columns)
    return alarms, notes


def _compare(totals: pd.DataFrame, in_wh: bool) -> tuple[list[Alarm], list[str]]:
    output = totals.to_numpy(dtype=float)
    largest = np.nanmax(output, axis=1, initial=0.0)
    bright = largest > DIM_UNDER * pd.Series(largest).rolling(30, min_periods=1).max().to_numpy()
    output, dates = output[bright], totals.index[bright].date
    in_use = np.maximum.accumulate(output > UNUSED_UNDER * largest[bright, None], axis=0)
    notes = []
    if len(output) and (idle := list(totals.columns[~in_use[-1] & np.isfinite(output).any(axis=0)])):
        notes.append(f"Never gave anything, and so taken as not connected: {_listed(idle)}.")
    output = np.where(in_use, output, np.nan)
    if not len(output) or in_use[-1].sum() < 2:
        return [], notes
    size = _first_sizes(output)
    reference = _upper_medians(output / size)
    relative = output / size / reference[:, None]
    usual = pd.DataFrame(relative).rolling(USUAL_DAYS, min_periods=1).median().shift().ffill().to_numpy()
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled = relative / usual
    alarms = []
    for device in np.flatnonzero((scaled < 1 - LEAST_LOSS).any(axis=0)):
        name = totals.columns[device]
        for span, raised, normal, over, rules in _low_spans(relative, usual, scaled, device):
            expected = float((normal * size[device] * reference[span]).sum())
            lost = expected - float(output[span, device].sum())
            share, end = lost / expected, dates[span[-1]] if over else None
            lost_kwh, text = lost / 1000 if in_wh else None, device_text(name, share, over)
            alarms.append(
                Alarm("device_low", name, dates[span[0]], dates[raised], end, share, lost_kwh, rules, text)
            )
    return alarms, notes + _note_on_small(list(totals.columns), size)


def _first_sizes(output: Floats) -> Floats:
    """Each device against the others, on its first three days."""
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = np.where(output > 0, output / _upper_medians(output)[:, None], np.nan)
    first = np.where(np.cumsum(np.isfinite(shares), axis=0) <= 3, shares, np.nan)
    return pd.DataFrame(first).median().to_numpy()


def _upper_medians(values: Floats) -> Floats:
    """Each day's middle among the devices that run, and of two the better. NaN for a device on its own."""
    running = values > 0.1 * np.nanmax(values, axis=1, initial=0.0)[:, None]
    ordered = np.sort(np.where(running, values, np.nan), axis=1)
    middle = ordered[np.arange(len(values)), running.sum(axis=1) // 2]
    return np.where(np.isfinite(values).sum(axis=1) >= 2, middle, np.nan)


def _low_spans(
    relative: Floats, usual: Floats, scaled: Floats, device: int
) -> Iterator[tuple[NDArray[np.intp], int, float, bool, tuple[str, ...]]]:
    """Each loss: its days, the day of the alarm, the usual share before it, whether it is over, the rules."""
    days = np.flatnonzero(np.isfinite(scaled[:, device]))
    own, own_scaled = relative[days, device], scaled[days, device]
    # Devices that face another way swing against each other with the weather, so each has its own margin.
    swing = pd.Series(np.abs(np.diff(own, prepend=np.nan)) / usual[days, device])
    swing = swing.rolling(USUAL_DAYS, min_periods=2).quantile(0.75).shift().to_numpy()
    margin = np.clip(SWINGS * np.nan_to_num(swing, nan=LEAST_LOSS / SWINGS), LEAST_LOSS, SHARP_LOSS)
    free_from = 0
    for first in np.flatnonzero(own_scaled < 1 - margin):
        if first < free_from:
            continue
        normal = usual[days[first], device]
        raised = first if own_scaled[first] < 1 - SHARP_LOSS else first + DAYS_TO_CONFIRM - 1
        if raised >= len(days) or (own[first : raised + 1] >= normal * (1 - margin[first])).any():
            continue
        peers = np.delete(scaled[days[raised]], device)
        peers = peers[peers > 1 - SHARP_LOSS]
        # With too few peers for a sample, the device's own earlier days are one.
        sample = peers if len(peers) >= LEAST_SAMPLE else own[max(first - USUAL_DAYS, 0) : first] / normal
        rules = rules_broken(own[raised] / normal, sample) if len(sample) >= 2 else ()
        if not rules and own_scaled[first] >= 1 - SHARP_LOSS:
            continue
        good = own[raised:] >= normal * (1 - margin[first] / 2)
        back = np.flatnonzero(good & np.append(good[1:], True))
        free_from = raised + back[0] if len(back) else len(days)
        yield days[first:free_from], days[raised], normal, bool(len(back)), rules


def _note_on_small(names: list[str], size: Floats) -> list[str]:
    """A device that was low from the first day may just be smaller, so it gets no alarm."""
    known = np.flatnonzero(np.isfinite(size))
    if len(known) <= LEAST_SAMPLE:
        return []
    middle = np.median(size[known])
    small = [
        f"{names[device]} ({1 - size[device] / middle:.0%} less)"
        for device in known[size[known] < (1 - 2 * LEAST_LOSS) * middle]
        if "hampel" in rules_broken(size[device], size[known[known != device]])
    ]
    if not small:
        return []
    return [
        f"Lower than the others from the first day: {_listed(small)}. That is taken for a difference in size "
        "or direction; if they are built like the others, have them checked."
    ]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
