"""Finds strings by whichever of zone, inverter and string are known."""

from collections.abc import Iterable, Mapping

from pvscope.plant.layout import Group
from pvscope.plant.names import INVERTER, LEVEL_NAMES, STRING, ZONE, Name, place_key

Names = Mapping[int, Name]
"""A name for each level that is known."""


class Places:
    def __init__(self, groups: Iterable[Group]) -> None:
        self.groups = list(groups)
        self.spellings: tuple[dict[Name, str], ...] = ({}, {}, {})
        """For each level, its names as the plant file spells them."""
        for group in self.groups:
            for level, spelling in enumerate((group.zone, group.inverter, group.string)):
                if spelling:
                    self.spellings[level].setdefault(group.key[level], spelling)
        self.longest_name = max((len(name) for names in self.spellings for name in names), default=0)
        self.has_words = [any(not name[0].isdigit() for name in names) for names in self.spellings]
        self._indexes: dict[tuple[int, ...], dict[tuple[Name, ...], list[Group]]] = {}

    def find(self, names: Names) -> list[Group]:
        levels = tuple(sorted(names))
        if levels not in self._indexes:
            index: dict[tuple[Name, ...], list[Group]] = {}
            for group in self.groups:
                index.setdefault(tuple(group.key[level] for level in levels), []).append(group)
            self._indexes[levels] = index
        return self._indexes[levels].get(tuple(names[level] for level in levels), [])

    def in_own_terms(self, names: Names) -> Names:
        """The same place as the plant file would name it, where it has another way to number strings."""
        told = {level: name for level, name in names.items() if level != ZONE or self.spellings[ZONE]}
        if self.find(told):
            return told
        inverter, string = told.get(INVERTER, ()), told.get(STRING, ())
        others: list[Names] = []
        if len(string) == 2 and inverter in ((), string[:1]):
            others.append(told | {INVERTER: string[:1], STRING: string[1:]})
        if inverter and string:
            upper = {level: name for level, name in told.items() if level == ZONE or self.spellings[level]}
            joined = ((*inverter, *string), ("inv", *inverter, "s", *string), ("i", *inverter, "s", *string))
            others += [upper | {STRING: name} for name in joined]
        # A plant file may leave out its only inverter or string.
        others.append(
            {level: name for level, name in told.items() if self.spellings[level] or name != ("1",)}
        )
        return next((other for other in others if self.find(other)), told)

    def spelling(self, level: int, name: Name) -> str:
        return self.spellings[level].get(name) or ".".join(name)

    def describe(self, names: Names) -> str:
        parts = (
            f"{LEVEL_NAMES[level]} {self.spelling(level, names[level])}" for level in sorted(names)[::-1]
        )
        return " of ".join(parts)

    @staticmethod
    def untold_level(groups: list[Group]) -> str:
        """A level that would tell several strings apart."""
        first, last = groups[0].key, groups[-1].key
        return next(LEVEL_NAMES[level] for level in (STRING, INVERTER, ZONE) if first[level] != last[level])


def names_in(texts: Mapping[str, str]) -> dict[int, Name]:
    key = place_key(texts.get("zone", ""), texts.get("inverter", ""), texts.get("string", ""))
    return {level: name for level, name in enumerate(key) if name}
