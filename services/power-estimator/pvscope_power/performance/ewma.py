"""The EWMA chart on a site's daily residuals, and the normal that they are taken from.

The normal follows the seasons and ageing, a few days behind. A loss keeps the normal it started from until
the output is back, however long that takes; meanwhile the chart goes on watching for a further one.
Days are counted as they are judged, so a gap in the data moves nothing.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from pvscope_power.performance.daily import Floats

SMOOTHING = 0.35  # the EWMA's λ on a sunny day
LEAST_LIMIT = 0.03
SIGMAS = 3.0  # of the EWMA, where that is more than LEAST_LIMIT
# The EWMA's σ, for each unit of mean difference between one day and the next.
SIGMA_OF_RANGE = (SMOOTHING / (2 - SMOOTHING)) ** 0.5 / 1.128
RANGE_DAYS = 30
FIRST_DAY_DOUBT = 0.25  # widens the limit, and falls with the square of the days learned
LEVEL_DAYS, LEVEL_LAG_DAYS = 12, 4
LEARNING_DAYS = 14
SHARP_LOSS = 0.2  # a smaller one needs more than one day to raise an alarm
SETTLING_DAYS = 5  # after these, a loss is the level from which a further one is measured
BACK_WITHIN, BACK_FROM_SHARP_WITHIN = 0.02, 0.08
AGEING_A_DAY, MOST_AGEING = 0.01 / 365, 0.02
YEAR_DAYS = 330
PROVEN_DAYS = 45  # a level that has held so long is usual, as after a repair
OVER_USUAL = 0.02
SLOW_LOSS = 0.1  # under the past year's usual level: more than the seasons explain


@dataclass
class Loss:
    """A run of low days, by their places in the series."""

    start: int
    raised: int
    normal: float
    last: int | None = None  # None while it lasts
    sharp: bool = False
    further: bool = False  # on top of one that still lasts


@dataclass(frozen=True)
class EwmaChart:
    normal: Floats
    ewma: Floats  # 1 is normal
    lower_limit: Floats
    losses: list[Loss]


def ewma_chart(capacity: Floats, weight: Floats) -> EwmaChart:
    """`capacity` is what each day showed, above zero, and `weight` how much the day counts, up to 1."""
    watch = _Watch(float(capacity[0]))
    points = [watch.step(*day) for day in zip(capacity.tolist(), weight.tolist(), strict=True)]
    normal, ewma, lower_limit = np.array(points).T
    for loss in watch.losses:
        if loss.start == 0 and loss.last is not None:  # it was seen only in hindsight
            ewma[: loss.raised + 1] = capacity[: loss.raised + 1] / loss.normal
            normal[: loss.raised + 1] = loss.normal
    return EwmaChart(normal, ewma, lower_limit, watch.losses)


class _Watch:
    def __init__(self, first: float) -> None:
        self.losses: list[Loss] = []
        self._standing: list[Loss] = []
        self._seen: list[float] = []
        self._waiting: deque[tuple[float, float]] = deque()
        self._healthy: list[float] = []
        self._level = self._usual = first
        self._learned = self._ewma = 0.0
        self._range, self._ranges, self._last_weight = 0.0, 1.0, 0.0
        self._low_since = 0

    def step(self, capacity: float, weight: float) -> tuple[float, float, float]:
        """Takes the next day, and gives its normal, EWMA and lower limit."""
        today = len(self._seen)
        self._seen.append(capacity)
        limit = self._limit(capacity, weight)
        residual = capacity / self._level - 1
        sharp = residual < -max(SHARP_LOSS * (2 - min(2 * weight, 1.0)), limit)
        if sharp:
            self._ewma = residual
        else:
            self._ewma += SMOOTHING * weight * (min(max(residual, -2 * limit), limit) - self._ewma)
        if residual > -limit / 2 and self._ewma > -limit / 2:
            self._low_since = today + 1
        normal = self._standing[0].normal if self._standing else self._level
        point = normal, (1 + self._ewma) * self._level / normal, (1 - limit) * self._level / normal

        if 2 <= today < LEARNING_DAYS and (1 - SHARP_LOSS) * min(self._seen[-2:]) > normal:
            self._start_again(today)
        elif self._standing and (level := self._level_if_back(today)):
            self._end_latest_loss(today, level)
        elif self._standing and today - self._standing[-1].raised <= SETTLING_DAYS:
            if today - self._standing[-1].raised == SETTLING_DAYS:
                self._restart(median(self._seen[-3:]))
        elif self._ewma < -limit and residual < -limit / 2:
            start = today if sharp else self._low_since
            self._raise(Loss(start, today, self._level, sharp=sharp, further=bool(self._standing)))
        else:
            self._learn(today, capacity, weight, limit)
        return point

    def _limit(self, capacity: float, weight: float) -> float:
        """The scatter comes from the moving range, which a lasting loss does not widen."""
        noise = max(SIGMAS * SIGMA_OF_RANGE * self._range, LEAST_LIMIT)
        if pair_weight := weight * self._last_weight:
            change = min(abs(capacity / self._seen[-2] - 1), 3 * noise)
            self._ranges = min(self._ranges + pair_weight, RANGE_DAYS)
            self._range += pair_weight / self._ranges * (change - self._range)
        self._last_weight = weight
        return max(min(noise + FIRST_DAY_DOUBT / max(self._learned, 1.0) ** 2, SHARP_LOSS), noise)

    def _raise(self, loss: Loss) -> None:
        self.losses.append(loss)
        self._standing.append(loss)
        self._waiting.clear()

    def _start_again(self, today: int) -> None:
        """Two days far above the first ones show that the series began with a loss."""
        self._usual = median(self._seen[-2:])
        self.losses, self._standing = [Loss(0, today, self._usual, today - 2)], []
        self._healthy.clear()
        self._learned = 2.0
        self._restart(self._usual)

    def _back_at(self, loss: Loss, today: int) -> float:
        within = BACK_FROM_SHARP_WITHIN if loss.sharp else BACK_WITHIN
        # A dirty sensor lifts the level. Once it is cleaned, there is only the year's usual level to regain.
        back = min(loss.normal * (1 - within), self._usual * (1 + OVER_USUAL))
        return back * (1 - min((today - loss.raised) * AGEING_A_DAY, MOST_AGEING))

    def _level_if_back(self, today: int) -> float | None:
        loss = self._standing[-1]
        back = self._back_at(loss, today)
        if self._seen[-1] < back:
            return None
        # The smaller a loss is and the longer it has lasted, the more days it takes to believe it over.
        days = (1 if loss.sharp else 3) + (today - loss.raised) // 4
        level = median(self._seen[-min(days, 3 if loss.sharp else LEARNING_DAYS) :])
        return level if level >= back else None

    def _end_latest_loss(self, today: int, level: float) -> None:
        loss = self._standing.pop()
        back = self._back_at(loss, today)
        loss.last = next(
            (day for day in range(today, loss.raised, -1) if self._seen[day] < back), loss.raised
        )
        # What a sharp loss leaves behind is then found as a loss of its own.
        self._restart(loss.normal if loss.sharp else min(level, loss.normal))

    def _restart(self, level: float) -> None:
        self._level, self._ewma, self._low_since = level, 0.0, len(self._seen)
        self._waiting.clear()

    def _learn(self, today: int, capacity: float, weight: float, limit: float) -> None:
        # A day waits before it moves the level, so that the start of a loss does not.
        self._waiting.append((capacity, weight))
        if len(self._waiting) > min(LEVEL_LAG_DAYS, today // 4):
            capacity, weight = self._waiting.popleft()
            self._learned += weight
            change = min(max(capacity / self._level - 1, -2 * limit), 2 * limit)
            self._level *= 1 + change * weight / min(self._learned, LEVEL_DAYS)
        if self._standing:
            return
        self._healthy.append(self._level)
        if today % 10 == 0 or today < LEARNING_DAYS:
            self._usual = max(median(self._healthy[-YEAR_DAYS:]), min(self._healthy[-PROVEN_DAYS:]))
        if self._level < (1 - SLOW_LOSS) * self._usual and today >= LEARNING_DAYS:
            self._raise(Loss(today, today, self._usual))
