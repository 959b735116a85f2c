"""The numbers of each of our columns: which of the table's sensors give them, and in which unit.

Energy, by the interval or as a running counter, as mean power.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.arrow_columns import AmbiguousNumberError, is_text, matches, to_numbers
from pvscope.tables.large import Body
from pvscope.tables.lines import quoted
from pvscope.telemetry.columns import (
    BY_SYMBOL,
    COUNTER_SUFFIX,
    OTHER_UNIT,
    UNITS,
    Unit,
    parse_unit,
    parse_unit_option,
    quantity_of,
)
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.meanings import GUESSED, OWN_NAME
from pvscope.telemetry.headers.plan import USER_NAMED, Candidate, list_labels
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading.row_index import RowIndex
from pvscope.telemetry.reading.time_zones import RowNumbers, Times
from pvscope.telemetry.reading.timestamps import DAY, HOUR, SECOND
from pvscope.wording import counted

Values = NDArray[np.float64]

_SENTINELS = (9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999)
_SMALL_SENTINELS = (999, 999.9, 999.99, 6999, 7999, 32767, 32768, 65535, 3276.7, 3276.8, 6553.5)
_REASON_BY_RANK = {
    USER_NAMED: "named by --column",
    OWN_NAME: "pvscope's own name",
    GUESSED: "a guess from its name",
}
_GUESSES = {
    "poa_global": "irradiance in the modules' plane, though its name does not say which plane",
    "temp_air": "the air's temperature, though its name does not say so",
    "power_ac": "the plant's output, though it may be net of what the site uses",
}
_MAX_ENERGY_STEP = 3 * HOUR
_MAX_COUNTER_GAP_STEPS = 3.5


@dataclass(frozen=True)
class Channel:
    name: str
    sources: list[Candidate]
    raw: Values  # In `unit`.
    unit: Unit
    unit_from: str  # "option", "header", "values", or "" if nothing tells it.
    why: str
    is_counter: bool | None = None  # For energy. None until it is known.

    @property
    def label(self) -> str:
        return quoted(self.sources[0].column.label)

    @property
    def is_sentinel(self) -> NDArray[np.bool_]:
        return _is_sentinel(self.raw, self.unit)

    def values(self) -> Values:
        """In our unit. A logger's codes for "no value" stay as they are, to be flagged later."""
        if (self.unit.factor, self.unit.offset) == (1, 0):
            return self.raw
        with np.errstate(over="ignore"):
            values = np.where(self.is_sentinel, self.raw, self.raw * self.unit.factor + self.unit.offset)
        return np.where(np.isinf(values), np.nan, values)

    def measured(self) -> Values:
        return np.where(self.is_sentinel, np.nan, self.values())


class ChannelReader:
    def __init__(
        self, body: Body, usable: NDArray[np.bool_], options: ReadOptions, likely: str, by_program: bool
    ) -> None:
        """`likely` is the decimal mark that the table shows. JSON and Parquet are written `by_program`."""
        self._body, self._usable, self._units = body, usable, options.units
        self._decimal, self._likely, self._by_program = options.decimal, likely, by_program
        self.notes: list[str] = []

    def choose(self, name: str, sources: list[Candidate]) -> Channel:
        """The surest sensor that works, or the median of three or more."""
        readings = [self.read(name, source, is_noted=False) for source in sources if len(sources) > 1]
        if readings and sources[0].rank != USER_NAMED:
            readings = _best_sensors(readings)
        if len(readings) > 1:
            return _median(readings)
        chosen = readings[0].sources[0] if readings else sources[0]
        reading = self.read(name, chosen)
        others = [source.column for source in sources if source is not chosen]
        if chosen.rank == GUESSED and name in _GUESSES and not reading.unit.is_energy:
            self.notes.append(
                f"{reading.label} was taken for {_GUESSES[name]}. If it is not, give --column {name}."
            )
        return replace(reading, why=f"{reading.why}, before {list_labels(others, 3)}") if others else reading

    def first_of_each_row(self, name: str, sources: list[Candidate]) -> Channel:
        """For records, of which each may spell the quantity in its own way."""
        first, *others = (self.read(name, source) for source in sources)
        if not others:
            return first
        values = first.values()
        for other in others:
            values = np.where(np.isnan(values), other.values(), values)
        return Channel(
            name, sources, values, BY_SYMBOL[first.unit.base], "header", "the first that a row has"
        )

    def read(self, name: str, source: Candidate, is_noted: bool = True) -> Channel:
        column, label = self._body.columns[source.column.index], quoted(source.column.label)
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
                f"{quoted(str(column[int(wrong[0])].as_py()))} in line {self._body.lines[wrong[0]]}."
            )
        raw = numbers.values if self._usable.all() else np.where(self._usable, numbers.values, np.nan)
        quantity, why = quantity_of(name), _REASON_BY_RANK.get(source.rank, "by its name")
        if text := self._units.get(name, self._units.get(quantity)):
            unit, is_counter = parse_unit_option(quantity, text)
            return Channel(name, [source], raw, unit, "option", why, is_counter)
        in_cells: set[Unit | None] = {parse_unit(each) or OTHER_UNIT for each in numbers.units}
        stated = in_cells or {source.unit}
        if len(stated) > 1:
            raise InputError(
                f"The cells of {label} are in several units. Export the table with one unit a column."
            )
        if (found := stated.pop()) and found.base != UNITS[quantity]:
            raise InputError(
                f"{label} is in a unit that {quantity} cannot have. Give --unit {quantity}=UNIT."
            )
        return Channel(
            name, [source], raw, found or BY_SYMBOL[UNITS[quantity]], "header" if found else "", why
        )


def classify_energy(reading: Channel, places: RowIndex) -> tuple[Channel, str]:
    """The reading once it is known whether it counts up, and the note that says so."""
    if places.step > _MAX_ENERGY_STEP:
        raise InputError(
            f"{reading.label} is energy over {places.step / HOUR:.0f} hours a row, which tells no power. "
            "Export a row for every hour, or more often."
        )
    if not places.step:
        raise InputError(f"{reading.label} is energy over an unknown time. Give --interval, in minutes.")
    is_counter = _is_counter(reading, places) if reading.is_counter is None else reading.is_counter
    kind = (
        "a running counter. Its rise since the row before"
        if is_counter
        else f"the energy of {places.step / SECOND / 60:g} minutes. It"
    )
    return replace(reading, is_counter=is_counter), f"{reading.label} is {kind} was turned into mean power."


def mean_power(reading: Channel, values: Values, times: Times, step: int) -> Values:
    """For one series, in the order of time."""
    is_code = values < -98
    if not reading.is_counter:
        return np.where(is_code, values, values / (step / HOUR))
    power = np.where(is_code, values, np.nan)
    rows = np.flatnonzero(values >= 0)
    rises, spans = np.diff(values[rows]), np.diff(times[rows])
    # A counter that drops out comes back with all that it ever counted.
    changes = np.flatnonzero(rises)
    returns = changes[1:][(rises[changes[:-1]] < 0) & (rises[changes[1:]] >= -0.9 * rises[changes[:-1]])]
    usable = (rises >= 0) & (spans >= step / 10) & (spans <= _MAX_COUNTER_GAP_STEPS * step)
    usable[returns] = False
    power[rows[1:][usable]] = rises[usable] / (spans[usable] / HOUR)
    return power


def _is_sentinel(values: Values, unit: Unit) -> NDArray[np.bool_]:
    if unit.is_energy:
        return np.isin(-values, _SENTINELS + _SMALL_SENTINELS)
    found = np.isin(np.abs(values), _SENTINELS) | np.isin(-values, _SMALL_SENTINELS)
    if unit.base in ("°C", "m/s") or unit.symbol == "kW/m²":
        found |= np.isin(values, (*_SMALL_SENTINELS, -99, -99.9, -99.99))
    return found


def _best_sensors(readings: list[Channel]) -> list[Channel]:
    working = [each for each in readings if _varies(each)] or readings
    rank, unit = working[0].sources[0].rank, working[0].unit
    peers = [each for each in readings if (each.sources[0].rank, each.unit) == (rank, unit)]
    if len(peers) < 3 or rank == GUESSED or unit.base in ("W", "A"):
        return working[:1]
    return [each for each in peers if any(each is other for other in working)]


def _varies(reading: Channel) -> bool:
    values = reading.raw[~np.isnan(reading.raw) & ~reading.is_sentinel]
    return len(values) > 0 and (len(values) < 100 or bool(values.min() < values.max()))


def _median(readings: list[Channel]) -> Channel:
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


def _is_counter(reading: Channel, places: RowIndex) -> bool:
    values = reading.measured()
    series = [_in_order(rows[~np.isnan(values[rows])], places.times) for rows in places.series]
    changes = np.concatenate([np.diff(values[rows]) for rows in series])
    changes = changes[changes != 0]
    falls = (changes < 0).mean() if len(changes) else 0
    span = max(np.ptp(places.times[rows]) for rows in places.series)
    column = reading.sources[0].column
    is_named = words.COUNTING.search(words.name_words(f"{column.group} {column.name}"))
    if falls > 0.25 and len(changes) >= 4:
        return False
    is_far_above = len(changes) > 0 and np.nanmin(values) > 50 * np.abs(changes).max()
    if falls < 0.2 and (is_named or (len(changes) >= 4 and (span >= 0.75 * DAY or is_far_above))):
        return True
    option = f"--unit {reading.name}={reading.unit.symbol}"
    raise InputError(
        f"{reading.label} may be each interval's energy or a running counter. "
        f'Give {option} for the first, or --unit "{reading.name}={reading.unit.symbol}{COUNTER_SUFFIX}".'
    )


def _in_order(rows: RowNumbers, times: Times) -> RowNumbers:
    return rows[np.argsort(times[rows], kind="stable")]
