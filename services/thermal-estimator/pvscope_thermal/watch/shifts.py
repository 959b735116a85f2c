"""Goes through a site's sunny days in order, and finds the episodes in which it left its normal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, median
from typing import NamedTuple

from pvscope_thermal.model import DEFAULT_PREFIX
from pvscope_thermal.watch import alarms
from pvscope_thermal.watch.alarms import Alarm
from pvscope_thermal.watch.chart import Chart, Episode
from pvscope_thermal.watch.normal import DAYS_TO_LEARN, Normal, SunnyDay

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
        if len(first) == DAYS_TO_LEARN:
            self._normals[day.version] = Normal.learnt_from(first)


def _hot_alarm(episode: Episode[Judged]) -> Alarm:
    size = _size(episode.days)
    also_when_dim = median(day.dim_shift for day in episode.days) > 0.7 * size
    return _alarm(alarms.RUNNING_HOT, episode, alarms.running_hot(size, also_when_dim))


def _cool_alarms(episode: Episode[Judged]) -> Iterator[Alarm]:
    """Drift until most of the latest three days look like a loose sensor, and from then on that."""
    days = episode.days
    looks = [day.looks_loose for day in days]
    clear = next(
        (at for at in range(episode.raised, len(days)) if sum(looks[max(at - 2, 0) : at + 1]) >= 2), None
    )
    if clear is None:
        yield _alarm(alarms.MODEL_DRIFT, episode, alarms.reads_cooler(_size(days)))
        return
    first = 0 if clear == episode.raised else max(clear - 2, episode.raised + 1)
    if first:
        drift = Episode(days[:first], episode.raised, ended=True)
        yield _alarm(alarms.MODEL_DRIFT, drift, alarms.reads_cooler(_size(drift.days)))
    loose = Episode(days[first:], clear - first, episode.ended)
    yield _alarm(alarms.LOOSE_SENSOR, loose, alarms.loose_sensor(_size(loose.days)))


def _coverage_alarm(episode: Episode[Judged]) -> Alarm:
    coverage = fmean(day.sunny.coverage for day in episode.days)
    return _alarm(alarms.MODEL_DRIFT, episode, alarms.interval_fails(coverage))


def _alarm(kind: str, episode: Episode[Judged], text: str) -> Alarm:
    start, raised, last = (episode.days[at].sunny.day for at in (0, episode.raised, -1))
    return Alarm(kind, start, raised, last if episode.ended else None, _size(episode.days), text)


def _size(days: Sequence[Judged]) -> float:
    return round(median(day.shift for day in days), 1)
