"""One row of the photos table: which photos, and which module or run of modules they show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pvscope.plant.draft import describe_group
from pvscope.plant.layout import Group, Listed
from pvscope.plant.names import POSITION, folded, place_name
from pvscope.plant.photos.finder import Finder, Found
from pvscope.plant.photos.ranges import PhotoRange, is_range, read_range
from pvscope.plant.places import names_in
from pvscope.plant.values.fields import as_typed, read_position
from pvscope.plant.values.quantities import whole_number
from pvscope.plant.where import Where, quoted
from pvscope.wording import counted

_FORWARDS = ("forwards", "forward", "up", "ascending", "asc", "+")
_BACKWARDS = ("backwards", "backward", "back", "down", "descending", "desc", "reverse", "reversed")
_POSITION_SPAN = re.compile(r"(\d+) *(?:-|–|\.\.|to) *(\d+)")
_MOST_SHOTS = 100


class PhotoRow(NamedTuple):
    texts: Mapping[str, str]
    where: Where


@dataclass(frozen=True)
class Tie:
    photos: str | PhotoRange
    group: Group
    modules: Listed | Sequence[int]
    """One module, or the positions in the order of the photos."""
    shots: int
    where: Where

    def found(self, index: int) -> Found:
        if isinstance(self.modules, Listed):
            return Found(self.group, self.modules)
        position = self.modules[index // self.shots]
        return Found(self.group, self.group.placed.get(position) or Listed(position))

    def as_texts(self) -> dict[str, str]:
        """The one row that stands for all ways to write this tie."""
        group, modules = self.group, self.modules
        texts = {"photos": self.photos} if isinstance(self.photos, str) else self.photos.as_texts()
        if isinstance(modules, Listed) and modules.position is None:
            return texts | {"id": modules.id or modules.serial}
        texts |= {"zone": group.zone, "inverter": group.inverter, "string": group.string}
        if isinstance(modules, Listed):
            texts["position"] = str(modules.position)
        else:
            texts |= {"first_position": str(modules[0]), "last_position": str(modules[-1])}
            texts["shots"] = str(self.shots)
        return {name: text for name, text in texts.items() if text}


def read_ties(row: PhotoRow, finder: Finder) -> list[Tie]:
    texts, where = _with_positions(row.texts), row.where
    photos = _photos(texts, where)
    if one := _one_module(texts, finder, where):
        if extra := [key for key in ("first_position", "last_position", "direction") if key in texts]:
            raise where.fault(f"This names one module, and also {extra[0]}. Keep one of the two.")
        return [Tie(each, one.group, one.listed, 1, where) for each in photos]
    group = _group(texts, finder, where)
    shots = whole_number(texts.get("shots", "1"), "number of shots", 1, _MOST_SHOTS, where)
    count = sum(1 if isinstance(each, str) else len(each) for each in photos)
    positions = _positions(texts, group, count, shots, where)
    if len(photos) == 1 and not isinstance(photos[0], str):
        return [Tie(photos[0], group, positions, shots, where)]
    if not all(isinstance(each, str) for each in photos):
        raise where.fault("Several ranges run along one string. Give each a row, with its first_position.")
    along = Tie("", group, positions, shots, where)
    return [Tie(each, group, along.found(index).listed, 1, where) for index, each in enumerate(photos)]


def _with_positions(given: Mapping[str, str]) -> dict[str, str]:
    texts = dict(given)
    name = place_name(texts.get("module", ""), POSITION)
    is_position = (len(name) == 1 and name[0].isdigit() and len(name[0]) < 4) or _POSITION_SPAN.fullmatch(
        texts.get("module", "")
    )
    if is_position and "position" not in texts and names_in(texts):
        texts["position"] = texts.pop("module")
    if span := _POSITION_SPAN.fullmatch(texts.get("position", "")):
        del texts["position"]
        texts["first_position"], texts["last_position"] = span.groups()
    return texts


def _photos(texts: Mapping[str, str], where: Where) -> list[str | PhotoRange]:
    first, last, skip = texts.get("first_photo"), texts.get("last_photo"), texts.get("skip", "")
    if ("photos" in texts) == bool(first) or (
        last and not first and not is_range(f"{texts['photos']} to {last}")
    ):
        raise where.fault("Which photos are meant is not clear. Give photos, or first_photo and last_photo.")
    if last:
        return [read_range(first or texts["photos"], last, skip, where)]
    names = [name.strip() for name in re.split(r"[;,|\n]", first or texts["photos"]) if name.strip()]
    if skip and (len(names) != 1 or not is_range(names[0])):
        raise where.fault("skip needs one range of photos. Leave the spoilt photos out of the list instead.")
    return [read_range(*ends, skip, where) if (ends := is_range(name)) else name for name in names]


def _one_module(texts: Mapping[str, str], finder: Finder, where: Where) -> Found | None:
    candidates = []
    for text in (texts[key] for key in ("serial", "id", "module") if key in texts):
        if not (named := finder.by_text(as_typed(text))):
            raise where.fault(
                f"The plant has no module {quoted(text)}. Give its serial, or an id like INV1/S2/07."
            )
        candidates.append(named)
    if "position" in texts:
        position = read_position(texts["position"], where)
        placed = (
            candidates[0] if candidates else finder.at_position(_known_names(texts, finder, where), position)
        )
        if isinstance(placed, str):
            raise where.fault(placed)
        candidates.append(placed._replace(listed=placed.listed._replace(position=position)))
    for other in candidates:
        if not other.is_same(candidates[0]) or not finder.lies_in(other, names_in(texts)):
            raise where.fault("The serial and the place are those of two modules. Correct one of them.")
    return candidates[0] if candidates else None


def _known_names(texts: Mapping[str, str], finder: Finder, where: Where) -> Mapping[int, tuple[str, ...]]:
    names = finder.places.in_own_terms(names_in(texts))
    if not finder.places.find(names):
        missing = finder.places.describe(names) or "modules"
        raise where.fault(f"The plant has no {missing}. Correct the name, or add it to the plant.")
    return names


def _group(texts: Mapping[str, str], finder: Finder, where: Where) -> Group:
    groups = finder.places.find(_known_names(texts, finder, where))
    # A row that leaves the zone or inverter empty means the group that has none, where there is one.
    exact = {level: name for level, name in enumerate(groups[0].key) if name} == names_in(texts)
    if len(groups) > 1 and not (exact and "first_position" in texts):
        level = finder.places.untold_level(groups)
        raise where.fault(f"These photos fit more than one {level}. Name the {level} as well.")
    return groups[0]


def _positions(texts: Mapping[str, str], group: Group, count: int, shots: int, where: Where) -> Sequence[int]:
    """A photo too many would move every later one to the wrong module, so the numbers have to fit."""
    direction = folded(texts.get("direction", ""))
    if direction and direction not in (*_FORWARDS, *_BACKWARDS):
        raise where.fault(f"{quoted(direction)} is no direction. Write forwards or backwards.")
    first, last = (_index(texts.get(key), group, where) for key in ("first_position", "last_position"))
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
            f"There are {count:,} photos for {len(run)} positions of {describe_group(group)}, "
            f"at {counted(shots, 'shot')} a module. Correct the range, set shots, name spoilt photos "
            "under skip, or give first_position and last_position."
        )
    if abs(run[-1] - run[0]) >= len(run):
        raise where.fault(f"Some positions of {describe_group(group)} are not listed. Add them to the plant.")
    return run


def _index(text: str | None, group: Group, where: Where) -> int | None:
    if text is None:
        return None
    position = read_position(text, where)
    if group.at(position) is None:
        raise where.fault(f"There is no position {position} in {describe_group(group)}. Correct it.")
    return group.positions.index(position)
