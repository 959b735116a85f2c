"""The columns that say when and where a row was measured."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pvscope.errors import InputError
from pvscope.tables.lines import normal_name, shown
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.layout import Column
from pvscope.telemetry.headers.meanings import split_unit
from pvscope.telemetry.headers.times import time_columns
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT

_LISTED_COLUMNS = 12


@dataclass(frozen=True)
class Keys:
    # "timestamp"; or "date" and "time"; or such parts as "year", "month", "day" and "hour".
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
        found = [column for column in found if column.name == name or not _has_fractions(column)]
        return chosen.get(name, min(found, key=lambda column: column.name != name, default=None))

    parts = {part: column for part, pattern in words.TIME_PARTS.items() if (column := pick(part, pattern))}
    time = time_columns(free, chosen, parts)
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


def _has_fractions(column: Column) -> bool:
    """Then it is a measurement, and no id."""
    return any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", cell) for cell in column.sample)
