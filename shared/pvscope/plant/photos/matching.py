"""Matches a photo to its module. A photo that could show two modules is matched to neither.

The first of these decides: the --module option, the photos table, a serial or id in the path, and the place
that the path names. Where a function returns `ModuleRef | str`, the string tells the user why it failed.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from pvscope.plant.layout import Group, Layout, ListedModule, PlaceIndex, distinguishing_level
from pvscope.plant.model import Match, PlantModule
from pvscope.plant.names import INVERTER, LEVEL_OF_WORD, POSITION, STRING, WORD, ZONE, PlaceNames, serial_key
from pvscope.plant.photos.paths import DATE, ParsedPlace, PhotoPath, parse_place, photo_path
from pvscope.plant.where import quoted

_SERIAL_WORDS = ("sn", "serial", "id")
_CAMERA_WORDS = {"img", "image", "dsc", "dscn", "dscf", "dji", "flir", "pxl", "mg", "photo", "frame"}
_MIN_DISTINCTIVE_LENGTH = 6  # A shorter serial may turn up in a name by chance.
_MAX_COUNTER_DIGITS = 8
_MAX_ZONES_PER_STRING = 10


class ModuleRef(NamedTuple):
    """One module within its group. Two references to the same module compare equal."""

    group: Group
    listed: ListedModule

    def module(self) -> PlantModule:
        return self.group.module(self.listed)


class TableEntry(NamedTuple):
    """What the photos table says about one photo. `found` is None if the photo is to be skipped."""

    found: ModuleRef | None
    names_folder: bool  # Whether the row gives a folder, and not just a file name.


class _SerialHit(NamedTuple):
    """A serial or id found at `start:end` of a name. It is `distinctive` if too long to be chance."""

    found: ModuleRef
    start: int
    end: int
    distinctive: bool


class ModuleIndex:
    """Looks up modules by serial, id or place."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.places = PlaceIndex(layout.groups)

    def by_text(self, text: str) -> ModuleRef | None:
        """Look up a serial, an id, or a place in any spelling, such as INV1/S2/07 or inv1-s2-7."""
        if named := self.layout.named.get(serial_key(text)):
            return ModuleRef(*named)
        title, _, number = text.strip().rpartition("/")
        if number.isdecimal() and len(number) < 10:
            for group in self._groups_by_title.get(title, ()):
                if listed := group.at(int(number)):
                    return ModuleRef(group, listed)
        found = self.by_place(parse_place(photo_path(text), self.places))
        return None if isinstance(found, str) else found

    def by_place(self, place: ParsedPlace) -> ModuleRef | str:
        if place.doubt:
            return place.doubt
        names = self.places.resolve(place.names)
        if not self.places.find(names):
            return f"The plant file has no {self.places.describe(names)}. Add it, or correct the name."
        if place.position is None:
            missing = f"its position in {self.places.describe(names)}" if names else "its module"
            return (
                f"Nothing tells {missing}; a camera's counter is no position. "
                "Name the file like 07.jpg in its string's folder, or add it to the plant file's photos."
            )
        return self.at_position(names, place.position)

    def at_position(self, names: PlaceNames, position: int) -> ModuleRef | str:
        groups = self.places.find(names)  # A string that crosses zones is several groups with one title.
        if len(groups) > _MAX_ZONES_PER_STRING or len({group.title for group in groups}) > 1:
            level = distinguishing_level(groups)
            return f"Position {position} fits more than one {level}. Name the {level} as well."
        for group in groups:
            if listed := group.at(position):
                return ModuleRef(group, listed)
        place = self.places.describe(names) or "the plant"
        return f"The plant file has no position {position} in {place}. Add it, or correct the name."

    def lies_in(self, found: ModuleRef, names: PlaceNames) -> bool:
        """Return whether a module is consistent with a partly known place."""
        return all(found.group.key[level] == name for level, name in self.places.resolve(names).items())

    def serials_in(self, name: str) -> list[_SerialHit]:
        """Find the serials and ids in a folder or file name, except one that is only a part of another."""
        hits = list(self._serial_hits(name)) if self.layout.named else []
        return [
            hit
            for hit in hits
            if not any(each is not hit and each.start <= hit.start and hit.end <= each.end for each in hits)
        ]

    def _serial_hits(self, name: str) -> Iterator[_SerialHit]:
        """Try each run of words in a name as a serial, except in a date or as a camera's counter (IMG_0012).

        A short serial of only digits or only letters must start the name, or follow a label such as SN.
        """
        words = list(WORD.finditer(name))
        dates = [date.span() for date in DATE.finditer(name)]
        for first, word in enumerate(words):
            before = words[first - 1][0] if first else ""
            for run in (words[first : first + n] for n in self._words_per_serial if first + n <= len(words)):
                key, span = " ".join(each[0] for each in run), (word.start(), run[-1].end())
                labelled = before in _SERIAL_WORDS or LEVEL_OF_WORD.get(before) == POSITION
                if key not in self.layout.named and key.startswith("sn"):
                    key, labelled = key[2:], True
                if key not in self.layout.named:
                    continue
                in_date = any(date != span and date[0] <= span[0] and span[1] <= date[1] for date in dates)
                if in_date or (before in _CAMERA_WORDS and key.isdigit() and len(key) <= _MAX_COUNTER_DIGITS):
                    continue
                distinctive = len(key) - key.count(" ") >= _MIN_DISTINCTIVE_LENGTH
                if distinctive or labelled or not first or not (key.isdigit() or key.isalpha()):
                    yield _SerialHit(ModuleRef(*self.layout.named[key]), *span, distinctive)

    @cached_property
    def _groups_by_title(self) -> dict[str, list[Group]]:
        by_title: dict[str, list[Group]] = {}
        for group in self.layout.groups:
            by_title.setdefault(group.title, []).append(group)
        return by_title

    @cached_property
    def _words_per_serial(self) -> list[int]:
        return sorted({key.count(" ") + 1 for key in self.layout.named})


def match_photo(path: PhotoPath, module: str, entry: TableEntry | None, index: ModuleIndex) -> Match:
    """Match a photo, given the --module option and the photo's entry in the photos table, if any."""
    places = index.places
    place = parse_place(path, places)
    found, how = _find_module(path, module, entry, place, index)
    if isinstance(found, ModuleRef):
        return Match(found.module(), how, "", found.group.inverter, found.group.string, found.group.zone)
    names = places.resolve(place.names)
    spelt = {level: places.spelling(level, name) for level, name in names.items()}
    if names and len(groups := places.find(names)) == 1:
        spelt = {ZONE: groups[0].zone, INVERTER: groups[0].inverter, STRING: groups[0].string}
    return Match(None, "", found, spelt.get(INVERTER, ""), spelt.get(STRING, ""), spelt.get(ZONE, ""))


def _find_module(
    path: PhotoPath, module: str, entry: TableEntry | None, place: ParsedPlace, index: ModuleIndex
) -> tuple[ModuleRef | str, str]:
    """Return the module or the reason why there is none, and the value for `Match.how`."""
    if not index.layout.groups:
        return "The plant file lists no modules. Add its strings, to have photos tied to them.", ""
    if module:
        unknown = f"The plant file has no module {quoted(module)}. Give a serial, or an id like INV1/S2/07."
        return index.by_text(module) or unknown, "module"
    if entry:
        if entry.found is None:
            return "The plant file says to skip this photo.", ""
        # Cameras restart their counters, so the same file name may recur in another string's folder.
        if not entry.names_folder and not place.doubt and not index.lies_in(entry.found, place.names):
            return (
                f"The photos table says {entry.found.module().id}, but the path says "
                f"{index.places.describe(place.names)}. Put the folder before the name in the table."
            ), ""
        return entry.found, "table"
    by_place = index.by_place(place)
    for name in (path.stem, *path.folders[::-1]):
        if by_serial := _by_serial(name, name is path.stem, place, by_place, index):
            return by_serial, "name" if name is path.stem else "folder"
    return by_place, "folder" if place.from_folders else "name"


def _by_serial(
    name: str, is_file: bool, place: ParsedPlace, by_place: ModuleRef | str, index: ModuleIndex
) -> ModuleRef | str | None:
    """Match by a serial in one folder or file name. Return None if the name has no serial to go by."""
    hits = index.serials_in(name)
    found = [hit.found for hit in hits if hit.distinctive]
    overrides_place = is_file and bool(found)
    if not found:
        # A short serial counts only if the rest of the path agrees, and in a folder only as the whole name.
        whole = [hit for hit in hits if is_file or (hit.start, hit.end) == (0, len(name))]
        found = [hit.found for hit in whole if index.lies_in(hit.found, place.names)]
        if not found or (not is_file and name.isdecimal() and len(name) <= 4):
            return None  # A folder such as 07 or 2024 is more likely a position or a year.
    if isinstance(by_place, ModuleRef) and not overrides_place:
        found.append(by_place)
    if others := [each.module().id for each in found if each != found[0]]:
        return f"The path fits both {found[0].module().id} and {others[0]}. Rename it, so that it names one."
    return found[0]
