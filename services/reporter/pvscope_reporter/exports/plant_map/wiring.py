"""A plant's zones, inverters and strings. Its groups are sorted, so every part is a run of them."""

import re
from bisect import bisect_right
from functools import lru_cache
from itertools import accumulate, pairwise

from pvscope.errors import NotFoundError
from pvscope.plant import Plant
from pvscope.plant.layout import Group
from pvscope.v1.plant_map_pb2 import MapStep
from pvscope_reporter.domain.totals import LEVELS

DEPTHS = range(1, len(LEVELS) + 1)
_NO_SUCH_PART = "The plant has no such part. Open the whole map, and choose one there."


class Wiring:
    def __init__(self, plant: Plant) -> None:
        self.groups = groups = plant.modules.groups
        self.whole = range(len(groups))
        self.names = [(group.zone, group.inverter, group.string) for group in groups]
        self.first_named = {self.names[at][:depth]: at for at in reversed(self.whole) for depth in DEPTHS}
        self._modules_before = [0, *accumulate(map(len, groups))]
        self._starts = [
            [0, *(at for at in self.whole[1:] if groups[at].key[:depth] != groups[at - 1].key[:depth])]
            for depth in (0, *DEPTHS)
        ]

    def at(self, part: str) -> range:
        if not part:
            return self.whole
        ends = re.fullmatch(r"([0-9]{1,7})-([0-9]{1,7})", part)
        if ends is None or not 0 < int(ends[1]) <= int(ends[2]) <= len(self.groups):
            raise NotFoundError(_NO_SUCH_PART)
        return range(int(ends[1]) - 1, int(ends[2]))

    def named(self, *wanted: str) -> range:
        fitting = [
            at
            for at, names in enumerate(self.names)
            if all(each in ("", name) for each, name in zip(wanted, names, strict=True))
        ]
        if not fitting:
            raise NotFoundError(_NO_SUCH_PART)
        return range(fitting[0], fitting[-1] + 1)

    def modules_in(self, run: range) -> int:
        return self._modules_before[run.stop] - self._modules_before[run.start]

    def split(self, run: range, depth: int) -> list[range]:
        """Into zones at depth 1, inverters at 2 and strings at 3."""
        starts = self._starts[depth]
        inner = starts[bisect_right(starts, run.start) : bisect_right(starts, run.stop - 1)]
        return [range(*ends) for ends in pairwise([run.start, *inner, run.stop])]

    def name(self, run: range, depth: int) -> str:
        first, last = (self.names[at][depth - 1] for at in (run[0], run[-1]))
        if not first:
            return f"No {LEVELS[depth - 1]}"
        first = f"{LEVELS[depth - 1].capitalize()} {first}" if first[0].isdigit() else first
        return first if len(self.split(run, depth)) == 1 else f"{first} to {last}"

    def title(self, run: range, depth: int) -> str:
        """The names down to that depth."""
        given = (each for each in DEPTHS[:depth] if self.names[run.start][each - 1])
        return " · ".join(self.name(run, each) for each in given)

    def trail(self, run: range) -> list[MapStep]:
        steps, above = [], self.whole
        for depth in DEPTHS:
            touched = [
                each for each in self.split(above, depth) if each.stop > run.start and each.start < run.stop
            ]
            around = range(touched[0].start, touched[-1].stop)
            if around != above:
                steps.append(MapStep(name=self.name(around, depth), part=part_of(around)))
            if len(touched) > 1:
                break
            above = around
        return steps


def part_of(run: range) -> str:
    return f"{run.start + 1}-{run.stop}"


def module_ids(group: Group) -> list[str]:
    """In the order of the string."""
    own = {position: listed.id for position, listed in group.placed.items()}
    placed = [own.get(position) or group.place_id(position) for position in group.positions]
    return placed + [listed.id or listed.serial for listed in group.loose]


@lru_cache(maxsize=4)
def wiring_of(plant: Plant) -> Wiring:
    return Wiring(plant)
