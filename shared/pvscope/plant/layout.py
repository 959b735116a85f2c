"""The modules of a plant, held string by string. A module that is only counted takes no memory."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, overload

from pvscope.plant.model import PlantModule
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import Name, natural_order, serial_key
from pvscope.plant.where import Where

PlaceKey = tuple[Name, Name, Name]


class Listed(NamedTuple):
    """What the file says of one module."""

    position: int | None = None
    serial: str = ""
    id: str = ""
    type: ModuleType | None = None
    latitude: float | None = None
    longitude: float | None = None
    x: float | None = None
    y: float | None = None
    where: Where = Where()


@dataclass(eq=False, slots=True)
class Group:
    """The modules of one string, or those of a zone, an inverter or the plant that are in no string."""

    zone: str
    inverter: str
    string: str
    key: PlaceKey
    type: ModuleType
    where: Where
    count: int | None = None
    """As stated in the file."""
    placed: dict[int, Listed] = field(default_factory=dict)
    loose: list[Listed] = field(default_factory=list)
    """Those without a position."""
    # The Layout sets these three.
    positions: Sequence[int] = ()
    string_length: int | None = None
    title: str = ""

    def __len__(self) -> int:
        return len(self.positions) + len(self.loose)

    def at(self, position: int) -> Listed | None:
        if position in self.placed:
            return self.placed[position]
        return Listed(position) if isinstance(self.positions, range) and position in self.positions else None

    def listed(self) -> list[Listed]:
        return [self.placed[position] for position in sorted(self.placed)] + self.loose

    def module(self, listed: Listed) -> PlantModule:
        return PlantModule(
            id=listed.id or self.place_id(listed.position) or listed.serial,
            zone=self.zone,
            inverter=self.inverter,
            string=self.string,
            position=listed.position,
            serial=listed.serial,
            type=listed.type or self.type,
            string_length=self.string_length,
            latitude=listed.latitude,
            longitude=listed.longitude,
            x=listed.x,
            y=listed.y,
        )

    def place_id(self, position: int | None) -> str:
        if position is None:
            return ""
        return f"{self.title}/{position:02}" if self.title else f"M{position:02}"


class Layout(Sequence[PlantModule]):
    def __init__(self, groups: list[Group], named: dict[str, tuple[Group, Listed]]) -> None:
        """`named` has each module under the `serial_key` of its serial and of its own id."""
        self.groups = sorted(groups, key=lambda group: [natural_order(name) for name in group.key])
        self.named = named
        namesakes: dict[tuple[Name, Name], list[Group]] = {}
        for group in self.groups:
            namesakes.setdefault(group.key[1:], []).append(group)
            group.loose.sort(key=lambda listed: serial_key(listed.id or listed.serial))
            counted = group.count and not group.loose
            group.positions = range(1, (group.count or 0) + 1) if counted else sorted(group.placed)
        with_zone = any(not _is_one_string(alike) for alike in namesakes.values())
        for alike in namesakes.values():
            whole = _is_one_string(alike)
            length = _string_length(alike) if whole else None
            for group in alike:
                group.string_length = length if whole else _string_length([group])
                group.title = _title(group, with_zone)
        self._starts = [0, *accumulate(map(len, self.groups))]

    def __len__(self) -> int:
        return self._starts[-1]

    @overload
    def __getitem__(self, index: int) -> PlantModule: ...
    @overload
    def __getitem__(self, index: slice) -> list[PlantModule]: ...
    def __getitem__(self, index: int | slice) -> PlantModule | list[PlantModule]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        index = range(len(self))[index]
        number = bisect_right(self._starts, index) - 1
        group, offset = self.groups[number], index - self._starts[number]
        if offset >= len(group.positions):
            return group.module(group.loose[offset - len(group.positions)])
        position = group.positions[offset]
        return group.module(group.placed.get(position) or Listed(position))

    def __iter__(self) -> Iterator[PlantModule]:
        for group in self.groups:
            for position in group.positions:
                yield group.module(group.placed.get(position) or Listed(position))
            yield from map(group.module, group.loose)

    def type_counts(self) -> Counter[ModuleType]:
        """With the modules that a string is said to have beyond its listed serials."""
        counts: Counter[ModuleType] = Counter()
        for group in self.groups:
            others = [listed.type for listed in (*group.placed.values(), *group.loose) if listed.type]
            counts.update(others)
            counts[group.type] += max(len(group), group.count or 0) - len(others)
        return +counts


def _is_one_string(alike: list[Group]) -> bool:
    """Groups that differ only in their zone are one string if it runs on from one zone into the next."""
    if len(alike) == 1:
        return True
    if any(group.loose or not group.string for group in alike):
        return False
    return len({p for group in alike for p in group.positions}) == sum(map(len, alike))


def _string_length(parts: list[Group]) -> int | None:
    """Unknown where the positions show that only some of the string's modules are listed."""
    if not parts[0].string:
        return None
    if parts[0].count:
        return parts[0].count
    length = sum(map(len, parts))
    ends = [group.positions[end] for group in parts if group.positions for end in (0, -1)]
    return length if length > 1 and (not ends or max(ends) - min(ends) < length) else None


def _title(group: Group, with_zone: bool) -> str:
    zone = group.zone if with_zone or not (group.inverter or group.string) else ""
    parts = (("Z", zone), ("INV", group.inverter), ("S", group.string))
    return "/".join(prefix + name if name[0].isdigit() else name for prefix, name in parts if name)
