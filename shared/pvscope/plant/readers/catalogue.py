"""The module types that a plant file defines, and the rules by which a module gets its type."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from pvscope.errors import InputError
from pvscope.plant import quantities
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import fold_text, serial_key
from pvscope.plant.quantities import INTEGER_RANGES, QUANTITIES, parse_integer, parse_quantity, split_amount
from pvscope.plant.readers.keys import Entry
from pvscope.plant.where import Where, choose_from, quoted

CompleteType = Callable[[ModuleType], ModuleType]
# A maker's flash-test list gives every module its own figures, and completing them all would take minutes.
_MAX_COMPLETED_TYPES = 100


class TypeCatalogue:
    """The types so far. The `common` figures, from the top of the file, fill in what a type leaves out."""

    def __init__(self, common: list[Entry], complete: CompleteType | None) -> None:
        self.chosen: ModuleType | None = None  # The type that the top of the file selects for all modules.
        self._complete = complete
        self._named: dict[str, ModuleType] = {}
        self._validated: dict[ModuleType, ModuleType] = {}
        self._common = ModuleType(**_parse_figures(common))
        if common:
            self._validate(self._common, common[0].where)

    def define(self, name: str, entries: Iterable[Entry], where: Where) -> ModuleType:
        if self.knows(name):
            raise where.fault(f"The type {quoted(name)} is defined twice. Keep one of the two.")
        defined = self.with_figures(replace(self._common, name=name), entries, where)
        self._named[serial_key(name)] = defined
        return defined

    def knows(self, name: str) -> bool:
        return serial_key(name) in self._named

    def named(self, name: str, where: Where) -> ModuleType:
        """Look up a type. An unknown name is accepted as a mere label, unless other types have figures."""
        if self.knows(name):
            return self._named[serial_key(name)]
        if any(replace(each, name="") != self._common for each in self._named.values()):
            names = (each.name for each in self._named.values())
            raise where.fault(f"No figures are given for the type {quoted(name)}. {choose_from(name, names)}")
        return self.define(name, (), where)

    def with_figures(self, base: ModuleType, entries: Iterable[Entry], where: Where) -> ModuleType:
        """Return a validated copy of `base` in which the entries replace its figures."""
        return self._validate(replace(base, **_parse_figures(entries)), where)

    def default(self) -> ModuleType | None:
        """Return the type of a module that names none, or None if there are several to choose from."""
        if self.chosen:
            return self.chosen
        only = next(iter(self._named.values())) if len(self._named) == 1 else None
        if self._named and not (self._common.rated_power_w or self._common.cec_name or self._common.v_mp):
            return only
        if only and replace(only, name="") == self._common:
            return only
        return self._validated.get(self._common, self._common)

    def required_default(self, where: Where) -> ModuleType:
        if (default := self.default()) is None:
            names = ", ".join(each.name for each in list(self._named.values())[:10])
            raise where.fault(f"The type of these modules is not given. Set type to one of: {names}.")
        return default

    def _validate(self, given: ModuleType, where: Where) -> ModuleType:
        """Check a type and fill in what can be derived. Equal types come back as the same object."""
        if given not in self._validated:
            quantities.check_datasheet(given, where)
            completed = given
            if self._complete and len(self._validated) < _MAX_COMPLETED_TYPES:
                try:
                    completed = self._complete(given)
                except InputError as fault:
                    raise where.fault(str(fault)) from None
            if completed.rated_power_w is None and given.v_mp and given.i_mp:
                completed = replace(completed, rated_power_w=round(given.v_mp * given.i_mp, 1))
            self._validated[given] = completed
        return self._validated[given]


def _parse_figures(entries: Iterable[Entry]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for key, text, where in entries:
        if key.name == "cec_name":
            value: Any = text
        elif key.name == "half_cut":
            value = _parse_yes_or_no(text, where)
        elif limits := INTEGER_RANGES.get(key.name):
            value = parse_integer(text, f"number of {key.name.replace('_', ' ')}", *limits, where)
        elif key.name == "rated_power" and split_amount(text)[1] and "." not in text and "," not in text:
            value = parse_quantity(text, quantities.SMALL_MODULE_POWER, where)
        else:
            value = parse_quantity(text, QUANTITIES[key.name], where, key.unit)
        name = "rated_power_w" if key.name == "rated_power" else key.name
        if figures.setdefault(name, value) != value:
            raise where.fault(f"{key.name} is given twice, with two values. Keep one of them.")
    return figures


def _parse_yes_or_no(text: str, where: Where) -> bool:
    word = fold_text(text)
    if word in ("yes", "y", "true", "1", "on", "x", "ja", "si", "oui", "wahr", "vero", "vrai"):
        return True
    if word in ("no", "n", "false", "0", "off", "nein", "non", "falsch", "falso", "faux"):
        return False
    raise where.fault(f"{quoted(text)} is neither yes nor no. Write one of the two.")
