"""A column of time stamps as numbers. Each distinct date and time of day is parsed once."""

import re
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.tables.numbers import to_numbers
from pvscope.tables.texts import as_text, distinct, joined, matches
from pvscope.telemetry.options import offset_seconds
from pvscope.telemetry.reading.dates import (
    EXCEL_DAY_OF_1970,
    FIRST_YEAR,
    LAST_YEAR,
    date_order,
    read_clock,
    readings_of,
)

NO_TIME = np.iinfo(np.int64).min  # NaT as a number.
SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6

_RANGE = np.array([str(FIRST_YEAR), str(LAST_YEAR + 1)], "datetime64[us]").astype(np.int64)
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_NUMERIC = r"^\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?$"
# Other ways to write the time, and the usual one.
_RESPELLINGS = (
    (r"^((?:19|20)\d{6})[T :_-]?(\d\d)(\d\d)(\d\d)(Z|[-+][\d:]+)?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T :_-]?(\d\d)(\d\d)(Z|[-+][\d:]+)?$", r"\1 \2:\3\4"),
    (r"^(.{6,}[ T_]\d\d?)[.-](\d\d)[.-](\d\d)( ?[AaPp][Mm])?$", r"\1:\2:\3\4"),
    (r"^(.{6,}[ T_]\d\d?)[.h](\d\d)( ?[AaPp][Mm])?$", r"\1:\2\3"),
    (r"^(.{6,} \d\d?)( ?[AaPp][Mm])$", r"\1:00\2"),
    (r"^(\d+[-/.]\d+[-/.]\d+[ T]\d\d?)$", r"\1:00"),
    (r"^(\d+[-/.]\d+[-/.]\d+[ T]\d\d)(\d\d)$", r"\1:\2"),
)


@dataclass
class Stamps:
    clock: NDArray[np.int64]  # Microseconds since 1970 on the clock that the table shows, or NO_TIME.
    offset: NDArray[np.float32]  # Seconds east of Greenwich, or NaN where the stamp tells none.
    is_summer: NDArray[np.bool_]  # Marked as daylight saving time.
    date_order: str = ""


def read_stamps(cells: pa.ChunkedArray, order: str, by_steps: bool) -> Stamps:
    rows = len(cells)
    stamps = Stamps(np.full(rows, NO_TIME), np.full(rows, np.nan, np.float32), np.zeros(rows, bool), order)
    if pa.types.is_timestamp(cells.type):
        local = pc.local_timestamp(cells) if cells.type.tz else cells
        stamps.clock[:] = _microseconds(local)
        if cells.type.tz:
            stamps.offset[:] = (stamps.clock - _microseconds(cells)) / SECOND
    else:
        text = pc.utf8_trim(as_text(cells), " \t'\"=")
        for read in (_read_iso, _read_iso_with_offset, _read_numbers, _read_spelled):
            left = np.flatnonzero(stamps.clock == NO_TIME)
            if len(left):
                read(text if len(left) == rows else text.take(left), left, stamps, by_steps)
    stamps.clock[(stamps.clock < _RANGE[0]) | (stamps.clock >= _RANGE[1])] = NO_TIME
    return stamps


def _microseconds(times: pa.ChunkedArray) -> NDArray[np.int64]:
    return np.asarray(
        times.cast(pa.timestamp("us", times.type.tz), safe=False).cast(pa.int64()).fill_null(NO_TIME)
    )


def _read_iso(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps, _: bool) -> None:
    fits = matches(text, _ISO + "$")
    try:
        stamps.clock[rows[fits]] = _microseconds(text.filter(fits).cast(pa.timestamp("us")))
    except pa.ArrowInvalid:  # Such as 24:00, which the slower way reads.
        return


def _read_iso_with_offset(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps, _: bool) -> None:
    fits = matches(text, _ISO + r"(?:Z|[-+](?:0\d|1[0-4]):?(?:00|30|45))$")
    text = text.filter(fits)
    try:
        utc = _microseconds(text.cast(pa.timestamp("us", "UTC")))
    except pa.ArrowInvalid:
        return
    ends, which = distinct(pc.replace_substring_regex(pc.utf8_slice_codeunits(text, -6), ".*Z$", "Z"))
    offsets = np.array([offset_seconds(re.sub(r"^\d", "", end)) or 0 for end in ends], np.int64)[which]
    stamps.clock[rows[fits]], stamps.offset[rows[fits]] = utc + offsets * SECOND, offsets


def _read_numbers(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps, _: bool) -> None:
    """Excel's days since 1900, and seconds since 1970 or their thousandths. Their ranges do not overlap."""
    fits = matches(text, _NUMERIC)
    if not fits.any():
        return
    values = to_numbers(pc.replace_substring(text.filter(fits), ",", "."), "point").values
    rows = rows[fits]
    is_excel = (values > 29_000) & (values < 73_000)
    stamps.clock[rows[is_excel]] = (
        np.round((values[is_excel] - EXCEL_DAY_OF_1970) * 86_400).astype(int) * SECOND
    )
    for per_second in (1, 1e3, 1e6, 1e9):
        is_epoch = (values > 3e8 * per_second) & (values < 4e9 * per_second)
        stamps.clock[rows[is_epoch]] = np.round(values[is_epoch] * (SECOND / per_second))
        stamps.offset[rows[is_epoch]] = 0


def _read_spelled(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps, by_steps: bool) -> None:
    text = (
        pc.replace_substring_regex(text, "[\xa0\u202f]", " ") if matches(text, "[\xa0\u202f]").any() else text
    )
    if (~matches(text, r"\d:\d\d?(?:\D|$)") & matches(text, r"^.{8,40}$") & matches(text, r"\d\d")).any():
        text = reduce(lambda each, pair: pc.replace_substring_regex(each, *pair), _RESPELLINGS, text)
    # The first colon is the time's, and the one or two digits before it are the hour.
    marked = pc.replace_substring_regex(text, r"(\d?\d:\d)", "\x1f\\1", max_replacements=1)
    halves = pc.split_pattern(joined("", marked, "\x1f"), "\x1f", max_splits=2)
    times, time_of_row = distinct(pc.list_element(halves, 1))
    clocks = [read_clock(time or "0:00") for time in times]
    dates = pc.list_element(halves, 0)
    if any(clock and clock.rest for clock in clocks):
        rests = pa.array([clock.rest if clock else "" for clock in clocks], dates.type)
        dates = joined(" ", dates, rests.take(time_of_row))
    texts, date_of_row = distinct(dates)
    readings = [readings_of(each) for each in texts]
    stamps.date_order = stamps.date_order or date_order(
        [each.strip() for each in texts], readings, by_steps and len(times) > 1
    )
    days = np.array(
        [each.get("", each.get(stamps.date_order or next(iter(each), ""), -1)) for each in readings]
    )
    within = np.array([clock.microseconds if clock else -1 for clock in clocks])[time_of_row]
    days = days[date_of_row]
    stamps.clock[rows] = np.where((days >= 0) & (within >= 0), days * DAY + within, NO_TIME)
    stamps.offset[rows] = np.array([clock and clock.offset for clock in clocks], float)[time_of_row]
    stamps.is_summer[rows] = np.array([bool(clock and clock.is_summer) for clock in clocks])[time_of_row]
