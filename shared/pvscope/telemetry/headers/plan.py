"""Plan which of a table's columns give each row's time, site and device, and each standard quantity."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from pvscope.errors import InputError
from pvscope.tables.lines import normalise_name, quoted
from pvscope.telemetry.columns import (
    ELECTRICAL,
    OTHER_UNIT,
    TIMESTAMP,
    UNITS,
    Unit,
    device_column,
    parse_unit,
    quantity_of,
)
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.layout import DATE, NUMBER, Column, is_time_name
from pvscope.telemetry.headers.meanings import (
    CLEAR,
    ENERGY,
    GUESSED,
    HORIZONTAL,
    OWN_NAME,
    SOME_TEMPERATURE,
    Meaning,
    find_device,
    recognise_column,
    split_unit,
)
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT

USER_NAMED = OWN_NAME - 1  # The rank of a column that the user has named.
SENSOR_SEPARATOR = "|"  # In --column, it separates sensors whose median is wanted.

# A Campbell logger's "panel temperature" is that of its own wiring panel, not of a PV module.
_WIRING_PANEL = re.compile(r"panel ?t(?:emp)?(?: ?c)?(?: avg)?")
_LISTED_COLUMNS = 12
# A time of day, perhaps after the placeholder date that spreadsheets put before it.
_CLOCK = re.compile(r"(?:(?:1899-12-3.|1900-01-01|1970-01-01)[ T])?\d\d?(?:[:.h]\d\d| ?[AaPp]\.?[Mm])")
# A date at the start of a cell, or after a weekday or a time. A date within a file name does not count.
_STAMP = re.compile(rf"(?:[^\W\d_]+[,.]? |\d\d?:\d\d\S* )?(?=(?:{DATE.pattern}))(?!.*\.[A-Za-z]{{3,4}}$)")
_MIDNIGHT = re.compile(r"(?:^|[ T])0?0:00(?::00)?(?![:\d])|12:00(?::00)? AM")


@dataclass(frozen=True)
class KeyColumns:
    # Keyed by "timestamp"; by "date" and "time"; or by parts such as "year", "month", "day" and "hour".
    time: dict[str, Column]
    site: Column | None
    device: Column | None

    def named(self) -> dict[str, Column]:
        labels = {"site": self.site, "device": self.device}
        return self.time | {name: column for name, column in labels.items() if column}


@dataclass(frozen=True)
class SourceColumn:
    column: Column
    rank: int  # USER_NAMED, or a rank from `meanings`. Lower is better.
    unit: Unit | None  # As the table states it.
    device: str = ""


@dataclass(frozen=True)
class ColumnPlan:
    keys: KeyColumns
    sources: dict[str, list[SourceColumn]]  # By standard name, best rank first.
    temperatures: list[SourceColumn]  # Those whose names do not say what they measure.
    notes: list[str]


def plan_columns(columns: list[Column], given: Mapping[str, str], in_stream: bool = False) -> ColumnPlan:
    """Map the table's columns to standard ones. `given` holds the values of --column.

    With `in_stream`, a column's mapping does not depend on the other columns, and any may be missing.
    """
    keys = _find_key_columns(columns, given, in_stream)
    named = {
        name: _user_named(columns, name, text, in_stream)
        for name, text in given.items()
        if name not in KEY_COLUMNS
    }
    taken = {column.index for column in keys.named().values()}
    taken |= {source.column.index for sources in named.values() for source in sources}
    found, wrong_unit = _by_quantity([column for column in columns if column.index not in taken], columns)
    if not found["power_ac"] and not in_stream and not any(quantity_of(name) == "power_ac" for name in given):
        found["power_ac"] = _best_energy(found[ENERGY])
    sources = {name: found[name] for name in UNITS if name not in ELECTRICAL}
    has_devices = in_stream or any(len(found[name]) > 1 or name in given for name in ELECTRICAL)
    for quantity in ELECTRICAL:
        if given.get(quantity, "").lower() != LEFT_OUT:
            sources |= _by_device(quantity, found[quantity], has_devices, in_stream or quantity in given)
    sources = {
        name: sorted(each, key=lambda source: source.rank) for name, each in (sources | named).items() if each
    }
    temperatures = found[SOME_TEMPERATURE]
    bare = [source for source in temperatures if source.rank == CLEAR]
    # In an inverter's export, a plain "temperature" is the inverter's own.
    is_weather = (
        sources.keys() & {"poa_global", "wind_speed", "temp_module"} or found[HORIZONTAL] or in_stream
    )
    if bare and is_weather and "temp_air" not in sources and "temp_air" not in given:
        sources["temp_air"] = [replace(bare[0], rank=GUESSED)]
        temperatures.remove(bare[0])
    notes = [
        f"{quoted(column.label)} was left out, as its unit is none that {name} can have. "
        f"If that is wrong, give --column {name}=HEADER and --unit {name}=UNIT."
        for name, column in wrong_unit.items()
        if name in UNITS and name not in sources and name not in given
    ]
    if found[HORIZONTAL] and "poa_global" not in sources and "poa_global" not in given:
        label = quoted(found[HORIZONTAL][0].column.label)
        notes.append(
            f"{label} was left out, as it seems to be horizontal irradiance and not that in the modules' "
            f"plane. To use it all the same, give --column poa_global={label}."
        )
    if not sources:
        raise InputError(" ".join([*notes, _no_columns_message(columns)]))
    return ColumnPlan(keys, sources, temperatures, notes)


def list_labels(columns: list[Column], most: int = _LISTED_COLUMNS) -> str:
    more = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(quoted(column.label) for column in columns[:most]) + more


def time_named_columns(columns: list[Column]) -> list[Column]:
    """Return the columns whose names suggest a time, with "timestamp" first."""
    named = [column for column in columns if is_time_name(column.name) or is_time_name(column.group)]
    named = [column for column in named if column.name == "t" or not recognise_column(column.name)]
    return sorted(named, key=lambda column: column.name.lower() != TIMESTAMP)


def is_dated(cell: str) -> bool:
    """Return whether a cell holds a date, or a number that may be an Excel date or a Unix time."""
    is_count = NUMBER.fullmatch(cell) and re.match(r"\d{5}|\d\.\d+[eE]\+?\d", cell)
    return bool(is_count or (DATE.search(cell) and not _is_clock(cell)))


def _find_key_columns(columns: list[Column], given: Mapping[str, str], optional: bool) -> KeyColumns:
    chosen = {
        name: _find_column(columns, name, given[name], optional) for name in KEY_COLUMNS if name in given
    }
    taken = {normalise_name(header) for header in given.values()}
    free = [column for column in columns if normalise_name(column.label) not in taken]

    def pick(name: str, pattern: re.Pattern[str]) -> Column | None:
        found = [column for column in free if pattern.fullmatch(words.name_words(column.name[:100]))]
        found = [column for column in found if column.name == name or not _has_fractions(column)]
        return chosen.get(name, min(found, key=lambda column: column.name != name, default=None))

    parts = {part: column for part, pattern in words.TIME_PARTS.items() if (column := pick(part, pattern))}
    time = _find_time_columns(free, chosen, parts)
    if not time:
        raise InputError(
            f"No column has a date and a time. The columns are {list_labels(columns)}. "
            "Name it with --column timestamp=HEADER, or both with --column date=HEADER --column time=HEADER."
        )
    return KeyColumns(time, pick("site", words.SITE), pick("device", words.DEVICE_KEY))


def _find_column(columns: list[Column], name: str, header: str, optional: bool) -> Column | None:
    """Return the column that --column names, or None if it says "none" or an optional one is missing."""
    if header.strip().lower() == LEFT_OUT:
        return None
    spellings: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.label == header,
        lambda column: normalise_name(column.label) == normalise_name(header),
        lambda column: normalise_name(f"{column.group} {column.name}") == normalise_name(header),
        lambda column: normalise_name(split_unit(column.name[:200])[0]) == normalise_name(header),
        lambda column: f"column {column.index + 1}" == header.lower(),
    )
    for matches in spellings:
        found = [column for column in columns if matches(column)]
        if len(found) > 1:
            raise InputError(
                f"{quoted(header)} fits {list_labels(found)}. Give --column {name} one of them in full."
            )
        if found:
            return found[0]
    if optional:
        return None
    raise InputError(
        f"The table has no column {quoted(header)}. Give --column {name} one of {list_labels(columns)}."
    )


def _no_columns_message(columns: list[Column]) -> str:
    if any(re.fullmatch(r"(?i)_?value|wert|valor[e]?|state", column.name) for column in columns):
        return (
            "The table seems to have a row for each single value, and names no quantity in its header. "
            "Export it with a column for each quantity, or name the one it holds, as in --column "
            "power_ac=value."
        )
    return (
        "No column is known as irradiance, temperature, wind or power. "
        f"The columns are {list_labels(columns)}. Name them, as in --column poa_global=HEADER."
    )


def _user_named(columns: list[Column], name: str, text: str, optional: bool) -> list[SourceColumn]:
    headers = [text] if any(column.label == text for column in columns) else text.split(SENSOR_SEPARATOR)
    sources = []
    for column in filter(None, (_find_column(columns, name, header.strip(), optional) for header in headers)):
        unit = parse_unit(column.unit) or split_unit(column.name[:200])[1]
        if unit and unit.base != UNITS[quantity_of(name)]:
            unit = None if re.search(r"[ _][A-Za-z]$", column.name) else OTHER_UNIT
        sources.append(SourceColumn(column, USER_NAMED, unit))
    return sources


def _by_quantity(
    columns: list[Column], all_columns: list[Column]
) -> tuple[defaultdict[str, list[SourceColumn]], dict[str, Column]]:
    """Group the recognised columns by quantity, and return apart those whose unit does not fit."""
    found, wrong_unit = defaultdict(list), {}
    is_campbell = any(column.name.upper() == "RECORD" for column in all_columns)
    for column in columns:
        meaning = _meaning(column)
        if meaning is None or (is_campbell and _WIRING_PANEL.fullmatch(normalise_name(column.name))):
            continue
        if meaning.unit is OTHER_UNIT:
            wrong_unit[meaning.quantity] = column
        else:
            found[meaning.quantity].append(SourceColumn(column, meaning.rank, meaning.unit, meaning.device))
    return found, wrong_unit


def _meaning(column: Column) -> Meaning | None:
    """Recognise a column by its name, helped by the group in its other header rows."""
    alone = recognise_column(column.name, column.unit)
    if not column.group:
        return alone
    if words.NOT_THE_MEAN.fullmatch(column.group.lower()):
        return None
    if alone is None or alone.quantity == SOME_TEMPERATURE or alone.rank == GUESSED:
        whole = column.name if column.name.startswith(column.group) else f"{column.group} {column.name}"
        return recognise_column(whole, column.unit)
    if alone.quantity in (*ELECTRICAL, ENERGY) and not column.name.startswith(column.group):
        return replace(alone, device=f"{find_device(column.group)} {alone.device}".strip())
    return alone


def _best_energy(sources: list[SourceColumn]) -> list[SourceColumn]:
    """Keep the best energy column for each device, as tables often count both by the day and in total."""
    best: dict[tuple[str, str], SourceColumn] = {}
    for source in sorted(sources, key=lambda source: source.rank):
        best.setdefault((source.device, source.column.group), source)
    return list(best.values())


def _by_device(
    quantity: str, sources: list[SourceColumn], has_devices: bool, has_total: bool
) -> dict[str, list[SourceColumn]]:
    """Divide an electrical quantity's columns between the whole site and its inverters or strings."""
    named: dict[str, list[SourceColumn]] = defaultdict(list)
    for source in sources:
        is_apart = source.device and (has_devices or source.rank == OWN_NAME)
        named[device_column(quantity, source.device) if is_apart else quantity].append(source)
    plain = named.pop(quantity, [])
    totals = [
        each
        for each in plain
        if words.TOTAL.search(words.name_words(each.column.label)) and each.rank < GUESSED
    ]
    best = min((source.rank for source in plain), default=GUESSED)
    peers = [source for source in plain if source.rank == best and source not in totals]
    if len(peers) > 1 and not has_total:
        devices = _distinguishing_names([source.column for source in peers])
        for source, device in zip(peers, devices, strict=True):
            if device:
                named[device_column(quantity, device)].append(source)
                plain.remove(source)
        plain = [source for source in plain if source in totals or source.rank <= best]
    plain = [
        replace(each, rank=min(each.rank, best))
        for each in sorted(plain, key=lambda each: each not in totals)
    ]
    return {quantity: plain[:1] if totals and not has_total else plain, **named}


def _distinguishing_names(columns: list[Column]) -> list[str]:
    """Return the part of each name that sets similar columns apart, such as "East" and "West"."""
    groups = [column.group for column in columns]
    if all(groups) and len(set(groups)) == len(groups):
        return groups
    names = [
        re.sub(r"_+\d{3,}$", "", split_unit(f"{column.group} {column.name}".strip())[0]) for column in columns
    ]
    if len(set(names)) == 1 and len({column.name for column in columns}) == 1:
        return [str(number) for number, _ in enumerate(columns, 1)]
    pieces = [re.findall(r"[^\W\d_]+|\d+", name) for name in names]
    shared = set.intersection(*map(set, pieces))

    def tells_apart(piece: str) -> bool:
        text = words.name_words(piece)
        is_common = any(
            each.fullmatch(text) for each in (words.FILLER, words.POWER, words.AC, words.PRODUCTION)
        )
        return piece not in shared and (piece.isdigit() or not is_common)

    return [" ".join(filter(tells_apart, each)) for each in pieces]


def _has_fractions(column: Column) -> bool:
    """Return whether the column has decimals, which make it a measurement and not an id."""
    return any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", cell) for cell in column.sample)


def _find_time_columns(
    columns: list[Column], chosen: Mapping[str, Column | None], parts: dict[str, Column]
) -> dict[str, Column]:
    """Return `KeyColumns.time`. `chosen` comes from --column, and `parts` are named year, hour and so on."""
    if stamp := chosen.get(TIMESTAMP):
        return {TIMESTAMP: stamp}
    named = time_named_columns(columns)
    others = [each for each in columns if not words.OTHER_TIME.search(words.name_words(each.name[:100]))]
    dated = [column for column in named if _mostly(column, is_dated)]
    clocks = [column for column in named if _mostly(column, _is_clock)]
    if not dated or not (clocks or any(map(_is_timed, dated))):
        dated += [column for column in others if _mostly(column, _STAMP.match) and column not in clocks]
    timed = list(filter(_is_timed, dated))
    clocks += [column for column in others if _mostly(column, re.compile(r"\d\d?:\d\d").match)]
    clocks += [
        each for each in named if each not in dated and re.search("(?i)time|zeit|ora|hour|hh", each.name)
    ]
    date = chosen.get("date", next(iter(timed or dated), None))
    time = chosen.get("time", None if timed and "date" not in chosen else next(iter(clocks), None))
    clock = {"time": time} if time else {}
    if "hour" in parts and (not timed and time in (None, parts["hour"])) and ("minute" in parts or not time):
        clock = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    if date:
        return {"date": date, **clock} if clock else {TIMESTAMP: date}
    for needed in (("year", "month", "day"), ("year", "day of year")):
        if parts.keys() >= set(needed):
            return {part: parts[part] for part in needed} | clock
    # Fall back on a column named as a time, so that the error can quote its unreadable cells.
    last = next((column for column in named if column.name.lower() in (TIMESTAMP, "time", "date")), time)
    return {TIMESTAMP: last} if last else {}


def _mostly(column: Column, fits: Callable[[str], object]) -> bool:
    return sum(bool(fits(cell[:80])) for cell in column.sample) >= max(1, len(column.sample) / 2)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(cell)) and (not DATE.search(cell) or cell.startswith(("1899", "1900", "1970")))


def _is_timed(column: Column) -> bool:
    return any(_has_clock(cell[:80]) for cell in column.sample)


def _has_clock(cell: str) -> bool:
    """Return whether a cell has a time other than midnight, which spreadsheets add to plain dates."""
    if NUMBER.fullmatch(cell) and not DATE.match(cell):
        return not re.fullmatch(r"\d{5}|\d{8}", cell)
    rest = cell[8:] if re.match(r"\d{8}", cell) else DATE.sub("", cell, 1)
    return bool(re.search(r"\d[:.h]?\d\d", rest)) and not _MIDNIGHT.search(rest)
