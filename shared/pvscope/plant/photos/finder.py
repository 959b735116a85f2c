"""Finds a module by its serial, its id or its place."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from pvscope.plant.layout import Group, Layout, Listed
from pvscope.plant.names import LEVEL_OF_WORD, POSITION, WORD, serial_key
from pvscope.plant.photos.paths import CAMERA_WORDS, DATE, photo_path
from pvscope.plant.photos.told import Told, read_place
from pvscope.plant.places import Names, Places

_SERIAL_WORDS = ("sn", "serial", "id")
_DISTINCTIVE_LENGTH = 6
_LONGEST_COUNTER = 8
_MOST_ZONES_OF_A_STRING = 10


class Found(NamedTuple):
    group: Group
    listed: Listed

    def is_same(self, other: "Found") -> bool:
        return self.group is other.group and self.listed == other.listed


class Sighting(NamedTuple):
    """A serial or id within a name."""

    found: Found
    start: int
    end: int
    distinctive: bool


class Finder:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.places = Places(layout.groups)

    def by_text(self, text: str) -> Found | None:
        """A serial, an id, or a place such as INV1/S2/07."""
        if named := self.layout.named.get(serial_key(text)):
            return Found(*named)
        if generated := self._by_generated_id(text.strip()):
            return generated
        found = self.by_place(read_place(photo_path(text), self.places))
        return None if isinstance(found, str) else found

    def by_place(self, told: Told) -> Found | str:
        """The module, or the reason why there is none."""
        if told.doubt:
            return told.doubt
        names = self.places.in_own_terms(told.names)
        groups = self.places.find(names)
        if not groups:
            return f"The plant file has no {self.places.describe(names)}. Add it, or correct the name."
        if told.position is None:
            where = f"its position in {self.places.describe(names)}" if names else "its module"
            return (
                f"Nothing tells {where}; a camera's counter is no position. "
                "Name the file like 07.jpg in its string's folder, or add it to the plant file's photos."
            )
        return self.at_position(names, told.position)

    def at_position(self, names: Names, position: int) -> Found | str:
        groups = self.places.find(names)
        if len(groups) > _MOST_ZONES_OF_A_STRING or len({group.title for group in groups}) > 1:
            level = self.places.untold_level(groups)
            return f"Position {position} fits more than one {level}. Name the {level} as well."
        for group in groups:
            if listed := group.at(position):
                return Found(group, listed)
        place = self.places.describe(names) or "the plant"
        return f"The plant file has no position {position} in {place}. Add it, or correct the name."

    def lies_in(self, found: Found, names: Names) -> bool:
        return all(found.group.key[level] == name for level, name in self.places.in_own_terms(names).items())

    def sightings(self, part: str) -> list[Sighting]:
        """The serials and ids in a folder's or a file's name, but not one that is a piece of another."""
        seen = list(self._sightings(part)) if self.layout.named else []
        return [
            one
            for one in seen
            if not any(
                other is not one and other.start <= one.start and one.end <= other.end for other in seen
            )
        ]

    def _sightings(self, part: str) -> Iterator[Sighting]:
        words = list(WORD.finditer(part))
        dates = [date.span() for date in DATE.finditer(part)]
        for first, word in enumerate(words):
            before = words[first - 1][0] if first else ""
            for run in (words[first : first + n] for n in self._word_counts if first + n <= len(words)):
                key, span = " ".join(each[0] for each in run), (word.start(), run[-1].end())
                marked = before in _SERIAL_WORDS or LEVEL_OF_WORD.get(before) == POSITION
                if key not in self.layout.named and key.startswith("sn"):
                    key, marked = key[2:], True
                if key not in self.layout.named:
                    continue
                in_date = any(date != span and date[0] <= span[0] and span[1] <= date[1] for date in dates)
                if in_date or (before in CAMERA_WORDS and key.isdigit() and len(key) <= _LONGEST_COUNTER):
                    continue
                distinctive = len(key) - key.count(" ") >= _DISTINCTIVE_LENGTH
                if distinctive or marked or not first or not (key.isdigit() or key.isalpha()):
                    yield Sighting(Found(*self.layout.named[key]), *span, distinctive)

    def _by_generated_id(self, text: str) -> Found | None:
        title, _, number = text.rpartition("/")
        if number.isdecimal() and len(number) < 10:
            for group in self._titled.get(title, ()):
                if listed := group.at(int(number)):
                    return Found(group, listed)
        return None

    @cached_property
    def _titled(self) -> dict[str, list[Group]]:
        titled: dict[str, list[Group]] = {}
        for group in self.layout.groups:
            titled.setdefault(group.title, []).append(group)
        return titled

    @cached_property
    def _word_counts(self) -> list[int]:
        return sorted({key.count(" ") + 1 for key in self.layout.named})
