"""Which columns hold a row's date and time, going by their names and their first cells."""

import re
from collections.abc import Callable, Mapping

from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.layout import DATE, NUMBER, Column, is_time_name
from pvscope.telemetry.headers.meanings import meaning_of

_CLOCK = re.compile(r"(?:(?:1899-12-3.|1900-01-01|1970-01-01)[ T])?\d\d?(?:[:.h]\d\d| ?[AaPp]\.?[Mm])")
# A date that starts its cell, or follows a weekday or a time. One within a file's name is no stamp.
_STAMP = re.compile(rf"(?:[^\W\d_]+[,.]? |\d\d?:\d\d\S* )?(?=(?:{DATE.pattern}))(?!.*\.[A-Za-z]{{3,4}}$)")
_MIDNIGHT = re.compile(r"(?:^|[ T])0?0:00(?::00)?(?![:\d])|12:00(?::00)? AM")


def stamp_columns(columns: list[Column]) -> list[Column]:
    """Those that are named as a time, the likeliest first."""
    named = [column for column in columns if is_time_name(column.name) or is_time_name(column.group)]
    named = [column for column in named if column.name == "t" or not meaning_of(column.name)]
    return sorted(named, key=lambda column: column.name.lower() != TIMESTAMP)


def time_columns(
    columns: list[Column], chosen: Mapping[str, Column | None], parts: dict[str, Column]
) -> dict[str, Column]:
    """`chosen` is what the user has named, and `parts` are the columns named year, month, hour and so on."""
    if stamp := chosen.get(TIMESTAMP):
        return {TIMESTAMP: stamp}
    named = stamp_columns(columns)
    others = [each for each in columns if not words.OTHER_TIME.search(words.words_of(each.name[:100]))]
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


def is_dated(cell: str) -> bool:
    is_count = NUMBER.fullmatch(cell) and re.match(r"\d{5}|\d\.\d+[eE]\+?\d", cell)
    return bool(is_count or (DATE.search(cell) and not _is_clock(cell)))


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
