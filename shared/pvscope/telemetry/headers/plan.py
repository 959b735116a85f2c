"""Which of a table's columns may serve for each of ours."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pvscope.errors import InputError
from pvscope.tables.lines import normal_name, shown
from pvscope.telemetry.columns import ELECTRICAL, UNITS, device_column, quantity_of
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.keys import Keys, find_column, find_keys, listed
from pvscope.telemetry.headers.layout import Column
from pvscope.telemetry.headers.meanings import (
    CLEAR,
    ENERGY,
    GUESSED,
    HORIZONTAL,
    OWN_NAME,
    SOME_TEMPERATURE,
    Meaning,
    device_in,
    meaning_of,
    split_unit,
)
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT
from pvscope.telemetry.units import FOREIGN, Unit, unit_of

GIVEN = OWN_NAME - 1  # The rank of a column that the user has named.
SEVERAL = "|"  # Between the headers of sensors whose median is wanted.

_WIRING_PANEL = re.compile(r"panel ?t(?:emp)?(?: ?c)?(?: avg)?")


@dataclass(frozen=True)
class Source:
    column: Column
    rank: int
    unit: Unit | None  # As the table states it.
    device: str = ""


@dataclass(frozen=True)
class Plan:
    keys: Keys
    sources: dict[str, list[Source]]  # By our name, the surest first.
    temperatures: list[Source] = field(default_factory=list)  # Those whose names do not say of what.
    notes: list[str] = field(default_factory=list)


def make_plan(columns: list[Column], given: Mapping[str, str], in_stream: bool = False) -> Plan:
    """In a stream, a column means the same whichever others come with it, and any may be missing."""
    keys = find_keys(columns, given, in_stream)
    named = {
        name: _named(columns, name, text, in_stream)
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
        f"{shown(column.label)} was left out, as its unit is none that {name} can have. "
        f"If that is wrong, give --column {name}=HEADER and --unit {name}=UNIT."
        for name, column in foreign.items()
        if name in UNITS and name not in sources and name not in given
    ]
    if found[HORIZONTAL] and "poa_global" not in sources and "poa_global" not in given:
        label = shown(found[HORIZONTAL][0].column.label)
        notes.append(
            f"{label} was left out, as it seems to be horizontal irradiance and not that in the modules' "
            f"plane. To use it all the same, give --column poa_global={label}."
        )
    if not sources:
        raise InputError(" ".join([*notes, _nothing_known(columns)]))
    return Plan(keys, sources, temperatures, notes)


def _nothing_known(columns: list[Column]) -> str:
    if any(re.fullmatch(r"(?i)_?value|wert|valor[e]?|state", column.name) for column in columns):
        return (
            "The table seems to have a row for each single value, and names no quantity in its header. "
            "Export it with a column for each quantity, or name the one it holds, as in --column "
            "power_ac=value."
        )
    return (
        f"No column is known as irradiance, temperature, wind or power. The columns are {listed(columns)}. "
        "Name them, as in --column poa_global=HEADER."
    )


def _named(columns: list[Column], name: str, text: str, may_lack: bool) -> list[Source]:
    headers = [text] if any(column.label == text for column in columns) else text.split(SEVERAL)
    sources = []
    for column in filter(None, (find_column(columns, name, header.strip(), may_lack) for header in headers)):
        unit = unit_of(column.unit) or split_unit(column.name[:200])[1]
        if unit and unit.base != UNITS[quantity_of(name)]:
            unit = None if re.search(r"[ _][A-Za-z]$", column.name) else FOREIGN
        sources.append(Source(column, GIVEN, unit))
    return sources


def _by_quantity(
    columns: list[Column], all_columns: list[Column]
) -> tuple[defaultdict[str, list[Source]], dict[str, Column]]:
    found, foreign = defaultdict(list), {}
    # A Campbell logger's "panel" is its own wiring panel.
    is_campbell = any(column.name.upper() == "RECORD" for column in all_columns)
    for column in columns:
        meaning = _meaning(column)
        if meaning is None or (is_campbell and _WIRING_PANEL.fullmatch(normal_name(column.name))):
            continue
        if meaning.unit is FOREIGN:
            foreign[meaning.quantity] = column
        else:
            found[meaning.quantity].append(Source(column, meaning.rank, meaning.unit, meaning.device))
    return found, foreign


def _meaning(column: Column) -> Meaning | None:
    alone = meaning_of(column.name, column.unit)
    if not column.group:
        return alone
    if words.NOT_THE_MEAN.fullmatch(column.group.lower()):
        return None
    if alone is None or alone.quantity == SOME_TEMPERATURE or alone.rank == GUESSED:
        whole = column.name if column.name.startswith(column.group) else f"{column.group} {column.name}"
        return meaning_of(whole, column.unit)
    if alone.quantity in (*ELECTRICAL, ENERGY) and not column.name.startswith(column.group):
        return replace(alone, device=f"{device_in(column.group)} {alone.device}".strip())
    return alone


def _best_energy(sources: list[Source]) -> list[Source]:
    """The best for each device, as a table often counts the same energy by the day and in total."""
    best: dict[tuple[str, str], Source] = {}
    for source in sorted(sources, key=lambda source: source.rank):
        best.setdefault((source.device, source.column.group), source)
    return list(best.values())


def _by_device(
    quantity: str, sources: list[Source], has_devices: bool, has_total: bool
) -> dict[str, list[Source]]:
    named: dict[str, list[Source]] = defaultdict(list)
    for source in sources:
        is_apart = source.device and (has_devices or source.rank == OWN_NAME)
        named[device_column(quantity, source.device) if is_apart else quantity].append(source)
    plain = named.pop(quantity, [])
    totals = [
        each
        for each in plain
        if words.TOTAL.search(words.words_of(each.column.label)) and each.rank < GUESSED
    ]
    best = min((source.rank for source in plain), default=GUESSED)
    peers = [source for source in plain if source.rank == best and source not in totals]
    if len(peers) > 1 and not has_total:
        for source, device in zip(peers, _differences([source.column for source in peers]), strict=True):
            if device:
                named[device_column(quantity, device)].append(source)
                plain.remove(source)
        plain = [source for source in plain if source in totals or source.rank <= best]
    plain = [
        replace(each, rank=min(each.rank, best))
        for each in sorted(plain, key=lambda each: each not in totals)
    ]
    return {quantity: plain[:1] if totals and not has_total else plain, **named}


def _differences(columns: list[Column]) -> list[str]:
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
        text = words.words_of(piece)
        is_common = any(
            each.fullmatch(text) for each in (words.FILLER, words.POWER, words.AC, words.PRODUCTION)
        )
        return piece not in shared and (piece.isdigit() or not is_common)

    return [" ".join(filter(tells_apart, each)) for each in pieces]
