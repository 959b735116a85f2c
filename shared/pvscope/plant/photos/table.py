"""The photos table, in which the user assigns photos that keep the camera's names to modules.

A row gives names, or a range such as IMG_0101 to IMG_0124, and either one module or a run along a string.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from pvscope.plant.layout import Group, ListedModule, distinguishing_level
from pvscope.plant.names import PlaceNames, fold_text, looks_like_position, place_names
from pvscope.plant.photos.matching import ModuleIndex, ModuleRef, TableEntry
from pvscope.plant.photos.paths import PhotoPath, photo_path
from pvscope.plant.quantities import parse_integer, parse_position, parse_serial
from pvscope.plant.where import Where, quoted
from pvscope.wording import counted

_Folders = tuple[str, ...]
_Series = tuple[str, str]  # The parts of a file name before and after the camera's counter.

_RUN_KEYS = ("first_position", "last_position", "direction")
PHOTO_KEYS = ("photos", "first_photo", "last_photo", *_RUN_KEYS, "shots", "skip")
_FORWARDS = ("forwards", "forward", "up", "ascending", "asc", "+")
_BACKWARDS = ("backwards", "backward", "back", "down", "descending", "desc", "reverse", "reversed")
_POSITION_SPAN = re.compile(r"(\d+) *(?:-|–|\.\.|to) *(\d+)")
_RANGE_SEPARATOR = re.compile(r" +to +| *\.{2,3}(?![/\\]) *| *… *| *[-–—] *")
_DIGITS = re.compile(r"[0-9]+")
_MAX_COUNTER_DIGITS = 12
_MAX_SHOTS = 100
_OVERLAP = (
    "A photo here is already tied to another module on {}. Correct one of the two; where photos in "
    "different folders share a name, put the folder before it, as in day2/IMG_0101."
)


class PhotoRow(NamedTuple):
    """A row that is not yet parsed: the text of each filled cell, by its key."""

    texts: Mapping[str, str]
    where: Where


@dataclass(frozen=True)
class PhotoRange:
    """The photos whose counters run from `first` to `last` inclusive, without the `skipped` ones."""

    folders: _Folders
    series: _Series
    first: int
    last: int
    skipped: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.last - self.first + 1 - len(self.skipped)

    def index(self, counter: int) -> int | None:
        """Return which photo of the range has this counter, from 0, or None if it is skipped or outside."""
        before = bisect_left(self.skipped, counter)
        if not self.first <= counter <= self.last or self.skipped[before : before + 1] == (counter,):
            return None
        return counter - self.first - before

    def as_row(self) -> dict[str, str]:
        stems = (str(counter).join(self.series) for counter in (self.first, self.last))
        first, last = ("/".join((*self.folders, f"{stem}.jpg")) for stem in stems)
        return {"first_photo": first, "last_photo": last, "skip": ";".join(map(str, self.skipped))}


@dataclass(frozen=True)
class PhotoAssignment:
    """Photos that show one module, or that show the given positions in order, `shots` times each."""

    photos: str | PhotoRange
    group: Group
    modules: ListedModule | Sequence[int]
    shots: int
    where: Where

    def module_of(self, photo_index: int) -> ModuleRef:
        if isinstance(self.modules, ListedModule):
            return ModuleRef(self.group, self.modules)
        position = self.modules[photo_index // self.shots]
        return ModuleRef(self.group, self.group.placed.get(position) or ListedModule(position))

    def as_row(self) -> dict[str, str]:
        """Return the canonical row for this assignment, which is the same however the user wrote it."""
        group, modules = self.group, self.modules
        row = {"photos": self.photos} if isinstance(self.photos, str) else self.photos.as_row()
        place = {"zone": group.zone, "inverter": group.inverter, "string": group.string}
        if not isinstance(modules, ListedModule):
            row |= place | {"first_position": str(modules[0]), "last_position": str(modules[-1])}
            row["shots"] = str(self.shots)
        elif modules.position is None:
            row["id"] = modules.id or modules.serial
        else:
            row |= place | {"position": str(modules.position)}
        return {key: text for key, text in row.items() if text}


class PhotoTable:
    """The parsed rows, indexed by file name. A photo that is assigned to two modules is refused."""

    def __init__(self, rows: Iterable[PhotoRow], index: ModuleIndex) -> None:
        self.assignments = [each for row in rows for each in _parse_row(row, index)]
        self.photo_count = _count_photos(each.photos for each in self.assignments)
        self._singles: dict[tuple[_Folders, str], PhotoAssignment] = {}
        self._ranges: dict[tuple[_Folders, _Series], list[tuple[PhotoRange, PhotoAssignment]]] = {}
        for each in self.assignments:
            if isinstance(photos := each.photos, PhotoRange):
                self._ranges.setdefault((photos.folders, photos.series), []).append((photos, each))
        for ranges in self._ranges.values():
            ranges.sort(key=lambda each: each[0].first)
            for (lower, one), (upper, other) in pairwise(ranges):
                if upper.first <= lower.last:
                    earlier, later = sorted((one.where, other.where))
                    raise later.fault(_OVERLAP.format(earlier))
        for each in self.assignments:
            if isinstance(each.photos, str):
                self._add_single(photo_path(each.photos), each)

    def find(self, path: PhotoPath) -> TableEntry | None:
        """Look up a photo. If several rows fit, the one that names the most of its folders wins."""
        for start in range(len(path.folders) + 1 if self.assignments else 0):
            for found, _ in self._look_up(path.folders[start:], path.stem):
                return TableEntry(found, names_folder=start < len(path.folders))
        return None

    def _add_single(self, path: PhotoPath, assignment: PhotoAssignment) -> None:
        for found, other in self._look_up(path.folders, path.stem):
            if found and found != assignment.module_of(0):
                raise assignment.where.fault(_OVERLAP.format(other.where))
        self._singles[path.folders, path.stem] = assignment

    def _look_up(self, folders: _Folders, stem: str) -> Iterator[tuple[ModuleRef | None, PhotoAssignment]]:
        """Yield each assignment that covers this exact path, with its module (None for a skipped photo)."""
        if single := self._singles.get((folders, stem)):
            yield single.module_of(0), single
        for series, counter in _counters(stem).items() if self._ranges else ():
            ranges = self._ranges.get((folders, series), [])
            if before := bisect_right(ranges, counter, key=lambda each: each[0].first):
                photos, assignment = ranges[before - 1]
                if counter <= photos.last:
                    index = photos.index(counter)
                    yield None if index is None else assignment.module_of(index), assignment


def _parse_row(row: PhotoRow, index: ModuleIndex) -> list[PhotoAssignment]:
    texts, where = _normalise_positions(row.texts), row.where
    photos = _parse_photos(texts, where)
    if single := _single_module(texts, index, where):
        if extra := [key for key in _RUN_KEYS if key in texts]:
            raise where.fault(f"This names one module, and also {extra[0]}. Keep one of the two.")
        return [PhotoAssignment(each, *single, 1, where) for each in photos]
    group = _group(texts, index, where)
    shots = parse_integer(texts.get("shots", "1"), "number of shots", 1, _MAX_SHOTS, where)
    positions = _run_of_positions(texts, group, _count_photos(photos), shots, where)
    run = PhotoAssignment(photos[0], group, positions, shots, where)
    if all(isinstance(each, str) for each in photos):
        return [PhotoAssignment(each, *run.module_of(number), 1, where) for number, each in enumerate(photos)]
    if len(photos) > 1:
        raise where.fault("Several ranges run along one string. Give each a row, with its first_position.")
    return [run]


def _normalise_positions(given: Mapping[str, str]) -> dict[str, str]:
    """Treat a `module` like 7 or 3-6 beside a place as a position, and split a span into first and last."""
    texts, module = dict(given), given.get("module", "")
    is_position = looks_like_position(module) or _POSITION_SPAN.fullmatch(module)
    if is_position and "position" not in texts and place_names(texts):
        texts["position"] = texts.pop("module")
    if span := _POSITION_SPAN.fullmatch(texts.get("position", "")):
        del texts["position"]
        texts["first_position"], texts["last_position"] = span.groups()
    return texts


def _parse_photos(texts: Mapping[str, str], where: Where) -> list[str | PhotoRange]:
    first, last, skip = texts.get("first_photo"), texts.get("last_photo"), texts.get("skip", "")
    both_or_neither = ("photos" in texts) == bool(first)
    if both_or_neither or (last and not first and not _range_ends(f"{texts['photos']} to {last}")):
        raise where.fault("Which photos are meant is not clear. Give photos, or first_photo and last_photo.")
    if last:
        return [_parse_range(first or texts["photos"], last, skip, where)]
    names = _split_list(first or texts["photos"])
    if skip and (len(names) != 1 or not _range_ends(names[0])):
        raise where.fault("skip needs one range of photos. Leave the spoilt photos out of the list instead.")
    return [_parse_range(*ends, skip, where) if (ends := _range_ends(name)) else name for name in names]


def _range_ends(text: str) -> tuple[str, str] | None:
    """Split a range. Names contain dashes too, so a dash counts only between two names of the same series."""
    for separator in _RANGE_SEPARATOR.finditer(text[:1000]):
        first, last = text[: separator.start()], text[separator.end() :]
        starts, ends = (_counters(photo_path(end).stem) for end in (first, last))
        rises = any(series != ("", "") and starts[series] < ends[series] for series in starts.keys() & ends)
        if starts and ends and (rises or separator[0].strip() in ("to", "..", "...", "…")):
            return first, last
    return None


def _parse_range(first: str, last: str, skip: str, where: Where) -> PhotoRange:
    start, end = photo_path(first), photo_path(last)
    starts, ends = _counters(start.stem), _counters(end.stem)
    shared = [series for series in starts if series in ends or end.stem.isdecimal()]
    if not shared or not ends or end.folders not in ((), start.folders):
        raise where.fault(
            f"{quoted(first)} and {quoted(last)} are not the ends of one range. "
            "Give two names that differ only in their counter."
        )
    series = shared[0]
    low, high = starts[series], ends.get(series, next(iter(ends.values())))
    if low > high:
        raise where.fault(
            f"The range from {quoted(first)} to {quoted(last)} counts down. Give the earlier photo first "
            "and set direction, or give two rows where the camera's counter started again."
        )
    skipped = set()
    for name in _split_list(skip):
        counters = _counters(photo_path(name).stem)
        counter = counters.get(series, counters.get(("", "")))
        if counter is None or not low <= counter <= high:
            raise where.fault(f"{quoted(name)} is not in this range of photos. Correct it under skip.")
        skipped.add(counter)
    return PhotoRange(start.folders, series, low, high, tuple(sorted(skipped)))


def _counters(stem: str) -> dict[_Series, int]:
    """Return each number in a name that could be the camera's counter, by its series, last number first."""
    numbers = [digits for digits in _DIGITS.finditer(stem) if len(digits[0]) <= _MAX_COUNTER_DIGITS]
    return {(stem[: digits.start()], stem[digits.end() :]): int(digits[0]) for digits in reversed(numbers)}


def _split_list(text: str) -> list[str]:
    return [name.strip() for name in re.split(r"[;,|\n]", text) if name.strip()]


def _count_photos(photos: Iterable[str | PhotoRange]) -> int:
    return sum(1 if isinstance(each, str) else len(each) for each in photos)


def _single_module(texts: Mapping[str, str], index: ModuleIndex, where: Where) -> ModuleRef | None:
    """Return the module that a row names by serial, id or position. If it gives several, they must agree."""
    candidates = []
    for text in (texts[key] for key in ("serial", "id", "module") if key in texts):
        if not (named := index.by_text(parse_serial(text))):
            raise where.fault(
                f"The plant has no module {quoted(text)}. Give its serial, or an id like INV1/S2/07."
            )
        candidates.append(named)
    if "position" in texts:
        position = parse_position(texts["position"], where)
        placed = candidates[0] if candidates else index.at_position(_place(texts, index, where), position)
        if isinstance(placed, str):
            raise where.fault(placed)
        candidates.append(placed._replace(listed=placed.listed._replace(position=position)))
    if any(other != candidates[0] or not index.lies_in(other, place_names(texts)) for other in candidates):
        raise where.fault("The serial and the place are those of two modules. Correct one of them.")
    return candidates[0] if candidates else None


def _place(texts: Mapping[str, str], index: ModuleIndex, where: Where) -> PlaceNames:
    names = index.places.resolve(place_names(texts))
    if not index.places.find(names):
        missing = index.places.describe(names) or "modules"
        raise where.fault(f"The plant has no {missing}. Correct the name, or add it to the plant.")
    return names


def _group(texts: Mapping[str, str], index: ModuleIndex, where: Where) -> Group:
    """Return the one group along which a row's photos run."""
    groups = index.places.find(_place(texts, index, where))
    # A row that leaves the zone or inverter empty means the group that has none, if there is such a group.
    exact = {level: name for level, name in enumerate(groups[0].key) if name} == place_names(texts)
    if len(groups) > 1 and not (exact and "first_position" in texts):
        level = distinguishing_level(groups)
        raise where.fault(f"These photos fit more than one {level}. Name the {level} as well.")
    return groups[0]


def _run_of_positions(
    texts: Mapping[str, str], group: Group, count: int, shots: int, where: Where
) -> Sequence[int]:
    """Return the positions that `count` photos show, in the order in which they were taken.

    The numbers must fit exactly, because one photo too many would move all later ones to the wrong module.
    """
    direction = fold_text(texts.get("direction", ""))
    if direction and direction not in (*_FORWARDS, *_BACKWARDS):
        raise where.fault(f"{quoted(direction)} is no direction. Write forwards or backwards.")
    first, last = (_index_in(group, texts.get(key), where) for key in ("first_position", "last_position"))
    backwards = direction in _BACKWARDS
    if first is not None and last is not None and first != last:
        if direction and backwards != (first > last):
            raise where.fault("The direction contradicts the first and last position. Leave it out.")
        backwards = first > last
    step, end = (-1, 0) if backwards else (1, len(group.positions) - 1)
    start = len(group.positions) - 1 - end if first is None else first
    stop = end if last is None else last
    run = group.positions[min(start, stop) : max(start, stop) + 1][::step]
    if first is not None and last is None and not count % shots:
        run = run[: count // shots]
    if len(run) * shots != count:
        raise where.fault(
            f"There are {count:,} photos for {len(run)} positions of {group.describe()}, "
            f"at {counted(shots, 'shot')} a module. Correct the range, set shots, name spoilt photos "
            "under skip, or give first_position and last_position."
        )
    if abs(run[-1] - run[0]) >= len(run):
        raise where.fault(f"Some positions of {group.describe()} are not listed. Add them to the plant.")
    return run


def _index_in(group: Group, position_text: str | None, where: Where) -> int | None:
    if position_text is None:
        return None
    position = parse_position(position_text, where)
    if group.at(position) is None:
        raise where.fault(f"There is no position {position} in {group.describe()}. Correct it.")
    return group.positions.index(position)
