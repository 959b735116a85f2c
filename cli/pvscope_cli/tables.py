"""The options for reading telemetry, and telling a person how a table was read."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError
from pvscope.wording import ALARM_TITLES, counted

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.telemetry_pb2 import Alarm, TableReading

_MOST_LISTED = 12

_table = partial(typer.Option, rich_help_panel="Tables (where a file does not tell)", show_default=False)


def table_options(
    column: Annotated[
        list[str] | None, _table(metavar="NAME=HEADER", help="Such as temp_air='Tamb 2', or wind_speed=none.")
    ] = None,
    unit: Annotated[list[str] | None, _table(metavar="NAME=UNIT", help="Such as temp_air=F.")] = None,
    date_order: Annotated[str, _table(metavar="dmy|mdy|ymd", help="Whether day or month comes first.")] = "",
    timezone: Annotated[str, _table(metavar="ZONE", help="Such as Europe/Berlin or +01:00.")] = "",
    stamps: Annotated[str, _table(metavar="start|end", help="Which end of its interval a stamp marks.")] = "",
    interval: Annotated[float, _table(metavar="MINUTES", help="That interval's length.")] = 0,
    decimal: Annotated[str, _table(metavar="point|comma", help="The decimal mark.")] = "",
    encoding: Annotated[str, _table(metavar="NAME", help="Such as cp1252.")] = "",
    sheet: Annotated[str, _table(metavar="NAME", help="A workbook's sheet.")] = "",
) -> "ReadOptions":
    from pvscope.storage.paths import printable
    from pvscope.telemetry.options import ReadOptions

    try:
        return ReadOptions(
            columns=_pairs("--column", list(map(printable, column or []))),
            units=_pairs("--unit", list(map(printable, unit or []))),
            date_order=date_order.lower(),
            timezone=timezone,
            stamps=stamps.lower(),
            interval=interval,
            decimal=decimal.lower(),
            encoding=encoding,
            sheet=printable(sheet),
        )
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None


def reading_lines(file: str, reading: "TableReading") -> Iterator[str]:
    sites = f" of {_some(list(reading.sites))}" if len(reading.sites) > 1 else ""
    yield f"{file}: {counted(reading.rows, 'row')}{sites}, read as"
    for use in reading.mapping[:_MOST_LISTED]:
        unit, note = f" in {use.unit}" if use.unit else "", f" ({use.note})" if use.note else ""
        yield f"  {use.name:<12} from '{use.source}'{unit}{note}"
    if len(reading.mapping) > _MOST_LISTED:
        yield f"  and {counted(len(reading.mapping) - _MOST_LISTED, 'more column')}"
    yield from (f"  {note}" for note in reading.notes)


def alarm_line(alarm: "Alarm") -> str:
    period = f"{alarm.start} to {alarm.end}" if alarm.end else f"Since {alarm.start}"
    return f"  {period}: {ALARM_TITLES.get(alarm.kind, alarm.kind)}. {alarm.text}"


def _some(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _MOST_LISTED else counted(len(names), "site")


def _pairs(option: str, texts: list[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise InputError(f"{option} cannot read {wrong[0]!r}. Write it as NAME=VALUE.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}
