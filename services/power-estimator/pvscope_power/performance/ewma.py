"""An EWMA control chart of a site's daily capacity against its normal level.

The normal follows the seasons and ageing, a few days behind. A loss freezes the normal until the output
recovers, however long that takes; meanwhile the chart watches for a further loss. Only judged days are
counted, so a gap in the data changes nothing. Residuals, limits and losses are shares of the level.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from pvscope_power.performance.daily import Floats

_SMOOTHING = 0.35  # the EWMA's λ on a sunny day
_MIN_LIMIT = 0.03  # the narrowest control limit
_SIGMAS = 3.0  # the control limit in standard deviations of the EWMA, if that is wider
# The EWMA's σ per unit of mean moving range. 1.128 is the mean range of two standard normal values.
_SIGMA_PER_RANGE = (_SMOOTHING / (2 - _SMOOTHING)) ** 0.5 / 1.128
_RANGE_DAYS = 30  # the memory of the mean moving range
_START_MARGIN = 0.25  # is added to the limit, divided by the square of the days learnt
_LEVEL_DAYS, _LEVEL_LAG_DAYS = 12, 4  # the level's memory, and the delay before a day enters it
LEARNING_DAYS = 14  # the start of a series, in which the level is still uncertain
_SHARP_LOSS = 0.2  # a smaller loss needs more than one day to raise an alarm
_SETTLING_DAYS = 5  # after these, a loss becomes the level from which a further loss is measured
_RECOVERY_GAP, _SHARP_RECOVERY_GAP = 0.02, 0.08  # a loss ends this close to its normal
_AGEING_PER_DAY, _MAX_AGEING = 0.01 / 365, 0.02  # lowers the level that a long loss must regain
_YEAR_DAYS = 330  # the judged days whose median level is the long-term level
_PROVEN_DAYS = 45  # a higher level that holds this long, as after a repair, becomes the long-term level
_LONG_TERM_MARGIN = 0.02  # a recovery never needs more than this above the long-term level
_SLOW_LOSS = 0.1  # a level this far under the long-term one is more than the seasons explain


@dataclass
class Loss:
    """A run of low days, given by their positions in the series."""

    start: int
    raised: int
    normal: float  # the capacity in W before the loss
    last: int | None = None  # None while it lasts
    sharp: bool = False
    further: bool = False  # whether it comes on top of a loss that still lasts


@dataclass(frozen=True)
class EwmaChart:
    normal: Floats
    ewma: Floats  # 1 is normal
    lower_limit: Floats
    losses: list[Loss]


def ewma_chart(capacity: Floats, weight: Floats) -> EwmaChart:
    """Chart (days,) capacities in W, all above zero. `weight` is how much each day counts, up to 1."""
    state = _ChartState(float(capacity[0]))
    points = [state.step(*day) for day in zip(capacity.tolist(), weight.tolist(), strict=True)]
    normal, ewma, lower_limit = np.array(points).T
    for loss in state.losses:
        if loss.start == 0 and loss.last is not None:  # an initial loss, which was seen only in hindsight
            ewma[: loss.raised + 1] = capacity[: loss.raised + 1] / loss.normal
            normal[: loss.raised + 1] = loss.normal
    return EwmaChart(normal, ewma, lower_limit, state.losses)


class _ChartState:
    """The state of the chart as it steps through the days."""

    def __init__(self, first: float) -> None:
        self.losses: list[Loss] = []
        self._active: list[Loss] = []
        self._capacities: list[float] = []
        self._delayed: deque[tuple[float, float]] = deque()
        self._healthy_levels: list[float] = []
        self._level = self._long_term = first
        self._days_learnt = self._ewma = 0.0
        self._mean_range, self._range_count, self._last_weight = 0.0, 1.0, 0.0
        self._low_since = 0

    def step(self, capacity: float, weight: float) -> tuple[float, float, float]:
        """Take the next day, and return its normal in W, its EWMA and its lower limit."""
        today = len(self._capacities)
        self._capacities.append(capacity)
        limit = self._limit(capacity, weight)
        residual = capacity / self._level - 1
        # A sharp loss sets the EWMA at once. On a dull day it must be up to twice as deep.
        sharp = residual < -max(_SHARP_LOSS * (2 - min(2 * weight, 1.0)), limit)
        if sharp:
            self._ewma = residual
        else:
            self._ewma += _SMOOTHING * weight * (min(max(residual, -2 * limit), limit) - self._ewma)
        if residual > -limit / 2 and self._ewma > -limit / 2:
            self._low_since = today + 1
        normal = self._active[0].normal if self._active else self._level
        point = normal, (1 + self._ewma) * self._level / normal, (1 - limit) * self._level / normal

        if 2 <= today < LEARNING_DAYS and (1 - _SHARP_LOSS) * min(self._capacities[-2:]) > normal:
            self._relearn(today)
        elif self._active and (level := self._level_if_recovered(today)):
            self._end_latest_loss(today, level)
        elif self._active and today - self._active[-1].raised <= _SETTLING_DAYS:
            if today - self._active[-1].raised == _SETTLING_DAYS:
                self._restart(median(self._capacities[-3:]))
        elif self._ewma < -limit and residual < -limit / 2:
            start = today if sharp else self._low_since
            self._raise(Loss(start, today, self._level, sharp=sharp, further=bool(self._active)))
        else:
            self._learn(today, capacity, weight, limit)
        return point

    def _limit(self, capacity: float, weight: float) -> float:
        """Update the moving range, which a lasting loss does not widen, and return the control limit."""
        noise = max(_SIGMAS * _SIGMA_PER_RANGE * self._mean_range, _MIN_LIMIT)
        if pair_weight := weight * self._last_weight:
            change = min(abs(capacity / self._capacities[-2] - 1), 3 * noise)
            self._range_count = min(self._range_count + pair_weight, _RANGE_DAYS)
            self._mean_range += pair_weight / self._range_count * (change - self._mean_range)
        self._last_weight = weight
        return max(min(noise + _START_MARGIN / max(self._days_learnt, 1.0) ** 2, _SHARP_LOSS), noise)

    def _raise(self, loss: Loss) -> None:
        self.losses.append(loss)
        self._active.append(loss)
        self._delayed.clear()

    def _relearn(self, today: int) -> None:
        """Start afresh, because two days far above the first ones show that the series began with a loss."""
        self._long_term = median(self._capacities[-2:])
        self.losses, self._active = [Loss(0, today, self._long_term, today - 2)], []
        self._healthy_levels.clear()
        self._days_learnt = 2.0
        self._restart(self._long_term)

    def _recovery_level(self, loss: Loss, today: int) -> float:
        """Return the capacity in W at which the loss counts as recovered."""
        gap = _SHARP_RECOVERY_GAP if loss.sharp else _RECOVERY_GAP
        # A dirty irradiance sensor inflates the level. After cleaning, only the long-term one can return.
        target = min(loss.normal * (1 - gap), self._long_term * (1 + _LONG_TERM_MARGIN))
        return target * (1 - min((today - loss.raised) * _AGEING_PER_DAY, _MAX_AGEING))

    def _level_if_recovered(self, today: int) -> float | None:
        loss = self._active[-1]
        target = self._recovery_level(loss, today)
        if self._capacities[-1] < target:
            return None
        # The smaller and the longer a loss, the more days it takes to believe that it is over.
        days = (1 if loss.sharp else 3) + (today - loss.raised) // 4
        level = median(self._capacities[-min(days, 3 if loss.sharp else LEARNING_DAYS) :])
        return level if level >= target else None

    def _end_latest_loss(self, today: int, level: float) -> None:
        loss = self._active.pop()
        target = self._recovery_level(loss, today)
        loss.last = next(
            (day for day in range(today, loss.raised, -1) if self._capacities[day] < target), loss.raised
        )
        # Any shortfall that remains after a sharp loss is then detected as a separate loss.
        self._restart(loss.normal if loss.sharp else min(level, loss.normal))

    def _restart(self, level: float) -> None:
        self._level, self._ewma, self._low_since = level, 0.0, len(self._capacities)
        self._delayed.clear()

    def _learn(self, today: int, capacity: float, weight: float, limit: float) -> None:
        # A day enters the level after a delay, so that the first days of a loss do not lower it.
        self._delayed.append((capacity, weight))
        if len(self._delayed) > min(_LEVEL_LAG_DAYS, today // 4):
            capacity, weight = self._delayed.popleft()
            self._days_learnt += weight
            change = min(max(capacity / self._level - 1, -2 * limit), 2 * limit)
            self._level *= 1 + change * weight / min(self._days_learnt, _LEVEL_DAYS)
        if self._active:
            return
        self._healthy_levels.append(self._level)
        if today % 10 == 0 or today < LEARNING_DAYS:
            self._long_term = max(
                median(self._healthy_levels[-_YEAR_DAYS:]), min(self._healthy_levels[-_PROVEN_DAYS:])
            )
        if self._level < (1 - _SLOW_LOSS) * self._long_term and today >= LEARNING_DAYS:
            self._raise(Loss(today, today, self._long_term))
