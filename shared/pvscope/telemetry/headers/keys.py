"""The columns that say when and where a row was measured."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pvscope.errors import InputError
from pvscope.tables.lines import normal_name, shown
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.layout import DATE, NUMBER, Column, is_time_name
from pvscope.telemetry.headers.meanings import meaning_of, split_unit
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT

_CLOCK = re.compile(r"(?:(?:1899-12-3.|1900-01-01|1970-01-01)[ T])?\d\d?(?:[:.h]\d\d| ?[AaPp]\.?[Mm])")
_LISTED_COLUMNS = 12


@dataclass(frozen=True)
class Keys:
    # "timestamp"; or "date" and "time"; or "year", "month", "day" and as many of the finer parts as there are.
    time: dict[str, Column]
    site: Column | None
    device: Column | None

    def named(self) -> dict[str, Column]:
        return self.time | {
            name: each for name, each in (("site", self.site), ("device", self.device)) if each
        }


def find_keys(columns: list[Column], given: Mapping[str, str], may_lack: bool = False) -> Keys:
    chosen = {
        name: find_column(columns, name, given[name], may_lack) for name in KEY_COLUMNS if name in given
    }
    taken = {normal_name(header) for header in given.values()}
    free = [column for column in columns if normal_name(column.label) not in taken]

    def pick(name: str, pattern: re.Pattern[str]) -> Column | None:
        found = [column for column in free if pattern.fullmatch(words.words_of(column.name[:100]))]
        # An id is a number without a fraction, or a name.
        found = [
            each for each in found if not any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", x) for x in each.sample)
        ]
        return chosen.get(name, min(found, key=lambda column: column.name != name, default=None))

    parts = {part: column for part, pattern in words.TIME_PARTS.items() if (column := pick(part, pattern))}
    time = _time_columns(free, chosen, parts)
    if not time:
        raise InputError(
            f"No column has a date and a time. The columns are {listed(columns)}. "
            "Name it with --column timestamp=HEADER, or both with --column date=HEADER --column time=HEADER."
        )
    return Keys(time, pick("site", words.SITE), pick("device", words.DEVICE_KEY))


def find_column(columns: list[Column], name: str, header: str, may_lack: bool = False) -> Column | None:
    """The column that --column names, or None if it says "none"."""
    if header.strip().lower() == LEFT_OUT:
        return None
    spellings: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.label == header,
        lambda column: normal_name(column.label) == normal_name(header),
        lambda column: normal_name(f"{column.group} {column.name}") == normal_name(header),
        lambda column: normal_name(split_unit(column.name[:200])[0]) == normal_name(header),
        lambda column: f"column {column.index + 1}" == header.lower(),
    )
    for matches in spellings:
        found = [column for column in columns if matches(column)]
        if len(found) > 1:
            raise InputError(
                f"{shown(header)} fits {listed(found)}. Give --column {name} one of them in full."
            )
        if found:
            return found[0]
    if may_lack:
        return None
    raise InputError(
        f"The table has no column {shown(header)}. Give --column {name} one of {listed(columns)}."
    )


def listed(columns: list[Column], most: int = _LISTED_COLUMNS) -> str:
    more = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(shown(column.label) for column in columns[:most]) + more


def stamp_columns(columns: list[Column]) -> list[Column]:
    """Those that are named as a time, the likeliest first."""
    named = [
        column
        for column in columns
        if (is_time_name(column.name) or is_time_name(column.group))
        and not (meaning_of(column.name) and column.name != "t")
    ]
    return sorted(named, key=lambda column: column.name.lower() != TIMESTAMP)


def _time_columns(
    columns: list[Column], chosen: Mapping[str, Column | None], parts: dict[str, Column]
) -> dict[str, Column]:
    if stamp := chosen.get(TIMESTAMP):
        return {TIMESTAMP: stamp}
    named = stamp_columns(columns)
    clocks = [column for column in named if _mostly(column, _is_clock)]
    dated = [column for column in named if column not in clocks and _mostly(column, _is_dated)]
    if not dated:
        unnamed = [
            column for column in columns if not words.OTHER_TIME.search(words.words_of(column.name[:100]))
        ]
        dated = [column for column in unnamed if column not in clocks and _mostly(column, DATE.search)]
    timed = [column for column in dated if any(map(_has_clock, column.sample))]
    if not timed:
        clocks += [column for column in columns if _mostly(column, re.compile(r"\d\d?:\d\d").match)]
        clocks += [
            each for each in named if each not in dated and re.search(r"(?i)time|zeit|ora|hour|hh", each.name)
        ]
    date = chosen.get("date", next(iter(timed or dated), None))
    time = chosen.get("time", None if timed and "date" not in chosen else next(iter(clocks), None))
    if time and time is parts.get("hour") and "minute" in parts and date:
        return {"date": date, "hour": time, "minute": parts["minute"]}
    if date:
        return {"date": date, "time": time} if time else {TIMESTAMP: date}
    if {"year", "month", "day"} <= parts.keys():
        return parts if "hour" in parts or not time else parts | {"time": time}
    # Its cells will be quoted as unreadable.
    last = time or next(
        (column for column in named if column.name.lower() in (TIMESTAMP, "time", "date")), None
    )
    return {TIMESTAMP: last} if last else {}


def _mostly(column: Column, fits: Callable[[str], object]) -> bool:
    return sum(bool(fits(cell[:80])) for cell in column.sample) >= max(1, len(column.sample) / 2)


def _is_clock(cell: str) -> bool:
    return bool(_CLOCK.match(cell)) and (not DATE.search(cell) or cell.startswith(("1899", "1900", "1970")))


def _is_dated(cell: str) -> bool:
    return bool(DATE.search(cell) or (NUMBER.fullmatch(cell) and re.match(r"\d{5}|\d\.\d+[eE]", cell)))


def _has_clock(cell: str) -> bool:
    """Whether it tells a time other than midnight, which a spreadsheet adds to a plain date."""
    if NUMBER.fullmatch(cell):
        return not re.fullmatch(r"\d{5}|\d{8}", cell)
    rest = DATE.sub("", cell, 1) if not re.match(r"\d{8}", cell) else cell[8:]
    return bool(re.search(r"\d[:.h]?\d\d", rest)) and not re.search(
        r"(?:^|[ T])0?0:00(?::00)?\b|12:00(?::00)? AM", rest
    )
