"""The numbers of each of our columns: which of the table's sensors give them, and in which unit."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.body import Body
from pvscope.tables.lines import shown
from pvscope.tables.numbers import AmbiguousNumberError, to_numbers
from pvscope.tables.texts import is_text, matches
from pvscope.telemetry.columns import UNITS, quantity_of
from pvscope.telemetry.headers.keys import listed
from pvscope.telemetry.headers.meanings import GUESSED, OWN_NAME
from pvscope.telemetry.headers.plan import GIVEN, Source
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.units import BY_SYMBOL, FOREIGN, Unit, given_unit, unit_of
from pvscope.wording import counted

Values = NDArray[np.float64]

_SENTINELS = (9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_SMALL_SENTINELS = (999, 999.9, 999.99, 6999, 7999, 32767, 32768, 65535, 3276.7, 3276.8, 6553.5)
_WHY = {GIVEN: "named by --column", OWN_NAME: "pvscope's own name", GUESSED: "a guess from its name"}
_GUESSES = {
    "poa_global": "irradiance in the modules' plane, though its name does not say which plane",
    "temp_air": "the air's temperature, though its name does not say so",
    "power_ac": "the plant's output, though it may be net of what the site uses",
}


@dataclass(frozen=True)
class Reading:
    name: str
    sources: list[Source]
    raw: Values  # In `unit`.
    unit: Unit
    unit_from: str  # "option", "header", "values", or "" if nothing tells it.
    why: str
    is_counter: bool | None = None  # For energy. None until it is known.

    @property
    def label(self) -> str:
        return shown(self.sources[0].column.label)

    @property
    def is_sentinel(self) -> NDArray[np.bool_]:
        return is_sentinel(self.raw, self.unit)

    def values(self) -> Values:
        """In our unit. A logger's codes for "no value" stay as they are, to be flagged later."""
        if (self.unit.factor, self.unit.offset) == (1, 0):
            return self.raw
        with np.errstate(over="ignore"):
            values = np.where(self.is_sentinel, self.raw, self.raw * self.unit.factor + self.unit.offset)
        return np.where(np.isinf(values), np.nan, values)

    def measured(self) -> Values:
        return np.where(self.is_sentinel, np.nan, self.values())


def is_sentinel(values: Values, unit: Unit) -> NDArray[np.bool_]:
    if unit.is_energy:
        return np.isin(-values, _SENTINELS + _SMALL_SENTINELS)
    found = np.isin(np.abs(values), _SENTINELS) | np.isin(-values, _SMALL_SENTINELS)
    if unit.base in ("°C", "m/s") or unit.symbol == "kW/m²":
        found |= np.isin(values, (*_SMALL_SENTINELS, -99, -99.9, -99.99))
    return found


class Sensors:
    def __init__(
        self, body: Body, usable: NDArray[np.bool_], options: ReadOptions, likely: str, by_program: bool
    ) -> None:
        """`likely` is the decimal mark that the table shows. JSON and Parquet are written `by_program`."""
        self._body, self._usable, self._units = body, usable, options.units
        self._decimal, self._likely, self._by_program = options.decimal, likely, by_program
        self.notes: list[str] = []

    def choose(self, name: str, sources: list[Source]) -> Reading:
        """The surest sensor that works, or the median of three or more."""
        readings = [self.read(name, source, is_noted=False) for source in sources if len(sources) > 1]
        if readings and sources[0].rank != GIVEN:
            readings = _best(readings)
        if len(readings) > 1:
            return _median(readings)
        chosen = readings[0].sources[0] if readings else sources[0]
        reading = self.read(name, chosen)
        others = [source.column for source in sources if source is not chosen]
        if chosen.rank == GUESSED and name in _GUESSES and not reading.unit.is_energy:
            self.notes.append(
                f"{reading.label} was taken for {_GUESSES[name]}. If it is not, give --column {name}."
            )
        return replace(reading, why=f"{reading.why}, before {listed(others, 3)}") if others else reading

    def first_of_each_row(self, name: str, sources: list[Source]) -> Reading:
        """For records, of which each may spell the quantity in its own way."""
        first, *others = (self.read(name, source) for source in sources)
        if not others:
            return first
        values = first.values()
        for other in others:
            values = np.where(np.isnan(values), other.values(), values)
        return Reading(
            name, sources, values, BY_SYMBOL[first.unit.base], "header", "the first that a row has"
        )

    def read(self, name: str, source: Source, is_noted: bool = True) -> Reading:
        column, label = self._body.columns[source.column.index], shown(source.column.label)
        likely = self._likely
        if self._by_program and is_text(column) and not matches(column, ",").any():
            likely = "point"
        try:
            numbers = to_numbers(column, self._decimal, likely)
        except AmbiguousNumberError as error:
            raise InputError(
                f"{error}, in column {label}. Give --decimal point or --decimal comma."
            ) from error
        wrong = np.flatnonzero(numbers.unreadable & self._usable)
        if len(wrong) and is_noted:
            self.notes.append(
                f"Left out {counted(len(wrong), 'cell')} of {label} with no number, such as "
                f"{shown(str(column[int(wrong[0])].as_py()))} in line {self._body.lines[wrong[0]]}."
            )
        raw = numbers.values if self._usable.all() else np.where(self._usable, numbers.values, np.nan)
        quantity, why = quantity_of(name), _WHY.get(source.rank, "by its name")
        if text := self._units.get(name, self._units.get(quantity)):
            unit, is_counter = given_unit(quantity, text)
            return Reading(name, [source], raw, unit, "option", why, is_counter)
        in_cells: set[Unit | None] = {unit_of(each) or FOREIGN for each in numbers.units}
        stated = in_cells or {source.unit}
        if len(stated) > 1:
            raise InputError(
                f"The cells of {label} are in several units. Export the table with one unit a column."
            )
        if (found := stated.pop()) and found.base != UNITS[quantity]:
            raise InputError(
                f"{label} is in a unit that {quantity} cannot have. Give --unit {quantity}=UNIT."
            )
        return Reading(
            name, [source], raw, found or BY_SYMBOL[UNITS[quantity]], "header" if found else "", why
        )


def _best(readings: list[Reading]) -> list[Reading]:
    working = [each for each in readings if _varies(each)] or readings
    rank, unit = working[0].sources[0].rank, working[0].unit
    peers = [each for each in readings if (each.sources[0].rank, each.unit) == (rank, unit)]
    if len(peers) < 3 or rank == GUESSED or unit.base in ("W", "A"):
        return working[:1]
    return [each for each in peers if any(each is other for other in working)]


def _varies(reading: Reading) -> bool:
    values = reading.raw[~np.isnan(reading.raw) & ~reading.is_sentinel]
    return len(values) > 0 and (len(values) < 100 or bool(values.min() < values.max()))


def _median(readings: list[Reading]) -> Reading:
    first = readings[0]
    is_alike = all(each.unit is first.unit for each in readings)
    stack = np.array(
        [np.where(each.is_sentinel, np.nan, each.raw if is_alike else each.values()) for each in readings]
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Rows in which none has a value.
        median = np.nanmedian(stack, axis=0)
    return replace(
        first,
        sources=[each.sources[0] for each in readings],
        raw=np.where(np.isnan(median), first.raw, median),
        unit=first.unit if is_alike else BY_SYMBOL[first.unit.base],
        why=f"the median of {len(readings)} sensors",
    )
