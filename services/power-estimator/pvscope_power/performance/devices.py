"""Finds inverters and strings that underperform their peers. It needs no weather, as they all share it.

Devices differ in size, so each is scaled by its own usual share of the median device's output. It is then
tested with the three outlier rules that Purits §2.4.2 lists: Hampel, 3σ and boxplot.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import devices_with
from pvscope_power.performance.alarms import Alarm, device_text, listed
from pvscope_power.performance.daily import Floats, column_values

_UNUSED_BELOW = 0.02  # a device is unused until it exceeds this share of the largest device's output
_STOPPED_BELOW = 0.1  # below this share of the day's best device, one is left out of the median
_DIM_BELOW = 0.15  # a day is skipped below this share of the best recent day's output
_SHORT_BELOW = 0.6  # or below this share of the longest recent day's hours
_SMALL_BELOW = 0.92  # a device that starts below this share of the median device may earn a note

_MAD_TO_SIGMA = 1.4826  # converts a median absolute deviation to a normal standard deviation
_MIN_SAMPLE = 3
_MIN_LOSS = 0.04  # among peers that agree closely, the rules alone would flag negligible losses
_SHARP_LOSS = 0.5  # a smaller loss must show on two days running
_SLOW_LOSS = 0.08  # a gradual fall this far under the yearly share is a loss
_USUAL_DAYS, _YEAR_DAYS = 21, 365
_MARGIN_FACTOR = 3.0  # a device's margin, as a multiple of its usual change from day to day
_WARM_UP_DAYS = 10  # the margin is doubled with this many days of history, and less with more
_FIRST_MARGIN = 0.15  # the margin before any change is known
# With two or three devices, the first days cannot tell a loss from another's recovery or from the weather.
_FIRST_DAYS, _MARGIN_AMONG_FEW = 7, 0.2


def compare_devices(days: pd.DataFrame) -> tuple[list[Alarm], list[str]]:
    """Return alarms and notes from `daily_stats`. A loss that shows in several comparisons is listed once."""
    alarms: dict[str, list[Alarm]] = defaultdict(list)
    idle: set[str] = set()
    small: dict[str, float] = {}
    for quantity in ("power_ac", "power_dc", "current_dc"):
        columns = dict(sorted(devices_with(quantity, days.columns).items()))
        if len(columns) < 2:
            continue
        totals = days[list(columns.values())].set_axis(list(columns), axis=1)
        totals = totals[_usable_days(totals, column_values(days, f"{quantity}.device_hours"))]
        in_use = totals.gt(_UNUSED_BELOW * totals.max(axis=1), axis=0).cummax()
        idle |= set(totals.columns[totals.notna().any() & ~in_use.any()])
        totals = totals.where(in_use).loc[:, in_use.any()]
        groups = _peer_groups(list(totals.columns))
        for peers in groups:
            size = _first_sizes(totals[peers].to_numpy(dtype=float))
            for alarm in _alarms(totals[peers], size, in_wh=quantity != "current_dc"):
                if not any(_overlap(alarm, other) for other in alarms[alarm.device]):
                    alarms[alarm.device].append(alarm)
            if len(groups) == 1 or peers is not groups[-1]:
                small = dict(_small_devices(peers, size)) | small
    return [alarm for found in alarms.values() for alarm in found], list(_notes(idle, small))


def rules_broken(value: float, others: Floats) -> tuple[str, ...]:
    """Return the names of the rules by which `value` is a low outlier among `others`.

    The value is kept out of its own sample, because none of ten or fewer values can lie 3σ from their mean.
    """
    lower_quartile, middle, upper_quartile = np.quantile(others, (0.25, 0.5, 0.75))
    limits = {
        "hampel": middle - 3 * _MAD_TO_SIGMA * np.median(np.abs(others - middle)),
        "three_sigma": others.mean() - 3 * others.std(),
        "boxplot": lower_quartile - 1.5 * (upper_quartile - lower_quartile),
    }
    return tuple(rule for rule, limit in limits.items() if value < limit)


def _usable_days(totals: pd.DataFrame, hours: Floats) -> pd.Series:
    """Select bright, complete days. A morning alone would be unfair to strings that face west."""
    day = pd.DataFrame({"output": totals.max(axis=1), "hours": hours})
    return (day > day.rolling(30, min_periods=1).max() * [_DIM_BELOW, _SHORT_BELOW]).all(axis=1)


def _peer_groups(names: list[str]) -> list[list[str]]:
    """Group names that differ only in the last number, like one inverter's strings. The last group is all."""
    families = defaultdict(list)
    for name in names:
        families[re.sub(r"\d+(?=\D*$)", "", name)].append(name)
    closest = [family for family in families.values() if 2 <= len(family) < len(names)]
    return [*closest, names] if len(names) >= 2 else []


def _alarms(totals: pd.DataFrame, size: Floats, in_wh: bool) -> Iterator[Alarm]:
    """Yield the alarms of one peer group. `totals` is (days, devices), in Wh if `in_wh` and else in Ah."""
    output, dates = totals.to_numpy(dtype=float), totals.index.date
    fair_output = size * _upper_medians(output / size)[:, None]
    for span in _low_spans(output / fair_output):
        name = totals.columns[span.device]
        actual, expected = output[span.days, span.device], span.normal * fair_output[span.days, span.device]
        lost = float((expected - actual).sum())
        share = lost / float(expected.sum())
        recent_share = share if span.ended else 1 - float(np.median((actual / expected)[-3:]))
        yield Alarm(
            kind="device_low",
            device=name,
            start=dates[span.days[0]],
            raised=dates[span.raised],
            end=dates[span.days[-1]] if span.ended else None,
            loss_share=share,
            lost_kwh=lost / 1000 if in_wh else None,
            rules=span.rules,
            text=device_text(name, recent_share, span.ended),
        )


def _first_sizes(output: Floats) -> Floats:
    """Return each device's output over the median one's, (devices,), on its first day beside another."""
    shares = np.where(output > 0, output / _upper_medians(output)[:, None], np.nan)
    return shares[np.isfinite(shares).argmax(axis=0), np.arange(output.shape[1])]


def _upper_medians(values: Floats) -> Floats:
    """Return each day's upper median of the running devices, (days,), or NaN if only one reports."""
    running = values > _STOPPED_BELOW * np.nanmax(values, axis=1, initial=0.0)[:, None]
    ordered = np.sort(np.where(running, values, np.nan), axis=1)
    middle = ordered[np.arange(len(values)), running.sum(axis=1) // 2]
    return np.where(np.isfinite(values).sum(axis=1) >= 2, middle, np.nan)


def _overlap(one: Alarm, other: Alarm) -> bool:
    return one.start <= (other.end or date.max) and other.start <= (one.end or date.max)


def _small_devices(names: list[str], size: Floats) -> Iterator[tuple[str, float]]:
    """Yield each device that was a low outlier from its first day, with the share by which it was low."""
    known = np.flatnonzero(np.isfinite(size))
    if len(known) > _MIN_SAMPLE:
        size = size / np.median(size[known])
        for device in known[size[known] < _SMALL_BELOW]:
            if "hampel" in rules_broken(size[device], size[known[known != device]]):
                yield names[device], 1 - size[device]


def _notes(idle: set[str], small: dict[str, float]) -> Iterator[str]:
    if idle:
        yield f"These never gave anything, and are taken as not connected: {listed(sorted(idle))}."
    if small:
        names = [f"{name} ({small[name]:.0%} less)" for name in sorted(small, key=lambda name: -small[name])]
        yield (
            f"These were lower than the others from the first day: {listed(names)}. That is taken for a "
            "difference in size or direction. If they are built like the others, have them checked."
        )


@dataclass(frozen=True)
class _LowSpan:
    device: int
    days: NDArray[np.intp]
    raised: int
    normal: float  # the device's usual share before the loss
    ended: bool
    rules: tuple[str, ...]


def _low_spans(shares: Floats) -> Iterator[_LowSpan]:
    """Yield each run of low days. `shares` is (days, devices): size-corrected output over the median's."""
    running = pd.DataFrame(np.where(shares > 0, shares, np.nan))
    usual = running.rolling(_USUAL_DAYS, min_periods=1).median().shift().ffill().to_numpy()
    scaled = shares / usual
    for device in np.flatnonzero((shares < (1 - _MIN_LOSS) * running.cummax().ffill()).any()):
        yield from _spans_of(int(device), shares, usual, scaled)


def _spans_of(device: int, shares: Floats, usual: Floats, scaled: Floats) -> Iterator[_LowSpan]:
    """Yield one device's low runs. A run ends after two days back within half the margin."""
    days = np.flatnonzero(np.isfinite(shares[:, device]))
    own = shares[days, device]
    normals, margin = _normals_and_margins(pd.Series(own), usual[days, device])
    if shares.shape[1] <= _MIN_SAMPLE:
        margin[:_FIRST_DAYS] = np.maximum(margin[:_FIRST_DAYS], _MARGIN_AMONG_FEW)
    first = 0
    while len(low := np.flatnonzero(own[first:] < normals[first:] * (1 - margin[first:]))):
        first += low[0]
        normal = normals[first]
        sharp = own[first] < (1 - _SHARP_LOSS) * normal
        raised = first if sharp else first + 1
        rules: tuple[str, ...] = ()
        if raised < len(days) and own[raised] < normal * (1 - margin[first]):
            peers = np.delete(scaled[days[raised]], device)
            peers = peers[peers > 1 - _SHARP_LOSS]
            # With too few peers, the device's own earlier days serve as the sample.
            sample = peers if len(peers) >= _MIN_SAMPLE else own[:first][-_USUAL_DAYS:] / normal
            rules = rules_broken(own[raised] / normal, sample)
        if not (rules or sharp):
            first += 1
            continue
        good = own[raised:] >= normal * (1 - margin[first] / 2)
        recovered = np.flatnonzero(good[:-1] & good[1:])
        after = raised + recovered[0] if len(recovered) else len(days)
        yield _LowSpan(device, days[first:after], days[raised], normal, after < len(days), rules)
        normals[after : after + _USUAL_DAYS] = normal  # the days of the loss must not set the normal
        first = after


def _normals_and_margins(own: pd.Series, usual: Floats) -> tuple[Floats, Floats]:
    """Return one device's normal share and margin by day. One that faces another way needs a wider margin."""
    yearly = own.where(own > 0).rolling(_YEAR_DAYS, min_periods=1).median().shift().ffill().to_numpy()
    swing = own.diff().abs().rolling(_USUAL_DAYS, min_periods=1).quantile(0.75).shift().to_numpy() / yearly
    widening = 1 + _WARM_UP_DAYS / np.arange(1, len(own) + 1)
    margin = np.clip(
        np.nan_to_num(_MARGIN_FACTOR * swing * widening, nan=_FIRST_MARGIN), _MIN_LOSS, _SHARP_LOSS
    )
    # A device that tracks its peers closely has no seasonal pattern that could explain a slow fall.
    fallen = (margin == _MIN_LOSS) & (usual < (1 - _SLOW_LOSS) * yearly)
    return np.where(fallen, yearly, usual), margin
