"""The modules of a plant, held string by string, and an index of the strings by name.

A file may *list* a module, with its serial or coordinates, or only *count* it, as in "20 strings of 24".
Counted modules take no memory: each `PlantModule` is made when it is asked for.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, overload

from pvscope.plant import names
from pvscope.plant.model import PlantModule
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import INVERTER, LEVEL_NAMES, STRING, ZONE, Name, PlaceKey, PlaceNames
from pvscope.plant.where import Where


class ListedModule(NamedTuple):
    """What the file says about one module. Without a `type` of its own, it has its group's."""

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
    count: int | None = None  # The number of modules, if the file states it.
    placed: dict[int, ListedModule] = field(default_factory=dict)  # The listed modules, by position.
    loose: list[ListedModule] = field(default_factory=list)  # The listed modules that have no position.
    # `Layout` fills in the rest, once it knows all groups.
    positions: Sequence[int] = ()
    string_length: int | None = None
    title: str = ""  # The start of its modules' ids, such as INV1/S2.

    def __len__(self) -> int:
        return len(self.positions) + len(self.loose)

    def at(self, position: int) -> ListedModule | None:
        """Return the module at a position, whether it is listed or only counted."""
        if position in self.placed:
            return self.placed[position]
        is_counted = isinstance(self.positions, range) and position in self.positions
        return ListedModule(position) if is_counted else None

    def listed(self) -> list[ListedModule]:
        """Return the modules that are listed: by position, and then those without one."""
        return [self.placed[position] for position in sorted(self.placed)] + self.loose

    def module(self, listed: ListedModule) -> PlantModule:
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
        """Return the id that a position implies, such as INV1/S2/07."""
        if position is None:
            return ""
        return f"{self.title}/{position:02}" if self.title else f"M{position:02}"

    def describe(self) -> str:
        return names.describe_place(self.zone, self.inverter, self.string)


class Layout(Sequence[PlantModule]):
    """All modules of a plant, sorted by zone, inverter, string and position.

    Build one with `LayoutBuilder`. `named` holds each module under the `serial_key` of its serial and id.
    """

    def __init__(self, groups: list[Group], named: dict[str, tuple[Group, ListedModule]]) -> None:
        self.groups = sorted(groups, key=lambda group: [names.natural_order(name) for name in group.key])
        self.named = named
        namesakes: dict[tuple[Name, Name], list[Group]] = {}  # Groups that differ only in their zone.
        for group in self.groups:
            namesakes.setdefault(group.key[1:], []).append(group)
            group.loose.sort(key=lambda listed: names.serial_key(listed.id or listed.serial))
            counted = group.count and not group.loose
            group.positions = range(1, (group.count or 0) + 1) if counted else sorted(group.placed)
        ids_need_zone = any(not _is_one_string(alike) for alike in namesakes.values())
        for alike in namesakes.values():
            is_one = _is_one_string(alike)
            length = _string_length(alike) if is_one else None
            for group in alike:
                group.string_length = length if is_one else _string_length([group])
                group.title = _title(group, ids_need_zone)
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
        index = range(len(self))[index]  # Resolves a negative index, and raises IndexError.
        number = bisect_right(self._starts, index) - 1
        group, offset = self.groups[number], index - self._starts[number]
        if offset >= len(group.positions):
            return group.module(group.loose[offset - len(group.positions)])
        position = group.positions[offset]
        return group.module(group.placed.get(position) or ListedModule(position))

    def __iter__(self) -> Iterator[PlantModule]:
        for group in self.groups:
            for position in group.positions:
                yield group.module(group.placed.get(position) or ListedModule(position))
            yield from map(group.module, group.loose)

    def type_counts(self) -> Counter[ModuleType]:
        """Count the modules of each type, including those that a group counts beyond its listed serials."""
        counts: Counter[ModuleType] = Counter()
        for group in self.groups:
            own_types = [listed.type for listed in (*group.placed.values(), *group.loose) if listed.type]
            counts.update(own_types)
            counts[group.type] += max(len(group), group.count or 0) - len(own_types)
        return +counts


class PlaceIndex:
    """Finds groups by whichever of their zone, inverter and string are known."""

    def __init__(self, groups: Iterable[Group]) -> None:
        self.groups = list(groups)
        self.spellings: tuple[dict[Name, str], ...] = ({}, {}, {})
        """For each level, how the plant file spells its names. Empty for a level that the file leaves out."""
        for group in self.groups:
            for level, spelling in enumerate((group.zone, group.inverter, group.string)):
                if spelling:
                    self.spellings[level].setdefault(group.key[level], spelling)
        self.max_name_tokens = max((len(name) for spelt in self.spellings for name in spelt), default=0)
        self.has_word_names = [any(not name[0].isdigit() for name in spelt) for spelt in self.spellings]
        self._indexes: dict[tuple[int, ...], dict[tuple[Name, ...], list[Group]]] = {}

    def find(self, place: PlaceNames) -> list[Group]:
        """Return the groups that have all the given names. Each set of levels is indexed on first use."""
        levels = tuple(sorted(place))
        if levels not in self._indexes:
            index: dict[tuple[Name, ...], list[Group]] = {}
            for group in self.groups:
                index.setdefault(tuple(group.key[level] for level in levels), []).append(group)
            self._indexes[levels] = index
        return self._indexes[levels].get(tuple(place[level] for level in levels), [])

    def resolve(self, place: PlaceNames) -> PlaceNames:
        """Translate a place into the way that the plant file numbers its strings.

        For example, "string 1.2" and "string 2 of inverter 1" may stand for each other. A zone is ignored if
        the plant has none. If no variant fits any group, the place comes back untranslated.
        """
        given = {level: name for level, name in place.items() if level != ZONE or self.spellings[ZONE]}
        if self.find(given):
            return given
        inverter, string = given.get(INVERTER, ()), given.get(STRING, ())
        variants: list[PlaceNames] = []
        if len(string) == 2 and inverter in ((), string[:1]):
            variants.append(given | {INVERTER: string[:1], STRING: string[1:]})
        if inverter and string:
            upper = {level: name for level, name in given.items() if level == ZONE or self.spellings[level]}
            joined = ((*inverter, *string), ("inv", *inverter, "s", *string), ("i", *inverter, "s", *string))
            variants += [upper | {STRING: name} for name in joined]
        # A plant file may leave out its only inverter or string, which a path then calls number 1.
        short = {level: name for level, name in given.items() if self.spellings[level] or name != ("1",)}
        return next((variant for variant in (*variants, short) if self.find(variant)), given)

    def spelling(self, level: int, name: Name) -> str:
        return self.spellings[level].get(name) or ".".join(name)

    def describe(self, place: PlaceNames) -> str:
        levels = sorted(place, reverse=True)
        return " of ".join(f"{LEVEL_NAMES[level]} {self.spelling(level, place[level])}" for level in levels)


def distinguishing_level(groups: list[Group]) -> str:
    """Return the name of a level that the user should give to tell these groups apart."""
    first, last = groups[0].key, groups[-1].key
    return next(LEVEL_NAMES[level] for level in (STRING, INVERTER, ZONE) if first[level] != last[level])


def _is_one_string(alike: list[Group]) -> bool:
    """Return whether groups that differ only in zone are one string that runs from zone to zone."""
    if len(alike) == 1:
        return True
    if any(group.loose or not group.string for group in alike):
        return False
    return len({p for group in alike for p in group.positions}) == sum(map(len, alike))


def _string_length(parts: list[Group]) -> int | None:
    """Return a string's length, or None if a lone module or gaps suggest that it is only partly listed."""
    if not parts[0].string:
        return None
    if parts[0].count:
        return parts[0].count
    length = sum(map(len, parts))
    ends = [group.positions[end] for group in parts if group.positions for end in (0, -1)]
    return length if length > 1 and (not ends or max(ends) - min(ends) < length) else None


def _title(group: Group, with_zone: bool) -> str:
    zone = group.zone if with_zone or not (group.inverter or group.string) else ""
    parts = zip(names.ID_PREFIXES, (zone, group.inverter, group.string), strict=True)
    return "/".join(prefix + name if name[0].isdigit() else name for prefix, name in parts if name)
