"""Inverters and strings against each other. This needs no weather, as they all stand in the same.

Devices differ in size, so each is scaled by its own usual share before the outlier rules compare them.

When a device is too low among its peers: the three outlier rules that Purits §2.4.2 lists.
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

UNUSED_UNDER = 0.02  # of the largest device's output
STOPPED_UNDER = 0.1
DIM_UNDER = 0.15  # of the best recent day's output
SHORT_UNDER = 0.6  # of the longest recent day's hours
SMALL_UNDER = 0.92  # of the middle device


def compare_devices(days: pd.DataFrame) -> tuple[list[Alarm], list[str]]:
    """The alarms and the notes. A loss that shows in several comparisons is told once."""
    alarms: dict[str, list[Alarm]] = defaultdict(list)
    idle: set[str] = set()
    small: dict[str, float] = {}
    for quantity in ("power_ac", "power_dc", "current_dc"):
        columns = dict(sorted(devices_with(quantity, days.columns).items()))
        if len(columns) < 2:
            continue
        totals = days[list(columns.values())].set_axis(list(columns), axis=1)
        totals = totals[_whole_days(totals, column_values(days, f"{quantity}.device_hours"))]
        in_use = totals.gt(UNUSED_UNDER * totals.max(axis=1), axis=0).cummax()
        idle |= set(totals.columns[totals.notna().any() & ~in_use.any()])
        totals = totals.where(in_use).loc[:, in_use.any()]
        groups = _peer_groups(list(totals.columns))
        for peers in groups:
            size = _first_sizes(totals[peers].to_numpy(dtype=float))
            for alarm in _alarms(totals[peers], size, in_wh=quantity != "current_dc"):
                if not any(_overlap(alarm, other) for other in alarms[alarm.device]):
                    alarms[alarm.device].append(alarm)
            if len(groups) == 1 or peers is not groups[-1]:
                small = dict(_small_ones(peers, size)) | small
    return [alarm for found in alarms.values() for alarm in found], list(_notes(idle, small))


def _whole_days(totals: pd.DataFrame, hours: Floats) -> pd.Series:
    """A dark day says little, and a morning alone would wrong the strings that face west."""
    day = pd.DataFrame({"output": totals.max(axis=1), "hours": hours})
    return (day > day.rolling(30, min_periods=1).max() * [DIM_UNDER, SHORT_UNDER]).all(axis=1)


def _peer_groups(names: list[str]) -> list[list[str]]:
    """Those whose names differ only in the last number, as one inverter's strings do; then all together."""
    families = defaultdict(list)
    for name in names:
        families[re.sub(r"\d+(?=\D*$)", "", name)].append(name)
    closest = [family for family in families.values() if 2 <= len(family) < len(names)]
    return [*closest, names] if len(names) >= 2 else []


def _alarms(totals: pd.DataFrame, size: Floats, in_wh: bool) -> Iterator[Alarm]:
    output, dates = totals.to_numpy(dtype=float), totals.index.date
    fair_output = size * _upper_medians(output / size)[:, None]
    for span in low_spans(output / fair_output):
        name = totals.columns[span.device]
        given, expected = output[span.days, span.device], span.normal * fair_output[span.days, span.device]
        lost = float((expected - given).sum())
        share = lost / float(expected.sum())
        lately = share if span.over else 1 - float(np.median((given / expected)[-3:]))
        yield Alarm(
            kind="device_low",
            device=name,
            start=dates[span.days[0]],
            raised=dates[span.raised],
            end=dates[span.days[-1]] if span.over else None,
            loss_share=share,
            lost_kwh=lost / 1000 if in_wh else None,
            rules=span.rules,
            text=device_text(name, lately, span.over),
        )


def _first_sizes(output: Floats) -> Floats:
    """Each device against the others, on the first day that it ran beside one."""
    shares = np.where(output > 0, output / _upper_medians(output)[:, None], np.nan)
    return shares[np.isfinite(shares).argmax(axis=0), np.arange(output.shape[1])]


def _upper_medians(values: Floats) -> Floats:
    """Each day's middle among the devices that run, and of two the better. NaN for a device on its own."""
    running = values > STOPPED_UNDER * np.nanmax(values, axis=1, initial=0.0)[:, None]
    ordered = np.sort(np.where(running, values, np.nan), axis=1)
    middle = ordered[np.arange(len(values)), running.sum(axis=1) // 2]
    return np.where(np.isfinite(values).sum(axis=1) >= 2, middle, np.nan)


def _overlap(one: Alarm, other: Alarm) -> bool:
    return one.start <= (other.end or date.max) and other.start <= (one.end or date.max)


def _small_ones(names: list[str], size: Floats) -> Iterator[tuple[str, float]]:
    known = np.flatnonzero(np.isfinite(size))
    if len(known) > LEAST_SAMPLE:
        size = size / np.median(size[known])
        for device in known[size[known] < SMALL_UNDER]:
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


MAD_TO_SIGMA = 1.4826
LEAST_SAMPLE = 3
LEAST_LOSS = 0.04  # among peers that agree closely the rules alone would flag a trifle
SHARP_LOSS = 0.5  # a smaller one must show on two days running
SLOW_LOSS = 0.08
USUAL_DAYS, YEAR_DAYS = 21, 365
SWINGS = 3.0
DOUBTFUL_DAYS = 10  # a swing that is known from so few days counts double
FIRST_MARGIN = 0.15
# Among two or three, the first days cannot tell one's loss from another's recovery, or from the weather.
FIRST_DAYS, MARGIN_AMONG_FEW = 7, 0.2


@dataclass(frozen=True)
class LowSpan:
    device: int
    days: NDArray[np.intp]
    raised: int
    normal: float  # the device's share before the loss
    over: bool
    rules: tuple[str, ...]


def rules_broken(value: float, others: Floats) -> tuple[str, ...]:
    """The value is kept out of its own sample: among ten or fewer, none can lie 3σ from their mean."""
    lower_quartile, middle, upper_quartile = np.quantile(others, (0.25, 0.5, 0.75))
    limits = {
        "hampel": middle - 3 * MAD_TO_SIGMA * np.median(np.abs(others - middle)),
        "three_sigma": others.mean() - 3 * others.std(),
        "boxplot": lower_quartile - 1.5 * (upper_quartile - lower_quartile),
    }
    return tuple(rule for rule, limit in limits.items() if value < limit)


def low_spans(shares: Floats) -> Iterator[LowSpan]:
    """`shares` has a row for each day and a column for each device: its output against the middle one's."""
    running = pd.DataFrame(np.where(shares > 0, shares, np.nan))
    usual = running.rolling(USUAL_DAYS, min_periods=1).median().shift().ffill().to_numpy()
    scaled = shares / usual
    for device in np.flatnonzero((shares < (1 - LEAST_LOSS) * running.cummax().ffill()).any()):
        yield from _spans_of(int(device), shares, usual, scaled)


def _spans_of(device: int, shares: Floats, usual: Floats, scaled: Floats) -> Iterator[LowSpan]:
    days = np.flatnonzero(np.isfinite(shares[:, device]))
    own = shares[days, device]
    normals, margin = _normals_and_margins(pd.Series(own), usual[days, device])
    if shares.shape[1] <= LEAST_SAMPLE:
        margin[:FIRST_DAYS] = np.maximum(margin[:FIRST_DAYS], MARGIN_AMONG_FEW)
    first = 0
    while len(low := np.flatnonzero(own[first:] < normals[first:] * (1 - margin[first:]))):
        first += low[0]
        normal = normals[first]
        sharp = own[first] < (1 - SHARP_LOSS) * normal
        raised = first if sharp else first + 1
        rules: tuple[str, ...] = ()
        if raised < len(days) and own[raised] < normal * (1 - margin[first]):
            peers = np.delete(scaled[days[raised]], device)
            peers = peers[peers > 1 - SHARP_LOSS]
            # With too few peers for a sample, the device's own earlier days are one.
            sample = peers if len(peers) >= LEAST_SAMPLE else own[:first][-USUAL_DAYS:] / normal
            rules = rules_broken(own[raised] / normal, sample)
        if not (rules or sharp):
            first += 1
            continue
        good = own[raised:] >= normal * (1 - margin[first] / 2)
        back = np.flatnonzero(good[:-1] & good[1:])
        after = raised + back[0] if len(back) else len(days)
        yield LowSpan(device, days[first:after], days[raised], normal, after < len(days), rules)
        normals[after : after + USUAL_DAYS] = normal  # the days of the loss are no measure
        first = after


def _normals_and_margins(own: pd.Series, usual: Floats) -> tuple[Floats, Floats]:
    """Devices that face another way swing against the rest with the weather, so each has its own margin."""
    yearly = own.where(own > 0).rolling(YEAR_DAYS, min_periods=1).median().shift().ffill().to_numpy()
    swing = own.diff().abs().rolling(USUAL_DAYS, min_periods=1).quantile(0.75).shift().to_numpy() / yearly
    doubt = 1 + DOUBTFUL_DAYS / np.arange(1, len(own) + 1)
    margin = np.clip(np.nan_to_num(SWINGS * swing * doubt, nan=FIRST_MARGIN), LEAST_LOSS, SHARP_LOSS)
    # One that otherwise keeps step with its peers has no season of its own to excuse a slow fall.
    fallen = (margin == LEAST_LOSS) & (usual < (1 - SLOW_LOSS) * yearly)
    return np.where(fallen, yearly, usual), margin
