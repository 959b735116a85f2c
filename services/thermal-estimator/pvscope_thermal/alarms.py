"""The alarms, and what each tells the operator.

A cumulative-sum chart (Page, 1954) that finds both the start and the end of an episode.

How far from a model's estimate a sound site reads on a sunny day, and how much that varies.

Goes through a site's sunny days in order, and finds the episodes in which it left its normal.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import isnan
from statistics import fmean, median
from typing import Generic, NamedTuple, TypeVar

from pvscope_thermal.model import DEFAULT_PREFIX

RUNNING_HOT, LOOSE_SENSOR = "running_hot", "loose_sensor"
MODEL_DRIFT, STUCK_ANEMOMETER = "model_drift", "stuck_anemometer"
# While one of these lasts, the measured temperature is not the site's normal, and must not be learnt.
FAULT_KINDS = (RUNNING_HOT, LOOSE_SENSOR)


@dataclass(frozen=True)
class Alarm:
    """`start` is when it seems to have begun, `raised` when that became clear, and `end` its last day.

    `size_k` is how much warmer than normal the modules read in the sun, negative if cooler.
    """

    kind: str
    start: date
    raised: date
    end: date | None
    size_k: float
    text: str


def running_hot(size_k: float, also_when_dim: bool) -> str:
    advice = (
        "They do so in dim light too, so first compare the air and module sensors at night."
        if also_when_dim
        else "Look for blocked ventilation, strings that deliver no power, and a dirty irradiance sensor."
    )
    return (
        f"The modules run {size_k:.1f} K hotter in the sun than is normal here. {advice} "
        "If the change is meant to stay, fit a new model on the days since."
    )


def loose_sensor(size_k: float) -> str:
    return (
        f"The module sensor reads {-size_k:.1f} K too low in the sun, and falls towards the air temperature. "
        "It has probably come loose, or its module is shaded or covered. Check it, and fix it to the module."
    )


def reads_cooler(size_k: float) -> str:
    return (
        f"The modules read {-size_k:.1f} K cooler than the model expects, but not as a loose sensor would. "
        "Check the air, wind and irradiance sensors. If they are sound, fit the model again."
    )


def interval_fails(coverage: float) -> str:
    return (
        f"Only {100 * coverage:.0f} % of the measured temperatures lie in the model's 90 % interval. "
        "Check the logger's clock and the weather sensors. If they are sound, fit the model again."
    )


def stuck_anemometer(days: int) -> str:
    return (
        f"The wind has read zero for {days} days, which is too long for a calm, so estimates are too warm. "
        "Check the anemometer, and leave out its column until it is repaired."
    )


Day = TypeVar("Day")

# No day counts for more than this share of the threshold, so one wild day decides nothing.
_MOST_A_DAY = 0.6


@dataclass
class Episode(Generic[Day]):
    days: list[Day]
    # The place in `days` of the one that raised it.
    raised: int
    ended: bool = False


@dataclass
class Chart(Generic[Day]):
    episodes: list[Episode[Day]] = field(default_factory=list)
    raised: bool = False
    # The evidence against the present state, and the days that gave it.
    _sum: float = 0.0
    _doubtful: list[Day] = field(default_factory=list)

    @property
    def quiet(self) -> bool:
        return not self.raised and not self._doubtful

    def add(self, day: Day, evidence: float) -> None:
        """Evidence is positive for an episode and negative against, and a sum of 1 changes the state."""
        against_state = -evidence if self.raised else evidence
        self._sum = max(0.0, self._sum + min(against_state, _MOST_A_DAY))
        if not self._sum and not self.raised:
            self._doubtful = []
            return
        self._doubtful.append(day)
        if not self._sum:
            self.episodes[-1].days += self._doubtful
            self._doubtful = []
        elif self._sum >= 1 and self.raised:
            self.close()
        elif self._sum >= 1:
            self.episodes.append(Episode(self._doubtful, len(self._doubtful) - 1))
            self.raised, self._sum, self._doubtful = True, 0.0, []

    def close(self) -> None:
        if self.raised:
            self.episodes[-1].ended = True
        self.raised, self._sum, self._doubtful = False, 0.0, []


BASELINE_DAYS = 5
# The share of a sound day's deviation that the normal takes on, and how far it may ever move that way.
_FOLLOWING = 0.07
_FITTED_LEEWAY_K, _DEFAULT_LEEWAY_K = 2.0, 4.0
_NOISE_FOLLOWING = 0.06
# A day's mean error varies by about this share of the half-width of a row's interval.
_NOISE_SHARE = 0.33
# A default model that misses the rise by this share is for another mounting: its error grows with it.
_OTHER_MOUNTING = 0.3


class SunnyDay(NamedTuple):
    """The figures of `day_figures` for one sunny day."""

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
        """The share by which the sun warms the sensor more than estimated: -1 if not at all."""
        if isnan(self.dim_error):
            return self.error / max(self.rise, 1.0)
        return (self.error - self.dim_error) / max(self.rise - self.dim_rise, 1.0)


@dataclass
class Normal:
    """The expected error is `level` plus `share` of the estimated rise over the air."""

    level: float
    share: float
    dim_level: float
    noise: float
    limits: tuple[float, float]
    days: int

    @classmethod
    def of_fitted_model(cls, first: SunnyDay) -> "Normal":
        return cls(0.0, 0.0, 0.0, _NOISE_SHARE * first.half_width, (-_FITTED_LEEWAY_K, _FITTED_LEEWAY_K), 8)

    @classmethod
    def learnt_from(cls, days: Sequence[SunnyDay]) -> "Normal":
        """The normal of a default model, whose own bias at this site is no fault."""
        share = median(day.error / max(day.rise, 5.0) for day in days)
        if min(abs(share), abs(median(day.extra_warming for day in days))) < _OTHER_MOUNTING:
            share = 0.0
        rests = [day.error - share * day.rise for day in days]
        level = median(rests)
        dim = [day.dim_error for day in days if not isnan(day.dim_error)]
        # So few days say little of the noise, so it starts on the high side.
        noise = 0.7 + sum(abs(rest - level) for rest in rests) / len(rests)
        limits = (level - _DEFAULT_LEEWAY_K, level + _DEFAULT_LEEWAY_K)
        return cls(level, share, median(dim) if dim else 0.0, noise, limits, len(days))

    def shift(self, day: SunnyDay) -> float:
        return day.error - self.level - self.share * day.rise

    def dim_shift(self, day: SunnyDay) -> float:
        return 0.0 if isnan(day.dim_error) else day.dim_error - self.dim_level

    def follow(self, day: SunnyDay) -> None:
        """Moves a little towards a day that has proved sound, as the seasons ask."""
        self.days += 1
        rate = max(_FOLLOWING, 1 / self.days)
        shift = self._bounded(self.shift(day))
        self.level = min(max(self.level + rate * shift, self.limits[0]), self.limits[1])
        self.dim_level += rate * self.dim_shift(day)
        self.note_noise(shift)

    def note_noise(self, shift: float) -> None:
        # The mean size of a normal deviate is 0.8 of its standard deviation.
        self.noise += max(_NOISE_FOLLOWING, 1 / self.days) * (abs(self._bounded(shift)) / 0.8 - self.noise)

    def _bounded(self, shift: float) -> float:
        farthest = 3 * max(self.noise, 0.5)
        return min(max(shift, -farthest), farthest)


# About half of the 3 K that must be found, and the sum beyond it that raises an alarm.
# At a noisy site both are multiples of its noise instead.
_SLACK_K, _SLACK_NOISES = 1.35, 0.8
_THRESHOLD_K, _THRESHOLD_NOISES = 2.2, 2.0
# Cool modules do no harm, so that alarm can wait for more evidence.
_COOL_WEIGHT = 0.6
# An episode that passes by itself within so many days shows how noisy the site is.
_BRIEF_DAYS = 5
# An alarm ends on more evidence than raised it, so that it does not flicker.
_ENDING = 0.6
# In air this cold, a module that stays cool may lie under snow.
_SNOW_AIR = 3.0
# A loose sensor loses at least this share of its rise, and this share of the loss comes with the sun.
_LOOSE_LOSS, _LOSS_FROM_SUN = 0.2, 0.6
# A sensor that the sun warms this much less than any rack is loose even before a normal is known.
_NEVER_ON_A_MODULE = -0.75
_A_THIRD = 0.34
_POOR_COVERAGE, _COVERAGE_THRESHOLD = 0.6, 3.0


class Judged(NamedTuple):
    sunny: SunnyDay
    shift: float
    dim_shift: float

    @property
    def looks_loose(self) -> bool:
        normal_rise = self.sunny.rise + self.sunny.error - self.shift
        from_sun = self.shift - self.dim_shift
        return self.shift <= -_LOOSE_LOSS * normal_rise and from_sun <= _LOSS_FROM_SUN * self.shift


def shift_alarms(days: Iterable[SunnyDay]) -> list[Alarm]:
    watcher = _Watcher()
    for day in days:
        watcher.add(day)
    return [
        *map(_hot_alarm, watcher.hot.episodes),
        *(alarm for episode in watcher.cool.episodes for alarm in _cool_alarms(episode)),
        *map(_coverage_alarm, watcher.uncovered.episodes),
    ]


class _Watcher:
    def __init__(self) -> None:
        self.hot, self.cool, self.uncovered = Chart[Judged](), Chart[Judged](), Chart[Judged]()
        self._normals: dict[str, Normal] = {}
        self._first_days: dict[str, list[SunnyDay]] = defaultdict(list)
        self._version = ""
        # Days that the normal follows only once it is clear that they began no episode.
        self._unproved: list[SunnyDay] = []

    def add(self, day: SunnyDay) -> None:
        default = day.version.startswith(DEFAULT_PREFIX)
        if day.version != self._version:
            self._version, self._unproved = day.version, []
            self.uncovered.close()
            if not default and day.version not in self._normals:
                self._normals[day.version] = Normal.of_fitted_model(day)
        normal = self._normals.get(day.version)
        if normal is None:
            self._learn(day)
            return
        judged = Judged(day, normal.shift(day), normal.dim_shift(day))
        slack = max(_SLACK_K, _SLACK_NOISES * normal.noise)
        if day.air < _SNOW_AIR and judged.shift < -slack and not self.cool.raised:
            return
        threshold = max(_THRESHOLD_K, _THRESHOLD_NOISES * normal.noise)
        for chart, sign, weight in ((self.hot, 1, 1.0), (self.cool, -1, _COOL_WEIGHT)):
            was_raised = chart.raised
            chart.add(judged, (sign * judged.shift - slack) / threshold * (_ENDING if was_raised else weight))
            if was_raised and not chart.raised and len(chart.episodes[-1].days) <= _BRIEF_DAYS:
                for passed in chart.episodes[-1].days:
                    normal.note_noise(passed.shift)
        self._unproved.append(day)
        if self.hot.raised or self.cool.raised:
            self._unproved.clear()
        elif self.hot.quiet and self.cool.quiet:
            for sound in self._unproved:
                normal.follow(sound)
            self._unproved.clear()
            if not default:
                self.uncovered.add(judged, (_POOR_COVERAGE - day.coverage) / _COVERAGE_THRESHOLD)

    def _learn(self, day: SunnyDay) -> None:
        if self._normals:
            # What an earlier model found to be a fault does not become normal with the change.
            lasting = [chart.episodes[-1] for chart in (self.hot, self.cool) if chart.raised]
            day = day._replace(error=day.error - sum(_size(episode.days) for episode in lasting))
        elif day.extra_warming >= _NEVER_ON_A_MODULE:
            self.cool.add(Judged(day, 0.0, 0.0), -_A_THIRD)
        else:
            if day.air >= _SNOW_AIR:
                self.cool.add(Judged(day, day.error, 0.0), _A_THIRD)
            return
        first = self._first_days[day.version]
        first.append(day)
        if len(first) == BASELINE_DAYS:
            self._normals[day.version] = Normal.learnt_from(first)


def _hot_alarm(episode: Episode[Judged]) -> Alarm:
    size = _size(episode.days)
    also_when_dim = median(day.dim_shift for day in episode.days) > 0.7 * size
    return _alarm(RUNNING_HOT, episode, running_hot(size, also_when_dim))


def _cool_alarms(episode: Episode[Judged]) -> Iterator[Alarm]:
    """Drift until most of the latest three days look like a loose sensor, and from then on that."""
    days = episode.days
    looks = [day.looks_loose for day in days]
    clear = next(
        (at for at in range(episode.raised, len(days)) if sum(looks[max(at - 2, 0) : at + 1]) >= 2), None
    )
    if clear is None:
        yield _alarm(MODEL_DRIFT, episode, reads_cooler(_size(days)))
        return
    first = 0 if clear == episode.raised else max(clear - 2, episode.raised + 1)
    if first:
        drift = Episode(days[:first], episode.raised, ended=True)
        yield _alarm(MODEL_DRIFT, drift, reads_cooler(_size(drift.days)))
    loose = Episode(days[first:], clear - first, episode.ended)
    yield _alarm(LOOSE_SENSOR, loose, loose_sensor(_size(loose.days)))


def _coverage_alarm(episode: Episode[Judged]) -> Alarm:
    coverage = fmean(day.sunny.coverage for day in episode.days)
    return _alarm(MODEL_DRIFT, episode, interval_fails(coverage))


def _alarm(kind: str, episode: Episode[Judged], text: str) -> Alarm:
    start, raised, last = (episode.days[at].sunny.day for at in (0, episode.raised, -1))
    return Alarm(kind, start, raised, last if episode.ended else None, _size(episode.days), text)


def _size(days: Sequence[Judged]) -> float:
    return round(median(day.shift for day in days), 1)
