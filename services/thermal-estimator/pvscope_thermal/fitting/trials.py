"""Tries candidates on rows that they were not fitted on."""

from collections.abc import Callable

import numpy as np

from pvscope_thermal.fitting.candidates import Learner
from pvscope_thermal.model import Score
from pvscope_thermal.model.predictor import Predictor
from pvscope_thermal.timeline import DAY, Floats
from pvscope_thermal.weather import Weather

PARTS = 4
_LATEST = PARTS - 1


class Trials:
    """Cuts the rows into consecutive parts with equal daylight, and learns from all but one at a time."""

    def __init__(self, weather: Weather, measured: Floats, mounting: str) -> None:
        self._weather, self._measured = weather, measured
        known = np.isfinite(measured)
        self._lit = known & weather.daylight
        self.days = len(np.unique(weather.timeline.times[self._lit] // DAY))
        self.daylight_rows = int(self._lit.sum())
        self._part = np.minimum((self._lit.cumsum() - self._lit) * PARTS // self.daylight_rows, _LATEST)
        self._learners = [
            Learner(weather, measured, known & (self._part != part), mounting) for part in range(PARTS)
        ]
        self._learnt: dict[tuple[str, int], Predictor] = {}

    def score(self, name: str) -> Score:
        """The errors on the daylight rows of the latest part."""
        rows = self._lit & (self._part == _LATEST)
        errors = (self._measured - self._without(name, _LATEST).temperature(self._weather))[rows]
        square = float(np.mean(errors**2))
        r2 = 1 - square / max(float(self._measured[rows].var()), 1e-6)
        return Score(name, round(square**0.5, 4), round(float(np.abs(errors).mean()), 4), round(r2, 4))

    def errors(self, name: str, temperature: Callable[[Predictor], Floats]) -> Floats:
        """Each row's error, by the candidate that was learnt without the row's part."""
        estimates = [temperature(self._without(name, part)) for part in range(PARTS)]
        return self._measured - np.choose(self._part, estimates)

    def beats_throughout(self, name: str, rival: str) -> bool:
        """Whether a candidate is better over all parts, and in all of them but one."""
        own, other = (
            np.bincount(
                self._part[self._lit],
                self.errors(each, lambda predictor: predictor.temperature(self._weather))[self._lit] ** 2,
            )
            for each in (name, rival)
        )
        return bool(own.sum() < other.sum() and (own < other).sum() >= PARTS - 1)

    def _without(self, name: str, part: int) -> Predictor:
        if (name, part) not in self._learnt:
            self._learnt[name, part] = self._learners[part].learn(name)
        return self._learnt[name, part]
