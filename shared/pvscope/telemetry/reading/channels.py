"""Read the values of each standard column: choose its sensors, find its unit, and turn energy into power."""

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
from pvscope.telemetry.headers.plan import USER_NAMED, SourceColumn, list_labels
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading.row_index import RowIndex
from pvscope.telemetry.reading.time_zones import Times
from pvscope.telemetry.reading.timestamps import DAY, HOUR, SECOND
from pvscope.wording import counted

Values = NDArray[np.float64]

# Loggers' codes for "no value". The small ones could be real powers or irradiances where they are positive.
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
_MAX_COUNTER_GAP_STEPS = 3.5  # A counter's rise over a longer gap gives no power.


@dataclass(frozen=True)
class Channel:
    """The values of one standard column for every row of the table, and where they came from."""

    name: str
    sources: list[SourceColumn]
    raw: Values  # In `unit`.
    unit: Unit
    unit_from: str  # "option", "header", "values", or "" if the unit is only assumed.
    reason: str  # Why these sources were chosen, as the user is told.
    is_counter: bool | None = None  # For energy. None until it is known.

    @property
    def label(self) -> str:
        return quoted(self.sources[0].column.label)

    @property
    def is_sentinel(self) -> NDArray[np.bool_]:
        if self.unit.is_energy:
            return np.isin(-self.raw, _SENTINELS + _SMALL_SENTINELS)
        found = np.isin(np.abs(self.raw), _SENTINELS) | np.isin(-self.raw, _SMALL_SENTINELS)
        if self.unit.base in ("°C", "m/s") or self.unit.symbol == "kW/m²":
            found |= np.isin(self.raw, (*_SMALL_SENTINELS, -99, -99.9, -99.99))
        return found

    def valid_raw(self) -> Values:
        return self.raw[~np.isnan(self.raw) & ~self.is_sentinel]

    def values(self) -> Values:
        """Return the values in the standard unit. Sentinels stay unconverted, to be flagged later."""
        if (self.unit.factor, self.unit.offset) == (1, 0):
            return self.raw
        with np.errstate(over="ignore"):
            values = np.where(self.is_sentinel, self.raw, self.raw * self.unit.factor + self.unit.offset)
        return np.where(np.isinf(values), np.nan, values)

    def measured(self) -> Values:
        """Return the values in the standard unit, with NaN for sentinels."""
        return np.where(self.is_sentinel, np.nan, self.values())


class ChannelReader:
    def __init__(
        self, body: Body, usable: NDArray[np.bool_], options: ReadOptions, likely: str, has_schema: bool
    ) -> None:
        """`likely` is the table's decimal mark. A table that `has_schema` defaults to a decimal point."""
        self._body, self._usable, self._units = body, usable, options.units
        self._decimal, self._likely, self._has_schema = options.decimal, likely, has_schema
        self.notes: list[str] = []

    def choose(self, name: str, sources: list[SourceColumn]) -> Channel:
        """Read the best-ranked sensor that works, or the median where there are three or more alike."""
        channels = [self.read(name, source, add_notes=False) for source in sources if len(sources) > 1]
        if channels and sources[0].rank != USER_NAMED:
            channels = _best_sensors(channels)
        if len(channels) > 1:
            return _median(channels)
        chosen = channels[0].sources[0] if channels else sources[0]
        channel = self.read(name, chosen)
        others = [source.column for source in sources if source is not chosen]
        if chosen.rank == GUESSED and name in _GUESSES and not channel.unit.is_energy:
            self.notes.append(
                f"{channel.label} was taken for {_GUESSES[name]}. If it is not, give --column {name}."
            )
        if others:
            return replace(channel, reason=f"{channel.reason}, before {list_labels(others, 3)}")
        return channel

    def first_of_each_row(self, name: str, sources: list[SourceColumn]) -> Channel:
        """Take each row's first value among the sources, as records may name a quantity differently."""
        first, *others = (self.read(name, source) for source in sources)
        if not others:
            return first
        values = first.values()
        for other in others:
            values = np.where(np.isnan(values), other.values(), values)
        return Channel(
            name, sources, values, BY_SYMBOL[first.unit.base], "header", "the first that a row has"
        )

    def read(self, name: str, source: SourceColumn, add_notes: bool = True) -> Channel:
        """Parse one column. Its unit comes from --unit, else from its cells, else from its header."""
        column, label = self._body.columns[source.column.index], quoted(source.column.label)
        likely = self._likely
        if self._has_schema and is_text(column) and not matches(column, ",").any():
            likely = "point"
        try:
            numbers = to_numbers(column, self._decimal, likely)
        except AmbiguousNumberError as error:
            raise InputError(
                f"{error}, in column {label}. Give --decimal point or --decimal comma."
            ) from error
        bad_rows = np.flatnonzero(numbers.unreadable & self._usable)
        if len(bad_rows) and add_notes:
            self.notes.append(
                f"Left out {counted(len(bad_rows), 'cell')} of {label} with no number, such as "
                f"{quoted(str(column[int(bad_rows[0])].as_py()))} in line {self._body.lines[bad_rows[0]]}."
            )
        raw = numbers.values if self._usable.all() else np.where(self._usable, numbers.values, np.nan)
        quantity, reason = quantity_of(name), _REASON_BY_RANK.get(source.rank, "by its name")
        if text := self._units.get(name, self._units.get(quantity)):
            unit, is_counter = parse_unit_option(quantity, text)
            return Channel(name, [source], raw, unit, "option", reason, is_counter)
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
            name, [source], raw, found or BY_SYMBOL[UNITS[quantity]], "header" if found else "", reason
        )


def classify_energy(channel: Channel, index: RowIndex) -> tuple[Channel, str]:
    """Decide whether an energy channel is a cumulative counter. Return it with a note that says which."""
    if index.step > _MAX_ENERGY_STEP:
        raise InputError(
            f"{channel.label} is energy over {index.step / HOUR:.0f} hours a row, which tells no power. "
            "Export a row for every hour, or more often."
        )
    if not index.step:
        raise InputError(f"{channel.label} is energy over an unknown time. Give --interval, in minutes.")
    is_counter = _is_counter(channel, index) if channel.is_counter is None else channel.is_counter
    kind = (
        "a running counter. Its rise since the row before"
        if is_counter
        else f"the energy of {index.step / SECOND / 60:g} minutes. It"
    )
    return replace(channel, is_counter=is_counter), f"{channel.label} is {kind} was turned into mean power."


def mean_power(channel: Channel, values: Values, times: Times, step: int) -> Values:
    """Convert one series' energy (Wh or Wh/m²) to mean power (W or W/m²). Times are sorted, and in µs."""
    is_code = values < -98  # Sentinels, such as -99 or -9999, pass through unchanged.
    if not channel.is_counter:
        return np.where(is_code, values, values / (step / HOUR))
    power = np.where(is_code, values, np.nan)
    rows = np.flatnonzero(values >= 0)
    rises, spans = np.diff(values[rows]), np.diff(times[rows])
    # A counter that drops out jumps back to its old total, and that jump is not production.
    changes = np.flatnonzero(rises)
    recoveries = changes[1:][(rises[changes[:-1]] < 0) & (rises[changes[1:]] >= -0.9 * rises[changes[:-1]])]
    usable = (rises >= 0) & (spans >= step / 10) & (spans <= _MAX_COUNTER_GAP_STEPS * step)
    usable[recoveries] = False
    power[rows[1:][usable]] = rises[usable] / (spans[usable] / HOUR)
    return power


def _best_sensors(channels: list[Channel]) -> list[Channel]:
    working = [each for each in channels if _varies(each)] or channels
    rank, unit = working[0].sources[0].rank, working[0].unit
    peers = [each for each in channels if (each.sources[0].rank, each.unit) == (rank, unit)]
    if len(peers) < 3 or rank == GUESSED or unit.base in ("W", "A"):
        return working[:1]
    return [each for each in peers if any(each is other for other in working)]


def _varies(channel: Channel) -> bool:
    """Return whether a sensor has values and is not stuck. Under 100 values are too few to call it stuck."""
    values = channel.valid_raw()
    return len(values) > 0 and (len(values) < 100 or bool(values.min() < values.max()))


def _median(channels: list[Channel]) -> Channel:
    first = channels[0]
    is_alike = all(each.unit is first.unit for each in channels)
    stack = np.array(
        [np.where(each.is_sentinel, np.nan, each.raw if is_alike else each.values()) for each in channels]
    )
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Rows in which none has a value.
        median = np.nanmedian(stack, axis=0)
    return replace(
        first,
        sources=[each.sources[0] for each in channels],
        raw=np.where(np.isnan(median), first.raw, median),
        unit=first.unit if is_alike else BY_SYMBOL[first.unit.base],
        reason=f"the median of {len(channels)} sensors",
    )


def _is_counter(channel: Channel, index: RowIndex) -> bool:
    """Tell a counter from energy per interval by how rarely it falls. Raise if the values leave it open."""
    values = channel.measured()
    series = [index.in_time_order(rows[~np.isnan(values[rows])]) for rows in index.series]
    changes = np.concatenate([np.diff(values[rows]) for rows in series])
    changes = changes[changes != 0]
    falls = (changes < 0).mean() if len(changes) else 0
    span = max(np.ptp(index.times[rows]) for rows in index.series)
    column = channel.sources[0].column
    is_named = words.COUNTING.search(words.name_words(f"{column.group} {column.name}"))
    if falls > 0.25 and len(changes) >= 4:
        return False
    is_far_above = len(changes) > 0 and np.nanmin(values) > 50 * np.abs(changes).max()
    if falls < 0.2 and (is_named or (len(changes) >= 4 and (span >= 0.75 * DAY or is_far_above))):
        return True
    option = f"--unit {channel.name}={channel.unit.symbol}"
    raise InputError(
        f"{channel.label} may be each interval's energy or a running counter. "
        f'Give {option} for the first, or --unit "{channel.name}={channel.unit.symbol}{COUNTER_SUFFIX}".'
    )
