"""The EWMA chart on a site's daily residuals, and the normal that they are taken from.

The normal follows the seasons and ageing, a few days behind. A loss keeps the normal it started from until
the output is back, however long that takes; meanwhile the chart goes on watching for a further one.
"""

from dataclasses import dataclass
from statistics import median

import numpy as np

from pvscope_power.performance.power import Floats

SMOOTHING = 0.35  # the EWMA's λ for a sunny day
SIGMAS = 3.0
NARROWEST_LIMIT, WIDEST_LIMIT = 0.025, 0.12
USUAL_SCATTER = 0.012  # of the EWMA, until the site's own is learned
SCATTER_DAYS = 60
LEARNING_DAYS = 7
NORMAL_DAYS, NORMAL_LAG_DAYS = 15, 5
SHARP_LOSS = 0.2  # a smaller one needs more than one day to raise an alarm
SETTLING_DAYS = 10  # after these, a loss is the level from which a further one is measured
YEAR_DAYS = 300  # judged days
SLOW_LOSS = 0.12  # under the past year's usual level: more than the seasons explain


@dataclass
class Loss:
    """A run of low days, by their places in the series."""

    start: int
    raised: int
    normal: float
    recovered_at: float
    last_low: int
    over: bool = False
    good_days: float = 0.0


@dataclass(frozen=True)
class Chart:
    normal: Floats
    ewma: Floats  # 1 is normal
    lower_limit: Floats
    losses: list[Loss]


def draw_chart(capacity: Floats, weight: Floats) -> Chart:
    """`capacity` is what each judged day showed, above zero, and `weight` how much the day counts, up to 1."""
    first_normal, known_from = _first_normal(capacity[:LEARNING_DAYS], weight[:LEARNING_DAYS])
    watch = _Watch(first_normal)
    points = [watch.step(*day) for day in zip(capacity.tolist(), weight.tolist(), strict=True)]
    for loss in watch.losses:
        loss.raised = max(loss.raised, known_from)
    normal, ewma, lower_limit = np.array(points).T
    return Chart(normal, ewma, lower_limit, watch.losses)


def _first_normal(capacity: Floats, weight: Floats) -> tuple[float, int]:
    """The level of the best of the first days, as any of them may be faulty, and the first day at it."""
    bright = capacity[weight >= 0.25 * weight.max()]
    # Snow or dirt on the sensor makes a day look too good, so one day is not believed against many.
    best = np.sort(bright)[-2 if len(bright) >= 5 else -1]
    normal = float(np.median(bright[bright >= 0.88 * best]))
    return normal, int(np.argmax(capacity >= 0.88 * normal))


class _Watch:
    def __init__(self, normal: float) -> None:
        self.losses: list[Loss] = []
        self._standing: list[Loss] = []
        self._level = self._usual = normal
        self._seen: list[float] = []
        self._at_level: list[float] = []
        self._healthy: list[float] = []
        self._ewma = 0.0
        self._scatter = USUAL_SCATTER
        self._low_since = 0

    def step(self, capacity: float, weight: float) -> tuple[float, float, float]:
        """Takes the next day, and gives its normal, EWMA and lower limit."""
        today = len(self._seen)
        self._seen.append(capacity)
        limit = min(max(SIGMAS * self._scatter, NARROWEST_LIMIT), WIDEST_LIMIT)
        if today < LEARNING_DAYS:
            limit = max(limit, WIDEST_LIMIT * (1 - today / LEARNING_DAYS / 2) / 2)
        residual = capacity / self._level - 1
        if residual > -limit / 2:
            self._low_since = today + 1 if self._ewma > -limit / 2 else self._low_since
        sharp = residual < -SHARP_LOSS - 0.3 * (1 - min(3 * weight, 1))
        share = SMOOTHING * (1.0 if sharp else weight)
        self._ewma += share * ((residual if sharp else min(max(residual, -2 * limit), limit)) - self._ewma)
        normal = self._standing[0].normal if self._standing else self._level
        scale = self._level / normal
        point = normal, (1 + self._ewma) * scale, (1 - limit) * scale
        if self._standing:
            self._follow_losses(today, capacity, weight)
        if not (self._standing and today - self._standing[-1].raised <= SETTLING_DAYS):
            if self._ewma < -limit and residual < -limit / 2:
                self._raise(
                    Loss(min(self._low_since, today), today, self._level, self._back_at(limit), today)
                )
            else:
                self._learn(today, capacity, weight)
        return point

    def _back_at(self, limit: float) -> float:
        # A dirty sensor lifts the level. Once it is cleaned, the year's usual level is all there is to regain.
        return min(self._level * (1 - limit / 2), self._usual * 1.02)

    def _raise(self, loss: Loss) -> None:
        self.losses.append(loss)
        self._standing.append(loss)

    def _follow_losses(self, today: int, capacity: float, weight: float) -> None:
        for loss in self._standing:
            if capacity >= loss.recovered_at:
                loss.good_days += max(weight, 0.5)
            elif weight >= 0.5 or capacity < (1 - SHARP_LOSS) * loss.normal:
                loss.good_days, loss.last_low = 0.0, today
        latest = self._standing[-1]
        # The longer a loss has lasted, the more good days it takes to believe that it is over.
        if latest.good_days >= min(1 + (latest.last_low - latest.start) / 3, SETTLING_DAYS):
            self._standing.pop().over = True
            self._restart(latest.last_low + 1, latest.normal)
        elif today - latest.raised == SETTLING_DAYS:
            self._restart(latest.start, median(self._seen[latest.raised :]))

    def _restart(self, since: int, level: float) -> None:
        if level != self._level:
            self._at_level = [level] * NORMAL_LAG_DAYS + self._seen[since:][-NORMAL_DAYS:]
        self._level, self._ewma, self._low_since = level, 0.0, len(self._seen)

    def _learn(self, today: int, capacity: float, weight: float) -> None:
        pace = weight / min(today + 10, SCATTER_DAYS)
        self._scatter += pace * (1.25 * min(abs(self._ewma), 3 * self._scatter) - self._scatter)
        if weight < 0.3 and len(self._at_level) > NORMAL_DAYS and today % 3:
            return
        if today >= LEARNING_DAYS or capacity > 0.88 * self._level:
            self._at_level.append(capacity)
        if len(self._at_level) >= LEARNING_DAYS + NORMAL_LAG_DAYS:
            self._level = median(self._at_level[-NORMAL_DAYS - NORMAL_LAG_DAYS : -NORMAL_LAG_DAYS])
        if not self._standing:
            self._healthy.append(self._level)
            if len(self._healthy) % 10 == 0:
                self._usual = median(self._healthy[-YEAR_DAYS:])
            if self._level < (1 - SLOW_LOSS) * self._usual:
                self._raise(Loss(today, today, self._usual, (1 - SLOW_LOSS / 2) * self._usual, today))
