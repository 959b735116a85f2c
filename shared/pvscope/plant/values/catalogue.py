"""The types of module that a plant file defines, and which of them a module is of."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import serial_key
from pvscope.plant.values import quantities
from pvscope.plant.values.keys import MEASURES, Entry
from pvscope.plant.values.quantities import measured, split_amount, whole_number, yes_or_no
from pvscope.plant.where import Where, choose_from, quoted

CompleteType = Callable[[ModuleType], ModuleType]
WHOLE_FIGURES = {"cells": (1, 500), "bypass_diodes": (0, 100)}
_POWER_TOLERANCE = 0.05
# A flash list gives each module figures of its own, and completing each would take minutes.
_MOST_COMPLETED = 100


class Catalogue:
    def __init__(self, complete: CompleteType | None = None) -> None:
        self._complete = complete
        self._named: dict[str, ModuleType] = {}
        self._checked: dict[ModuleType, ModuleType] = {}
        self._common = ModuleType()
        self._chosen: ModuleType | None = None

    def set_common(self, entries: Iterable[Entry], where: Where) -> None:
        """Figures at the top of the file hold for each type that does not give its own."""
        self._common = replace(self._common, **_figures(entries))
        if self._common != ModuleType():
            self._check(self._common, where)

    def define(self, name: str, entries: Iterable[Entry], where: Where) -> ModuleType:
        if serial_key(name) in self._named:
            raise where.fault(f"The type {quoted(name)} is defined twice. Keep one of the two.")
        defined = self._check(replace(self._common, name=name, **_figures(entries)), where)
        self._named[serial_key(name)] = defined
        return defined

    def choose(self, chosen: ModuleType) -> None:
        self._chosen = chosen

    def knows(self, name: str) -> bool:
        return serial_key(name) in self._named

    def named(self, name: str, where: Where) -> ModuleType:
        """Where no type has figures of its own, a name is only a name."""
        if self.knows(name):
            return self._named[serial_key(name)]
        if any(replace(each, name="") != self._common for each in self._named.values()):
            names = (each.name for each in self._named.values())
            raise where.fault(f"No figures are given for the type {quoted(name)}. {choose_from(name, names)}")
        return self.define(name, (), where)

    def varied(self, base: ModuleType, entries: Iterable[Entry], where: Where) -> ModuleType:
        return self._check(replace(base, **_figures(entries)), where)

    def default(self) -> ModuleType | None:
        """The type of a module that names none. None where the file has several and no way to choose."""
        if self._chosen:
            return self._chosen
        if self._named and not (self._common.rated_power_w or self._common.cec_name or self._common.v_mp):
            return next(iter(self._named.values())) if len(self._named) == 1 else None
        if (
            len(self._named) == 1
            and replace(only := next(iter(self._named.values())), name="") == self._common
        ):
            return only
        return self._checked.get(self._common, self._common)

    def required_default(self, where: Where) -> ModuleType:
        if (default := self.default()) is None:
            names = ", ".join(each.name for each in list(self._named.values())[:10])
            raise where.fault(f"The type of these modules is not given. Set type to one of: {names}.")
        return default

    def _check(self, given: ModuleType, where: Where) -> ModuleType:
        if given not in self._checked:
            check_figures(given, where)
            completed = given
            if self._complete and len(self._checked) < _MOST_COMPLETED:
                try:
                    completed = self._complete(given)
                except InputError as fault:
                    raise where.fault(str(fault)) from None
            if completed.rated_power_w is None and given.v_mp and given.i_mp:
                completed = replace(completed, rated_power_w=round(given.v_mp * given.i_mp, 1))
            self._checked[given] = completed
        return self._checked[given]


def check_figures(given: ModuleType, where: Where) -> None:
    ranges = {name: (measure.low, measure.high) for name, measure in MEASURES.items()} | WHOLE_FIGURES
    ranges["rated_power_w"] = (quantities.SMALL_MODULE_POWER.low, quantities.SMALL_MODULE_POWER.high)
    for name, value in asdict(given).items():
        if name in ranges and value is not None and not ranges[name][0] <= value <= ranges[name][1]:
            raise where.fault(f"No module has a {name} of {value:g}. Copy it from the datasheet.")
    for lower, upper in (("v_mp", "v_oc"), ("i_mp", "i_sc")):
        low, high = getattr(given, lower), getattr(given, upper)
        if low and high and low >= high:
            raise where.fault(f"{lower} is {low:g}, which is not below {upper}, {high:g}. Are they swapped?")
    if given.rated_power_w and given.v_mp and given.i_mp:
        product = given.v_mp * given.i_mp
        if abs(product / given.rated_power_w - 1) > _POWER_TOLERANCE:
            raise where.fault(
                f"The rated power is {given.rated_power_w:g} W, but v_mp times i_mp is {product:.0f} W. "
                "Copy all three from the datasheet's column for STC."
            )


def _figures(entries: Iterable[Entry]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for key, text, where in entries:
        if key.name == "cec_name":
            value: Any = text
        elif key.name == "half_cut":
            value = yes_or_no(text, where)
        elif key.name in WHOLE_FIGURES:
            value = whole_number(
                text, f"number of {key.name.replace('_', ' ')}", *WHOLE_FIGURES[key.name], where
            )
        elif key.name == "rated_power" and split_amount(text)[1] and "." not in text and "," not in text:
            value = measured(text, quantities.SMALL_MODULE_POWER, where)
        else:
            value = measured(text, MEASURES[key.name], where, key.unit)
        name = "rated_power_w" if key.name == "rated_power" else key.name
        if figures.setdefault(name, value) != value:
            raise where.fault(f"{key.name} is given twice, with two values. Keep one of them.")
    return figures
