"""Rows that each give a module or a whole string, from a table or from a YAML list."""

from collections.abc import Mapping

from pvscope.plant.draft import Draft, describe_place
from pvscope.plant.layout import Group
from pvscope.plant.module_types import ModuleType
from pvscope.plant.photos.rows import PhotoRow
from pvscope.plant.places import Places, names_in
from pvscope.plant.values.catalogue import Catalogue
from pvscope.plant.values.fields import read_count, read_listed
from pvscope.plant.values.keys import MODULE_KEYS, PHOTO_KEYS, PLACE_KEYS, TYPE_KEYS, Entry, Key
from pvscope.plant.values.quantities import Unit
from pvscope.plant.where import Where

COUNT_KEYS = ("modules_per_string", "modules", "count")
ROW_KEYS = (*PLACE_KEYS, *MODULE_KEYS, "type", *TYPE_KEYS, *COUNT_KEYS, "strings", *PHOTO_KEYS, "notes")
PER_STRING_OR_ALL = "modules may count one string's or those of all strings. Write modules_per_string."
_OF_MODULE, _OF_TYPE, _OF_COUNT = (
    frozenset(MODULE_KEYS),
    frozenset(("type", *TYPE_KEYS)),
    frozenset(COUNT_KEYS),
)
_OF_PHOTOS = frozenset(PHOTO_KEYS)
_FOR_PHOTOS = frozenset((*PHOTO_KEYS, *PLACE_KEYS, "position", "serial", "id"))


class ModuleRows:
    def __init__(self, draft: Draft, catalogue: Catalogue, photos: list[PhotoRow]) -> None:
        self._draft, self._catalogue, self._photos = draft, catalogue, photos
        self._declared: Places | None = None
        self._groups: dict[tuple[str | None, ...], Group] = {}
        self._types: dict[object, ModuleType] = {}
        self.per_string: int | None = None

    def keep_to_declared_strings(self) -> None:
        """Later rows add details to the strings so far. A new one would be a misspelling, counted twice."""
        self._declared = Places(self._draft.groups.values())
        self._groups.clear()

    def add(
        self,
        texts: Mapping[str, str],
        units: Mapping[str, Unit],
        where: Where,
        above: ModuleType | None = None,
    ) -> None:
        """`above` is the type that the row has unless it names one."""
        kind = above if _OF_TYPE.isdisjoint(texts) else self._type(texts, units, where, above)
        count = None if _OF_COUNT.isdisjoint(texts) else _count(texts, where)
        if _OF_MODULE.isdisjoint(texts):
            self._add_strings(texts, count, kind or self._catalogue.required_default(where), where)
        else:
            place = (texts.get("zone"), texts.get("inverter"), texts.get("string"))
            if (group := self._groups.get(place)) is None:
                group = self._groups[place] = self._group(texts, kind, where)
            if kind is None and self._declared is None:
                kind = self._default(where)
            if count or (count := self.per_string if group.string and not group.count else None):
                self._draft.set_count(group, count, where)
            self._draft.add(group, read_listed(texts, None if kind is group.type else kind, where, units))
        if not _OF_PHOTOS.isdisjoint(texts):
            self._photos.append(PhotoRow({key: texts[key] for key in _FOR_PHOTOS & texts.keys()}, where))

    def _add_strings(
        self, texts: Mapping[str, str], count: int | None, kind: ModuleType, where: Where
    ) -> None:
        zone, inverter, string = (texts.get(key, "") for key in PLACE_KEYS)
        names = [string]
        if "strings" in texts:
            if string:
                raise where.fault("This names one string, and also a number of strings. Keep one of the two.")
            if count and "modules_per_string" not in texts:
                raise where.fault(PER_STRING_OR_ALL)
            names = [f"S{number + 1}" for number in range(read_count(texts["strings"], "strings", where))]
        if not (count := count or (self.per_string if names[0] else None)):
            raise where.fault(
                f"Nothing tells the modules of {describe_place(zone, inverter, string)}. "
                "Give their number under modules, or a position or serial for each."
            )
        if self._declared:
            raise where.fault("The plant file already counts its strings. Give a position or serial here.")
        for name in names:
            self._draft.set_count(self._draft.new_group(zone, inverter, name, kind, where), count, where)

    def _group(self, texts: Mapping[str, str], kind: ModuleType | None, where: Where) -> Group:
        zone, inverter, string = (texts.get(key, "") for key in PLACE_KEYS)
        if self._declared is None:
            return self._draft.group(zone, inverter, string, kind or self._default(where), where)
        groups = self._declared.find(self._declared.in_own_terms(names_in(texts)))
        if not groups:
            place = describe_place(zone, inverter, string)
            raise where.fault(f"The plant file has no {place}. Correct the name, or add it there.")
        if len(groups) > 1:
            level = Places.untold_level(groups)
            raise where.fault(f"This module fits more than one {level} of the plant file. Name the {level}.")
        return groups[0]

    def _default(self, where: Where) -> ModuleType:
        if None not in self._types:
            self._types[None] = self._catalogue.required_default(where)
        return self._types[None]

    def _type(
        self, texts: Mapping[str, str], units: Mapping[str, Unit], where: Where, above: ModuleType | None
    ) -> ModuleType:
        spelt = (id(above), *map(texts.get, _OF_TYPE), *map(units.get, _OF_TYPE))
        if spelt not in self._types:
            name, figures = texts.get("type"), figure_entries(texts, units, where)
            if name and figures and not self._catalogue.knows(name):
                self._catalogue.define(name, figures, where)
            base = self._catalogue.named(name, where) if name else above or self._catalogue.default()
            self._types[spelt] = self._catalogue.varied(base or ModuleType(), figures, where)
        return self._types[spelt]


def figure_entries(texts: Mapping[str, str], units: Mapping[str, Unit], where: Where) -> list[Entry]:
    return [Entry(Key(key, units.get(key, ())), texts[key], where) for key in TYPE_KEYS if key in texts]


def _count(texts: Mapping[str, str], where: Where) -> int:
    given = [key for key in COUNT_KEYS if key in texts]
    counts = {read_count(texts[key], "modules", where) for key in given}
    if len(counts) > 1 and "strings" not in texts:
        raise where.fault(f"{given[0]} and {given[1]} differ. Give the number of modules once.")
    return read_count(texts[given[0]], "modules", where)
