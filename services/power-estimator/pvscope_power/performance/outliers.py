"""When a device is too low among its peers: the three outlier rules that Purits §2.4.2 lists."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope_power.performance.power import Floats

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
