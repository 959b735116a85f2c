"""Raises alarms when the measured module temperature departs from a site's baseline on sunny days.

An error is measured minus estimated temperature, and a rise is estimated minus air temperature, in K. The
baseline is the error that a healthy site shows under its model, and a day's shift is its error minus that.
Shifts accumulate in CUSUM charts (Page, 1954), which find both the start and the end of an episode.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import isnan
from statistics import fmean, median
from typing import NamedTuple

from pvscope_thermal.model import DEFAULT_PREFIX

RUNNING_HOT, LOOSE_SENSOR = "running_hot", "loose_sensor"
MODEL_DRIFT, STUCK_ANEMOMETER = "model_drift", "stuck_anemometer"
# While one of these lasts, the measured temperature is abnormal and must not be used in a fit.
FAULT_KINDS = (RUNNING_HOT, LOOSE_SENSOR)

_MAX_DAILY_EVIDENCE = 0.6  # a share of the CUSUM threshold, so that one outlying day decides nothing

BASELINE_DAYS = 5  # the sunny days from which a default model's baseline is learnt
# The share of a healthy day's shift that the baseline takes on, and how far in all it may move that way.
_BASELINE_RATE = 0.07
_FITTED_LEEWAY_K, _DEFAULT_LEEWAY_K = 2.0, 4.0
_NOISE_RATE = 0.06
_NOISE_SHARE = 0.33  # a day's mean error varies by about this share of the interval's half-width
# A default model that misses the rise by this share has the wrong mounting, so its error grows with the rise.
_OTHER_MOUNTING = 0.3

# The CUSUM's slack, about half of the 3 K shift that must be found, and its threshold. Each is given in K and
# as a multiple of the site's noise, and the larger applies.
_SLACK_K, _SLACK_NOISES = 1.35, 0.8
_THRESHOLD_K, _THRESHOLD_NOISES = 2.2, 2.0
_COOL_WEIGHT = 0.6  # cool modules do no harm, so that alarm waits for more evidence
_BRIEF_DAYS = 5  # an episode that ends within this many days counts towards the site's noise
_ENDING_WEIGHT = 0.6  # ending an alarm takes more evidence than raising it, so that it does not flicker
_SNOW_AIR_C = 3.0  # in colder air, a module that stays cool may be under snow
# A loose sensor loses at least this share of its rise, and this share of the loss comes with the sun.
_LOOSE_LOSS, _LOSS_FROM_SUN = 0.2, 0.6
# Below this `extra_warming`, a sensor is loose even before a baseline is known.
_DETACHED_WARMING = -0.75
_DETACHED_EVIDENCE = 0.34  # the CUSUM evidence of such a day, so that three of them raise the alarm
_POOR_COVERAGE, _COVERAGE_THRESHOLD = 0.6, 3.0  # daily shortfalls from 60 % must sum to 3 for an alarm


@dataclass(frozen=True)
class Alarm:
    """A period of abnormal readings. Its fields are named as in the protobuf message."""

    kind: str
    start: date  # when it seems to have begun
    raised: date  # when that became clear
    end: date | None  # its last day; None while it lasts
    size_k: float  # how much warmer than the baseline the modules read in the sun; negative if cooler
    text: str


class SunnyDay(NamedTuple):
    """One sunny day's row of `daily_residuals`, with the version of the model that estimated it."""

    day: date
    version: str
    error: float
    rise: float
    dim_error: float
    dim_rise: float
    half_width: float
    air: float
    coverage: float

    @property
    def extra_warming(self) -> float:
        """The share by which the sun warms the sensor more than estimated: -1 if it does not warm it."""
        if isnan(self.dim_error):
            return self.error / max(self.rise, 1.0)
        return (self.error - self.dim_error) / max(self.rise - self.dim_rise, 1.0)


def shift_alarms(days: Iterable[SunnyDay]) -> list[Alarm]:
    """Return the alarms for hot modules, a loose sensor and model drift. The days must be in order."""
    detector = _ShiftDetector()
    for day in days:
        detector.add(day)
    return [
        *map(_hot_alarm, detector.hot.episodes),
        *(alarm for episode in detector.cool.episodes for alarm in _cool_alarms(episode)),
        *map(_coverage_alarm, detector.poor_coverage.episodes),
    ]


def stuck_anemometer_text(days: int) -> str:
    return (
        f"The wind has read zero for {days} days, which is too long for a calm, so estimates are too warm. "
        "Check the anemometer, and leave out its column until it is repaired."
    )


class _DayShift(NamedTuple):
    sunny: SunnyDay
    shift: float
    dim_shift: float

    @property
    def looks_loose(self) -> bool:
        healthy_rise = self.sunny.rise + self.sunny.error - self.shift
        from_sun = self.shift - self.dim_shift
        return self.shift <= -_LOOSE_LOSS * healthy_rise and from_sun <= _LOSS_FROM_SUN * self.shift


@dataclass
class _Episode:
    days: list[_DayShift]
    raised: int  # the index in `days` of the day that raised the alarm
    ended: bool = False


@dataclass
class _Cusum:
    """A one-sided CUSUM chart that records its episodes."""

    episodes: list[_Episode] = field(default_factory=list)
    raised: bool = False
    # The accumulated evidence for changing state, and the days that gave it.
    _sum: float = 0.0
    _pending: list[_DayShift] = field(default_factory=list)

    @property
    def quiet(self) -> bool:
        return not self.raised and not self._pending

    def add(self, day: _DayShift, evidence: float) -> None:
        """Add a day's evidence, positive for an episode and negative against. A sum of 1 flips the state."""
        against_state = -evidence if self.raised else evidence
        self._sum = max(0.0, self._sum + min(against_state, _MAX_DAILY_EVIDENCE))
        if not self._sum and not self.raised:
            self._pending = []
            return
        self._pending.append(day)
        if not self._sum:
            self.episodes[-1].days += self._pending
            self._pending = []
        elif self._sum >= 1 and self.raised:
            self.close()
        elif self._sum >= 1:
            self.episodes.append(_Episode(self._pending, len(self._pending) - 1))
            self.raised, self._sum, self._pending = True, 0.0, []

    def close(self) -> None:
        if self.raised:
            self.episodes[-1].ended = True
        self.raised, self._sum, self._pending = False, 0.0, []


@dataclass
class _Baseline:
    """The error that a healthy site shows on a sunny day: `level + share * rise`, in K."""

    level: float
    share: float
    dim_level: float  # the error in dim light
    noise: float  # the standard deviation of the daily shift
    limits: tuple[float, float]  # the range within which `level` may move
    days: int  # the days of evidence behind it; a fitted model starts with some

    @classmethod
    def of_fitted_model(cls, first: SunnyDay) -> "_Baseline":
        return cls(0.0, 0.0, 0.0, _NOISE_SHARE * first.half_width, (-_FITTED_LEEWAY_K, _FITTED_LEEWAY_K), 8)

    @classmethod
    def learnt_from(cls, days: Sequence[SunnyDay]) -> "_Baseline":
        """Learn the baseline of a default model, whose constant bias at this site is not a fault."""
        share = median(day.error / max(day.rise, 5.0) for day in days)
        if min(abs(share), abs(median(day.extra_warming for day in days))) < _OTHER_MOUNTING:
            share = 0.0
        remainders = [day.error - share * day.rise for day in days]
        level = median(remainders)
        dim = [day.dim_error for day in days if not isnan(day.dim_error)]
        # So few days say little of the noise, so it starts on the high side.
        noise = 0.7 + sum(abs(remainder - level) for remainder in remainders) / len(remainders)
        limits = (level - _DEFAULT_LEEWAY_K, level + _DEFAULT_LEEWAY_K)
        return cls(level, share, median(dim) if dim else 0.0, noise, limits, len(days))

    def shift(self, day: SunnyDay) -> float:
        return day.error - self.level - self.share * day.rise

    def dim_shift(self, day: SunnyDay) -> float:
        return 0.0 if isnan(day.dim_error) else day.dim_error - self.dim_level

    def follow(self, day: SunnyDay) -> None:
        """Move a little towards a day that has proved healthy, so as to track the seasons."""
        self.days += 1
        rate = max(_BASELINE_RATE, 1 / self.days)
        shift = self._clip_shift(self.shift(day))
        self.level = min(max(self.level + rate * shift, self.limits[0]), self.limits[1])
        self.dim_level += rate * self.dim_shift(day)
        self.update_noise(shift)

    def update_noise(self, shift: float) -> None:
        # The mean absolute value of a normal variable is 0.8 of its standard deviation.
        self.noise += max(_NOISE_RATE, 1 / self.days) * (abs(self._clip_shift(shift)) / 0.8 - self.noise)

    def _clip_shift(self, shift: float) -> float:
        limit = 3 * max(self.noise, 0.5)
        return min(max(shift, -limit), limit)


class _ShiftDetector:
    """Feeds each sunny day to three CUSUM charts, and keeps a baseline for each model version."""

    def __init__(self) -> None:
        self.hot, self.cool, self.poor_coverage = _Cusum(), _Cusum(), _Cusum()
        self._baselines: dict[str, _Baseline] = {}
        self._first_days: dict[str, list[SunnyDay]] = defaultdict(list)
        self._version = ""
        # The baseline follows these days only once it is clear that they did not start an episode.
        self._unconfirmed: list[SunnyDay] = []

    def add(self, day: SunnyDay) -> None:
        default = day.version.startswith(DEFAULT_PREFIX)
        if day.version != self._version:
            self._version, self._unconfirmed = day.version, []
            self.poor_coverage.close()
            if not default and day.version not in self._baselines:
                self._baselines[day.version] = _Baseline.of_fitted_model(day)
        baseline = self._baselines.get(day.version)
        if baseline is None:
            self._learn(day)
            return
        day_shift = _DayShift(day, baseline.shift(day), baseline.dim_shift(day))
        slack = max(_SLACK_K, _SLACK_NOISES * baseline.noise)
        if day.air < _SNOW_AIR_C and day_shift.shift < -slack and not self.cool.raised:
            return
        threshold = max(_THRESHOLD_K, _THRESHOLD_NOISES * baseline.noise)
        for chart, sign, weight in ((self.hot, 1, 1.0), (self.cool, -1, _COOL_WEIGHT)):
            was_raised = chart.raised
            excess = (sign * day_shift.shift - slack) / threshold
            chart.add(day_shift, excess * (_ENDING_WEIGHT if was_raised else weight))
            if was_raised and not chart.raised and len(chart.episodes[-1].days) <= _BRIEF_DAYS:
                for passed in chart.episodes[-1].days:
                    baseline.update_noise(passed.shift)
        self._unconfirmed.append(day)
        if self.hot.raised or self.cool.raised:
            self._unconfirmed.clear()
        elif self.hot.quiet and self.cool.quiet:
            for healthy in self._unconfirmed:
                baseline.follow(healthy)
            self._unconfirmed.clear()
            if not default:
                self.poor_coverage.add(day_shift, (_POOR_COVERAGE - day.coverage) / _COVERAGE_THRESHOLD)

    def _learn(self, day: SunnyDay) -> None:
        """Collect a day towards a default model's baseline, unless it shows a detached sensor."""
        if self._baselines:
            # A fault found under an earlier model must not become part of the new baseline.
            lasting = [chart.episodes[-1] for chart in (self.hot, self.cool) if chart.raised]
            day = day._replace(error=day.error - sum(_median_shift(episode.days) for episode in lasting))
        elif day.extra_warming >= _DETACHED_WARMING:
            self.cool.add(_DayShift(day, 0.0, 0.0), -_DETACHED_EVIDENCE)
        else:
            if day.air >= _SNOW_AIR_C:
                self.cool.add(_DayShift(day, day.error, 0.0), _DETACHED_EVIDENCE)
            return
        first = self._first_days[day.version]
        first.append(day)
        if len(first) == BASELINE_DAYS:
            self._baselines[day.version] = _Baseline.learnt_from(first)


def _hot_alarm(episode: _Episode) -> Alarm:
    size = _median_shift(episode.days)
    also_when_dim = median(day.dim_shift for day in episode.days) > 0.7 * size
    return _alarm(RUNNING_HOT, episode, _running_hot_text(size, also_when_dim))


def _cool_alarms(episode: _Episode) -> Iterator[Alarm]:
    """Report model drift until two of the last three days look like a loose sensor, and from then on that."""
    days = episode.days
    looks = [day.looks_loose for day in days]
    clear = next(
        (at for at in range(episode.raised, len(days)) if sum(looks[max(at - 2, 0) : at + 1]) >= 2), None
    )
    if clear is None:
        yield _alarm(MODEL_DRIFT, episode, _reads_cooler_text(_median_shift(days)))
        return
    first = 0 if clear == episode.raised else max(clear - 2, episode.raised + 1)
    if first:
        drift = _Episode(days[:first], episode.raised, ended=True)
        yield _alarm(MODEL_DRIFT, drift, _reads_cooler_text(_median_shift(drift.days)))
    loose = _Episode(days[first:], clear - first, episode.ended)
    yield _alarm(LOOSE_SENSOR, loose, _loose_sensor_text(_median_shift(loose.days)))


def _coverage_alarm(episode: _Episode) -> Alarm:
    coverage = fmean(day.sunny.coverage for day in episode.days)
    return _alarm(MODEL_DRIFT, episode, _poor_coverage_text(coverage))


def _alarm(kind: str, episode: _Episode, text: str) -> Alarm:
    start, raised, last = (episode.days[at].sunny.day for at in (0, episode.raised, -1))
    return Alarm(kind, start, raised, last if episode.ended else None, _median_shift(episode.days), text)


def _median_shift(days: Sequence[_DayShift]) -> float:
    return round(median(day.shift for day in days), 1)


def _running_hot_text(size_k: float, also_when_dim: bool) -> str:
    advice = (
        "They do so in dim light too, so first compare the air and module sensors at night."
        if also_when_dim
        else "Look for blocked ventilation, strings that deliver no power, and a dirty irradiance sensor."
    )
    return (
        f"The modules run {size_k:.1f} K hotter in the sun than is normal here. {advice} "
        "If the change is meant to stay, fit a new model on the days since."
    )


def _loose_sensor_text(size_k: float) -> str:
    return (
        f"The module sensor reads {-size_k:.1f} K too low in the sun, and falls towards the air temperature. "
        "It has probably come loose, or its module is shaded or covered. Check it, and fix it to the module."
    )


def _reads_cooler_text(size_k: float) -> str:
    return (
        f"The modules read {-size_k:.1f} K cooler than the model expects, but not as a loose sensor would. "
        "Check the air, wind and irradiance sensors. If they are sound, fit the model again."
    )


def _poor_coverage_text(coverage: float) -> str:
    return (
        f"Only {100 * coverage:.0f} % of the measured temperatures lie in the model's 90 % interval. "
        "Check the logger's clock and the weather sensors. If they are sound, fit the model again."
    )
