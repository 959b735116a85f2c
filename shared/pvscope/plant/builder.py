"""Builds a `Layout` module by module, and validates it. Every file format goes through these checks."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager

from pvscope.plant.layout import Group, Layout, ListedModule
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import PlaceKey, describe_place, place_key, serial_key
from pvscope.plant.where import Where, quoted

MAX_MODULES = 2_000_000
MAX_NAME_LENGTH = 200
_MAX_GROUPS = 500_000
_MAX_STRING_LENGTH = 200
_TOO_LARGE = "The plant is past the fixed limit of {:,} {}. Split it into several sites."
_SCIENTIFIC_NOTATION = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d|\d[.,]\d+[eE]\d\d")


class LayoutBuilder:
    """Collects groups and their modules, refusing duplicates and anything past the size limits."""

    def __init__(self) -> None:
        self.groups: dict[PlaceKey, Group] = {}
        self._named: dict[str, tuple[Group, ListedModule]] = {}
        self._module_count = 0

    def group(self, zone: str, inverter: str, string: str, kind: ModuleType, where: Where) -> Group:
        """Return the group at this place, creating it if there is none yet."""
        key = place_key(zone, inverter, string)
        if key not in self.groups:
            _check_length(where, zone, inverter, string)
            if len(self.groups) >= _MAX_GROUPS:
                raise where.past_limit(_TOO_LARGE.format(_MAX_GROUPS, "strings"))
            self.groups[key] = Group(zone, inverter, string, key, kind, where)
        return self.groups[key]

    def new_group(self, zone: str, inverter: str, string: str, kind: ModuleType, where: Where) -> Group:
        """Create a group, refusing a place that already has one."""
        if (first := self.groups.get(place_key(zone, inverter, string))) is not None:
            raise where.fault(
                f"The modules of {describe_place(zone, inverter, string)} are already given on "
                f"{first.where}. Give each string once, with its own name and its inverter."
            )
        return self.group(zone, inverter, string, kind, where)

    def set_count(self, group: Group, count: int, where: Where) -> None:
        if group.count not in (None, count):
            raise where.fault(
                f"This gives {group.describe()} {count} modules, but {group.where} gives it "
                f"{group.count}. Correct one of them."
            )
        if group.string and count > _MAX_STRING_LENGTH:
            raise where.fault(
                f"No string has {count:,} modules. Give the number in one, at most {_MAX_STRING_LENGTH}."
            )
        before = _size(group)
        group.count = count
        self._grow(_size(group) - before, where)

    def add(self, group: Group, listed: ListedModule) -> None:
        where = listed.where
        half_on_ground = (listed.latitude is None) != (listed.longitude is None)
        if half_on_ground or (listed.x is None) != (listed.y is None):
            raise where.fault("One coordinate of a pair is missing. Give latitude with longitude, x with y.")
        if listed.position is not None:
            first = group.placed.setdefault(listed.position, listed)
            if first is not listed:
                raise where.fault(
                    f"Position {listed.position} of {group.describe()} is taken on {first.where}. "
                    "Give each module its own inverter, string and position."
                )
        elif listed.serial or listed.id:
            group.loose.append(listed)
        else:
            raise where.fault("Nothing tells which module this is. Give its position, its serial or an id.")
        for what, name in (("serial", listed.serial), ("id", listed.id)):
            if name:
                self._register_name(what, name, group, listed)
        if len(group.placed) + len(group.loose) > (group.count or 0):
            self._grow(1, where)

    def finish(self) -> Layout:
        for group in self.groups.values():
            _check_count(group)
        layout = Layout([group for group in self.groups.values() if _size(group)], self._named)
        _check_ids(layout)
        return layout

    def _register_name(self, what: str, name: str, group: Group, listed: ListedModule) -> None:
        where = listed.where
        if not name.isalnum() and _SCIENTIFIC_NOTATION.fullmatch(name):
            raise where.fault(
                f"A spreadsheet has turned this {what} into {name}, and its last digits are lost. "
                "Format the column as text, and paste the numbers in again."
            )
        _check_length(where, name)
        if not (key := serial_key(name)):
            raise where.fault(f"{quoted(name)} is no {what}. Leave it empty where it is not known.")
        _, first = self._named.setdefault(key, (group, listed))
        if first is not listed:
            raise where.fault(
                f"The {what} {quoted(name)} already names the module on {first.where}. "
                "Correct one of them, or leave it empty."
            )

    def _grow(self, more: int, where: Where) -> None:
        self._module_count += more
        if self._module_count > MAX_MODULES:
            raise where.past_limit(_TOO_LARGE.format(MAX_MODULES, "modules"))


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector, whose passes over millions of new rows double the time to read them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _size(group: Group) -> int:
    return max(group.count or 0, len(group.placed) + len(group.loose))


def _check_length(where: Where, *names: str) -> None:
    for name in names:
        if len(name) > MAX_NAME_LENGTH:
            raise where.past_limit(
                f"{quoted(name)} is past the fixed limit of {MAX_NAME_LENGTH} characters. Shorten it."
            )


def _check_count(group: Group) -> None:
    """Refuse listed modules that do not fit into the group's stated number of modules."""
    if group.count is None:
        return
    outside = [listed for position, listed in group.placed.items() if not 1 <= position <= group.count]
    if outside := outside or group.listed()[group.count :]:
        raise outside[0].where.fault(
            f"This module does not fit: {group.describe()} has the positions 1 to {group.count}. "
            "Correct the position, or the number of modules."
        )


def _check_ids(layout: Layout) -> None:
    """Refuse two modules with one id, which slashes in names, or a serial like "S1/01", could cause."""
    by_title: dict[str, Group] = {}
    for group in layout.groups:
        first = by_title.setdefault(group.title, group) if group.positions else group
        if first is not group and not set(first.positions).isdisjoint(group.positions):
            raise group.where.fault(f"This and {first.where} are both called {group.title}. Rename one.")
    for group, listed in layout.named.values():
        if own := listed.id or (listed.serial if listed.position is None else ""):
            title, _, number = own.rpartition("/") if "/" in own else ("", "", own[1:])  # Or an id like M07.
            if number.isdecimal() and (other := by_title.get(title)):
                found = other.at(int(number))
                if found and found is not listed and other.module(found).id == own == group.module(listed).id:
                    raise listed.where.fault(
                        f"{quoted(own)} is another module's place. Give this one another id."
                    )
