"""Reads rows that each give one module or whole strings. They come from a table or from a YAML list."""

from collections.abc import Mapping
from typing import NamedTuple

from pvscope.plant import quantities
from pvscope.plant.builder import MAX_MODULES, LayoutBuilder
from pvscope.plant.layout import Group, ListedModule, PlaceIndex, distinguishing_level
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import PLACE_KEYS, describe_place, place_names
from pvscope.plant.photos.table import PHOTO_KEYS, PhotoRow
from pvscope.plant.quantities import COORDINATES, QUANTITIES, Unit
from pvscope.plant.readers.catalogue import TypeCatalogue
from pvscope.plant.readers.keys import MODULE_KEYS, TYPE_KEYS, Entry, Key
from pvscope.plant.where import Where

COUNT_KEYS = ("modules_per_string", "modules", "count")
ROW_KEYS = (*PLACE_KEYS, *MODULE_KEYS, "type", *TYPE_KEYS, *COUNT_KEYS, "strings", *PHOTO_KEYS, "notes")
AMBIGUOUS_COUNT = "modules may count one string's or those of all strings. Write modules_per_string."
# Sets, because each of up to two million rows is tested against them.
_MODULE_SET, _COUNT_SET, _PHOTO_SET = frozenset(MODULE_KEYS), frozenset(COUNT_KEYS), frozenset(PHOTO_KEYS)
_TYPE_SET, _COORDINATE_SET = frozenset(("type", *TYPE_KEYS)), frozenset(COORDINATES)
_PHOTO_ROW_SET = frozenset((*PHOTO_KEYS, *PLACE_KEYS, "position", "serial", "id"))


class Row(NamedTuple):
    """The text of each filled cell, and the unit that is written in its header, both by key."""

    texts: dict[str, str]
    units: Mapping[str, Unit]
    where: Where

    def figures(self) -> list[Entry]:
        """Return the row's datasheet figures."""
        keys = [key for key in TYPE_KEYS if key in self.texts]
        return [Entry(Key(key, self.units.get(key, ())), self.texts[key], self.where) for key in keys]


class RowReader:
    """Adds the modules of each row to `builder`, and collects the rows that name photos in `photos`."""

    def __init__(self, catalogue: TypeCatalogue) -> None:
        self.catalogue, self.builder = catalogue, LayoutBuilder()
        self.photos: list[PhotoRow] = []
        self.modules_per_string: int | None = None
        self._declared: PlaceIndex | None = None
        self._group_cache: dict[tuple[str | None, ...], Group] = {}
        self._type_cache: dict[object, ModuleType] = {}

    def freeze_strings(self) -> None:
        """Let later rows only add to the strings so far. A misspelt string would otherwise count twice."""
        self._declared = PlaceIndex(self.builder.groups.values())
        self._group_cache.clear()

    def add(self, row: Row, inherited_type: ModuleType | None = None) -> None:
        """Add one module if the row identifies one, and otherwise whole strings.

        `inherited_type` is the type of the enclosing YAML block, which applies unless the row names its own.
        """
        texts, _, where = row
        kind = inherited_type if _TYPE_SET.isdisjoint(texts) else self._type(row, inherited_type)
        count = None if _COUNT_SET.isdisjoint(texts) else _module_count(texts, where)
        if _MODULE_SET.isdisjoint(texts):
            self._add_strings(texts, count, kind or self.catalogue.required_default(where), where)
        else:
            place = (texts.get("zone"), texts.get("inverter"), texts.get("string"))
            if (group := self._group_cache.get(place)) is None:
                group = self._group_cache[place] = self._group(texts, kind, where)
            if kind is None and self._declared is None:
                kind = self._default_type(where)
            if count or (count := self.modules_per_string if group.string and not group.count else None):
                self.builder.set_count(group, count, where)
            self.builder.add(group, _parse_module(row, None if kind is group.type else kind))
        if not _PHOTO_SET.isdisjoint(texts):
            self.photos.append(PhotoRow({key: texts[key] for key in _PHOTO_ROW_SET & texts.keys()}, where))

    def _add_strings(self, texts: dict[str, str], count: int | None, kind: ModuleType, where: Where) -> None:
        zone, inverter, string = (texts.get(key, "") for key in PLACE_KEYS)
        names = [string]
        if "strings" in texts:
            if string:
                raise where.fault("This names one string, and also a number of strings. Keep one of the two.")
            if count and "modules_per_string" not in texts:
                raise where.fault(AMBIGUOUS_COUNT)
            names = [f"S{number + 1}" for number in range(parse_count(texts["strings"], "strings", where))]
        if not (count := count or (self.modules_per_string if names[0] else None)):
            raise where.fault(
                f"Nothing tells the modules of {describe_place(zone, inverter, string)}. "
                "Give their number under modules, or a position or serial for each."
            )
        if self._declared:
            raise where.fault("The plant file already counts its strings. Give a position or serial here.")
        for name in names:
            self.builder.set_count(self.builder.new_group(zone, inverter, name, kind, where), count, where)

    def _group(self, texts: dict[str, str], kind: ModuleType | None, where: Where) -> Group:
        zone, inverter, string = (texts.get(key, "") for key in PLACE_KEYS)
        if self._declared is None:
            return self.builder.group(zone, inverter, string, kind or self._default_type(where), where)
        groups = self._declared.find(self._declared.resolve(place_names(texts)))
        if not groups:
            place = describe_place(zone, inverter, string)
            raise where.fault(f"The plant file has no {place}. Correct the name, or add it there.")
        if len(groups) > 1:
            level = distinguishing_level(groups)
            raise where.fault(f"This module fits more than one {level} of the plant file. Name the {level}.")
        return groups[0]

    def _default_type(self, where: Where) -> ModuleType:
        if None not in self._type_cache:
            self._type_cache[None] = self.catalogue.required_default(where)
        return self._type_cache[None]

    def _type(self, row: Row, inherited: ModuleType | None) -> ModuleType:
        key = (id(inherited), *map(row.texts.get, _TYPE_SET), *map(row.units.get, _TYPE_SET))
        if key not in self._type_cache:
            name, figures = row.texts.get("type"), row.figures()
            if name and figures and not self.catalogue.knows(name):
                self.catalogue.define(name, figures, row.where)
            base = self.catalogue.named(name, row.where) if name else inherited or self.catalogue.default()
            self._type_cache[key] = self.catalogue.with_figures(base or ModuleType(), figures, row.where)
        return self._type_cache[key]


def parse_count(text: str, what: str, where: Where) -> int:
    """Parse a number of `what`, such as modules or strings. Too large a number is a `LimitError`."""
    readings, unit = quantities.split_amount(text)
    if readings and not unit and readings[-1] > MAX_MODULES:
        raise where.past_limit(
            f"{text[:20]} {what} are past the fixed limit of {MAX_MODULES:,}. "
            "Split the plant into several sites."
        )
    return quantities.parse_integer(text, f"number of {what}", 1, MAX_MODULES, where)


def _module_count(texts: dict[str, str], where: Where) -> int:
    keys = [key for key in COUNT_KEYS if key in texts]
    counts = [parse_count(texts[key], "modules", where) for key in keys]
    if len(set(counts)) > 1 and "strings" not in texts:
        raise where.fault(f"{keys[0]} and {keys[1]} differ. Give the number of modules once.")
    return counts[0]


def _parse_module(row: Row, kind: ModuleType | None) -> ListedModule:
    texts, _, where = row
    latitude = longitude = x = y = None
    if not _COORDINATE_SET.isdisjoint(texts):
        latitude, longitude, x, y = [_coordinate(row, key) if key in texts else None for key in COORDINATES]
    if latitude == 0 == longitude:  # This is what a GPS receiver writes when it has no fix.
        latitude = longitude = None
    position = quantities.parse_position(texts["position"], where) if "position" in texts else None
    serial = quantities.parse_serial(texts.get("serial", ""))
    return ListedModule(position, serial, texts.get("id", ""), kind, latitude, longitude, x, y, where)


def _coordinate(row: Row, key: str) -> float:
    """Parse a coordinate with `float` where that is safe, which is far quicker than the general parser."""
    text, quantity, unit = row.texts[key], QUANTITIES[key], row.units.get(key, ())
    try:
        value = float(text.replace(",", "."))
        is_ambiguous = key in "xy" and text[-4:-3] == ","  # On a plan, 1,234 may be 1.234 or 1234.
        if quantity.low <= value <= quantity.high and not is_ambiguous and "_" not in text:
            return value * quantity.units["".join(unit)] if unit else value
    except ValueError:
        pass
    return quantities.parse_quantity(text, quantity, row.where, unit)
