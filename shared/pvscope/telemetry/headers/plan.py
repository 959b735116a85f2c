"""Which of a table's columns may serve for each of ours.

The columns that say when and where a row was measured.

Which columns hold a row's date and time, going by their names and their first cells.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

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
SENSOR_SEPARATOR = "|"  # Between the headers of sensors whose median is wanted.

_WIRING_PANEL = re.compile(r"panel ?t(?:emp)?(?: ?c)?(?: avg)?")
_LISTED_COLUMNS = 12
_CLOCK = re.compile(r"(?:(?:1899-12-3.|1900-01-01|1970-01-01)[ T])?\d\d?(?:[:.h]\d\d| ?[AaPp]\.?[Mm])")
# A date that starts its cell, or follows a weekday or a time. One within a file's name is no stamp.
_STAMP = re.compile(rf"(?:[^\W\d_]+[,.]? |\d\d?:\d\d\S* )?(?=(?:{DATE.pattern}))(?!.*\.[A-Za-z]{{3,4}}$)")
_MIDNIGHT = re.compile(r"(?:^|[ T])0?0:00(?::00)?(?![:\d])|12:00(?::00)? AM")


@dataclass(frozen=True)
class KeyColumns:
    # "timestamp"; or "date" and "time"; or such parts as "year", "month", "day" and "hour".
    time: dict[str, Column]
    site: Column | None
    device: Column | None

    def named(self) -> dict[str, Column]:
        return self.time | {
            name: each for name, each in (("site", self.site), ("device", self.device)) if each
        }


@dataclass(frozen=True)
class Candidate:
    column: Column
    rank: int
    unit: Unit | None  # As the table states it.
    device: str = ""


@dataclass(frozen=True)
class ColumnPlan:
    keys: KeyColumns
    sources: dict[str, list[Candidate]]  # By our name, the surest first.
    temperatures: list[Candidate] = field(default_factory=list)  # Those whose names do not say of what.
    notes: list[str] = field(default_factory=list)


def plan_columns(columns: list[Column], given: Mapping[str, str], in_stream: bool = False) -> ColumnPlan:
    """In a stream, a column means the same whichever others come with it, and any may be missing."""
    keys = find_key_columns(columns, given, in_stream)
    named = {
        name: _user_named(columns, name, text, in_stream)
        for name, text in given.items()
        if name not in KEY_COLUMNS
    }
    taken = {column.index for column in keys.named().values()}
    taken |= {source.column.index for sources in named.values() for source in sources}
    found, foreign = _by_quantity([column for column in columns if column.index not in taken], columns)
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
        for name, column in foreign.items()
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


def find_key_columns(columns: list[Column], given: Mapping[str, str], may_lack: bool = False) -> KeyColumns:
    chosen = {
        name: find_column(columns, name, given[name], may_lack) for name in KEY_COLUMNS if name in given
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


def find_column(columns: list[Column], name: str, header: str, may_lack: bool = False) -> Column | None:
    """The column that --column names, or None if it says "none"."""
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
    if may_lack:
        return None
    raise InputError(
        f"The table has no column {quoted(header)}. Give --column {name} one of {list_labels(columns)}."
    )


def list_labels(columns: list[Column], most: int = _LISTED_COLUMNS) -> str:
    more = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(quoted(column.label) for column in columns[:most]) + more


def time_named_columns(columns: list[Column]) -> list[Column]:
    """Those that are named as a time, the likeliest first."""
    named = [column for column in columns if is_time_name(column.name) or is_time_name(column.group)]
    named = [column for column in named if column.name == "t" or not recognise_column(column.name)]
    return sorted(named, key=lambda column: column.name.lower() != TIMESTAMP)


def is_dated(cell: str) -> bool:
    is_count = NUMBER.fullmatch(cell) and re.match(r"\d{5}|\d\.\d+[eE]\+?\d", cell)
    return bool(is_count or (DATE.search(cell) and not _is_clock(cell)))


def _no_columns_message(columns: list[Column]) -> str:
    if any(re.fullmatch(r"(?i)_?value|wert|valor[e]?|state", column.name) for column in columns):
        return (
            "The table seems to have a row for each single value, and names no quantity in its header. "
            "Export it with a column for each quantity, or name the one it holds, as in --column "
            "power_ac=value."
        )
    return (
        f"No column is known as irradiance, temperature, wind or power. The columns are {list_labels(columns)}. "
        "Name them, as in --column poa_global=HEADER."
    )


def _user_named(columns: list[Column], name: str, text: str, may_lack: bool) -> list[Candidate]:
    headers = [text] if any(column.label == text for column in columns) else text.split(SENSOR_SEPARATOR)
    sources = []
    for column in filter(None, (find_column(columns, name, header.strip(), may_lack) for header in headers)):
        unit = parse_unit(column.unit) or split_unit(column.name[:200])[1]
        if unit and unit.base != UNITS[quantity_of(name)]:
            unit = None if re.search(r"[ _][A-Za-z]$", column.name) else OTHER_UNIT
        sources.append(Candidate(column, USER_NAMED, unit))
    return sources


def _by_quantity(
    columns: list[Column], all_columns: list[Column]
) -> tuple[defaultdict[str, list[Candidate]], dict[str, Column]]:
    found, foreign = defaultdict(list), {}
    # A Campbell logger's "panel" is its own wiring panel.
    is_campbell = any(column.name.upper() == "RECORD" for column in all_columns)
    for column in columns:
        meaning = _meaning(column)
        if meaning is None or (is_campbell and _WIRING_PANEL.fullmatch(normalise_name(column.name))):
            continue
        if meaning.unit is OTHER_UNIT:
            foreign[meaning.quantity] = column
        else:
            found[meaning.quantity].append(Candidate(column, meaning.rank, meaning.unit, meaning.device))
    return found, foreign


def _meaning(column: Column) -> Meaning | None:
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


def _best_energy(sources: list[Candidate]) -> list[Candidate]:
    """The best for each device, as a table often counts the same energy by the day and in total."""
    best: dict[tuple[str, str], Candidate] = {}
    for source in sorted(sources, key=lambda source: source.rank):
        best.setdefault((source.device, source.column.group), source)
    return list(best.values())


def _by_device(
    quantity: str, sources: list[Candidate], has_devices: bool, has_total: bool
) -> dict[str, list[Candidate]]:
    named: dict[str, list[Candidate]] = defaultdict(list)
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
        for source, device in zip(
            peers, _distinguishing_names([source.column for source in peers]), strict=True
        ):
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
    """What sets each of several like columns apart, such as "East" and "West"."""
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
    """Then it is a measurement, and no id."""
    return any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", cell) for cell in column.sample)


def _find_time_columns(
    columns: list[Column], chosen: Mapping[str, Column | None], parts: dict[str, Column]
) -> dict[str, Column]:
    """`chosen` is what the user has named, and `parts` are the columns named year, month, hour and so on."""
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
    # Its cells will be quoted as unreadable.
    last = next((column for column in named if column.name.lower() in (TIMESTAMP, "time", "date")), time)
    return {TIMESTAMP: last} if last else {}


def _mostly(column: Column, fits: Callable[[str], object]) -> bool:
    return sum(bool(fits(cell[:80])) for cell in column.sample) >= max(1, len(column.sample) / 2)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(cell)) and (not DATE.search(cell) or cell.startswith(("1899", "1900", "1970")))


def _is_timed(column: Column) -> bool:
    return any(_has_clock(cell[:80]) for cell in column.sample)


def _has_clock(cell: str) -> bool:
    """Whether it tells a time other than midnight, which a spreadsheet adds to a plain date."""
    if NUMBER.fullmatch(cell) and not DATE.match(cell):
        return not re.fullmatch(r"\d{5}|\d{8}", cell)
    rest = cell[8:] if re.match(r"\d{8}", cell) else DATE.sub("", cell, 1)
    return bool(re.search(r"\d[:.h]?\d\d", rest)) and not _MIDNIGHT.search(rest)
