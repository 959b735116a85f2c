"""Parse a column of timestamps, however they are written. Each distinct date and time is parsed once."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.arrow_columns import as_text, concat_text, factorise, matches, to_numbers
from pvscope.tables.lines import normalise_name, quoted
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.options import parse_utc_offset

NO_TIME = np.iinfo(np.int64).min  # NaT as an integer.
SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6  # In microseconds.

_FIRST_YEAR, _LAST_YEAR = 1971, 2099
_RANGE = np.array([str(_FIRST_YEAR), str(_LAST_YEAR + 1)], "datetime64[us]").astype(np.int64)
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?"
_NUMERIC = r"^\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?$"
# Patterns that rewrite times such as 1330, 13.30, 13h30 and 1 PM with colons.
_RESPELLINGS = (
    (r"^((?:19|20)\d{6})[T :_-]?(\d\d)(\d\d)(\d\d)(Z|[-+][\d:]+)?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[T :_-]?(\d\d)(\d\d)(Z|[-+][\d:]+)?$", r"\1 \2:\3\4"),
    (r"^(.{6,}[ T_]\d\d?)[.-](\d\d)[.-](\d\d)( ?[AaPp][Mm])?$", r"\1:\2:\3\4"),
    (r"^(.{6,}[ T_]\d\d?)[.h](\d\d)( ?[AaPp][Mm])?$", r"\1:\2\3"),
    (r"^(.{6,} \d\d?)( ?[AaPp][Mm])$", r"\1:00\2"),
    (r"^(\d+[-/.]\d+[-/.]\d+[ T]\d\d?)$", r"\1:00"),
    (r"^(\d+[-/.]\d+[-/.]\d+[ T]\d\d)(\d\d)$", r"\1:\2"),
)
NO_CLOCK = " 99:99"  # Marks a row without a time, so that it is not read as midnight.
_EXCEL_DAY_OF_1970 = 25_569  # Excel's serial number for 1970-01-01.

# The first three letters of each month in English, German, Italian and Spanish.
_MONTHS = (
    "jan gen ene",
    "feb",
    "mar mrz mae",
    "apr abr",
    "may mai mag",
    "jun giu",
    "jul lug",
    "aug ago",
    "sep set",
    "oct okt ott",
    "nov",
    "dec dez dic",
)
_MONTH_OF = {stem: number for number, stems in enumerate(_MONTHS, 1) for stem in stems.split()}
# Hours east of UTC, for only those abbreviations that are unambiguous worldwide.
ZONE_HOURS = {
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
}
_SUMMER_ZONES = ("DST", "CDT", "BST")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?\s*(?:([ap])\.?\s?m\b\.?)?\s*(?:(?:uhr|hr?s?)\b)?"
    r"(?:(?<=\s)[-–]\s.*\d:\d\d.*|\[.*\])?(.*)",  # The end of a range, such as 10:00 - 10:15, is ignored.
    re.I,
)
_ZONE = re.compile(
    r"\s*\(?((?:UTC|GMT)? ?[-+−][\d:]+|[A-Za-z]{1,5}\b)?\)?\s*(?:\[.*\]|\(.*\)|[A-Z]{3,5}$)?(.*)"
)


@dataclass
class Stamps:
    clock: NDArray[np.int64]  # Microseconds since 1970 on the clock that the table shows, or NO_TIME.
    offset: NDArray[np.float32]  # Seconds east of Greenwich, or NaN where the timestamp has no offset.
    is_summer: NDArray[np.bool_]  # Marked as daylight saving time.
    date_order: str = ""


@dataclass(frozen=True)
class _TimeOfDay:
    microseconds: int
    offset: int | None  # Seconds east of Greenwich.
    is_summer: bool
    rest: str  # The date or the year, where that follows the time.


def parse_stamps(cells: pa.ChunkedArray, order: str, use_sequence: bool) -> Stamps:
    """Parse timestamps, trying the fast formats first. `order` is "dmy", "mdy", "ymd", or "" to infer it.

    With `use_sequence`, an ambiguous date order may be decided by which one gives consecutive days.
    """
    rows = len(cells)
    stamps = Stamps(np.full(rows, NO_TIME), np.full(rows, np.nan, np.float32), np.zeros(rows, bool), order)
    if pa.types.is_timestamp(cells.type):
        local = pc.local_timestamp(cells) if cells.type.tz else cells
        stamps.clock[:] = _microseconds(local)
        if cells.type.tz:
            stamps.offset[:] = (stamps.clock - _microseconds(cells)) / SECOND
    else:
        text = pc.utf8_trim(as_text(cells), " \t'\"=")
        read_free_form = partial(_read_free_form, use_sequence=use_sequence)
        for read in (_read_iso, _read_iso_with_offset, _read_numbers, read_free_form):
            unparsed = np.flatnonzero(stamps.clock == NO_TIME)
            if len(unparsed):
                read(text if len(unparsed) == rows else text.take(unparsed), unparsed, stamps)
    stamps.clock[(stamps.clock < _RANGE[0]) | (stamps.clock >= _RANGE[1])] = NO_TIME
    return stamps


def combine_stamp_columns(columns: Mapping[str, pa.ChunkedArray]) -> pa.ChunkedArray:
    """Combine the columns of `KeyColumns.time`, such as a date and a time, into one of timestamps."""
    if TIMESTAMP in columns:
        return columns[TIMESTAMP]
    texts = {name: as_text(column) for name, column in columns.items()}
    if "date" in texts:
        date = _map_distinct(texts["date"], _plain_date)
    elif "day of year" in texts:
        date = _map_distinct(concat_text("-", texts["year"], texts["day of year"]), _plain_date)
    else:
        date = concat_text("-", texts["year"], texts["month"], texts["day"])
    if "time" in texts:
        return concat_text(" ", date, _time_text(texts["time"]))
    clock = [texts.get(part, "00") for part in ("hour", "minute", "second")]
    return concat_text(" ", date, concat_text(":", *clock)) if "hour" in texts else date


def _parse_time_of_day(text: str) -> _TimeOfDay | None:
    found = _CLOCK.match(text)
    if not found:
        return None
    hour, minute, second = int(found[1]), int(found[2]), int(found[3] or 0)
    if found[5] and hour <= 12:
        hour = hour % 12 + 12 * (found[5].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second > 60 or seconds > 86_400:
        return None
    microseconds = seconds * 10**6 + int((found[4] or "")[:6].ljust(6, "0"))
    suffix = _ZONE.match(found[6]) if found[6] else None
    zone = (suffix[1] or "").upper().strip() if suffix else ""
    if not suffix or not zone or zone[:3].lower() in _MONTH_OF:
        return _TimeOfDay(microseconds, None, False, found[6])
    offset = ZONE_HOURS[zone] * 3600 if zone in ZONE_HOURS else parse_utc_offset(zone)
    if offset is None and not zone.isalpha():
        return None
    return _TimeOfDay(microseconds, offset, zone in _SUMMER_ZONES, suffix[2])


def _parse_date(text: str) -> dict[str, int]:
    """Map each order in which the text is a valid date to its day since 1970. The key "" means any order."""
    numbers = re.findall(r"[0-9]+", text[:60])
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        # The last month name counts, as "mar" is also Tuesday in Spanish and Italian.
        months = [
            _MONTH_OF[word[:3]]
            for word in re.findall("[a-z]+", normalise_name(text))
            if word[:3] in _MONTH_OF
        ]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        orders = {"": (year, str(months[-1]), day)} if months else {}
    elif len(numbers) != 3:
        orders = {}
    elif len(numbers[0]) == 4:
        orders = {"": (numbers[0], numbers[1], numbers[2])}
    else:
        first, second, third = numbers
        orders = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    return {order: day for order, parts in orders.items() if (day := _epoch_day(*parts)) is not None}


def _infer_date_order(texts: Sequence[str], candidates: Sequence[dict[str, int]], use_sequence: bool) -> str:
    """Infer the order of day, month and year from distinct dates, or return "" if it makes no difference."""
    ambiguous = [
        (text, each) for text, each in zip(texts, candidates, strict=True) if each and "" not in each
    ]
    if not ambiguous:
        return ""
    counts = {order: sum(order in each for _, each in ambiguous) for order in ("dmy", "mdy", "ymd")}
    orders = [order for order, count in counts.items() if count == max(counts.values())]
    against = [text for text, each in ambiguous if orders[0] not in each and each.keys() & {"dmy", "mdy"}]
    if against and orders[0] != "ymd":
        other = next(text for text, each in ambiguous if orders[0] in each and len(each.keys() - {"ymd"}) < 2)
        raise InputError(
            f"Some dates have the day first and others the month, such as {quoted(other)} and "
            f"{quoted(against[0])}. Export the table again, or give --date-order to skip the rows in the "
            "other order."
        )
    # Dates written with dots have the day first.
    if len(orders) == 1 or (orders[0] == "dmy" and all("." in text for text, _ in ambiguous)):
        return orders[0]
    days = {order: sorted({each[order] for _, each in ambiguous if order in each}) for order in orders}
    differing = [text for text, each in ambiguous if len({each.get(order) for order in orders}) > 1]
    if not differing:
        return ""
    runs = {order: sum(later - day == 1 for day, later in pairwise(each)) for order, each in days.items()}
    best, second = sorted(runs, key=runs.__getitem__, reverse=True)[:2]
    if use_sequence and runs[best] > 2 * runs[second]:
        return best
    choices = " or ".join(f"--date-order {order}" for order in orders)
    raise InputError(f"The date {quoted(differing[0])} may have the day or the month first. Give {choices}.")


def _microseconds(times: pa.ChunkedArray) -> NDArray[np.int64]:
    return np.asarray(
        times.cast(pa.timestamp("us", times.type.tz), safe=False).cast(pa.int64()).fill_null(NO_TIME)
    )


def _read_iso(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps) -> None:
    fits = matches(text, _ISO + "$")
    try:
        stamps.clock[rows[fits]] = _microseconds(text.filter(fits).cast(pa.timestamp("us")))
    except pa.ArrowInvalid:  # For a time such as 24:00, which the free-form parser reads.
        return


def _read_iso_with_offset(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps) -> None:
    fits = matches(text, _ISO + r"(?:Z|[-+](?:0\d|1[0-4]):?(?:00|30|45))$")
    text = text.filter(fits)
    try:
        utc = _microseconds(text.cast(pa.timestamp("us", "UTC")))
    except pa.ArrowInvalid:
        return
    ends, which = factorise(pc.replace_substring_regex(pc.utf8_slice_codeunits(text, -6), ".*Z$", "Z"))
    offsets = np.array([parse_utc_offset(re.sub(r"^\d", "", end)) or 0 for end in ends], np.int64)[which]
    stamps.clock[rows[fits]], stamps.offset[rows[fits]] = utc + offsets * SECOND, offsets


def _read_numbers(text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps) -> None:
    """Read Excel's serial days, and Unix times in s, ms, µs or ns. From 1979 to 2096 these do not overlap."""
    fits = matches(text, _NUMERIC)
    if not fits.any():
        return
    values = to_numbers(pc.replace_substring(text.filter(fits), ",", "."), "point").values
    rows = rows[fits]
    is_excel = (values > 29_000) & (values < 73_000)
    stamps.clock[rows[is_excel]] = (
        np.round((values[is_excel] - _EXCEL_DAY_OF_1970) * 86_400).astype(int) * SECOND
    )
    for per_second in (1, 1e3, 1e6, 1e9):
        is_epoch = (values > 3e8 * per_second) & (values < 4e9 * per_second)
        stamps.clock[rows[is_epoch]] = np.round(values[is_epoch] * (SECOND / per_second))
        stamps.offset[rows[is_epoch]] = 0


def _read_free_form(
    text: pa.ChunkedArray, rows: NDArray[np.intp], stamps: Stamps, use_sequence: bool
) -> None:
    if matches(text, "[\xa0\u202f]").any():
        text = pc.replace_substring_regex(text, "[\xa0\u202f]", " ")
    if (~matches(text, r"\d:\d\d?(?:\D|$)") & matches(text, r"^.{8,40}$") & matches(text, r"\d\d")).any():
        text = reduce(lambda each, pair: pc.replace_substring_regex(each, *pair), _RESPELLINGS, text)
    # The first colon is the time's, and the one or two digits before it are the hour.
    marked = pc.replace_substring_regex(text, r"(\d?\d:\d)", "\x1f\\1", max_replacements=1)
    halves = pc.split_pattern(concat_text("", marked, "\x1f"), "\x1f", max_splits=2)
    times, time_of_row = factorise(pc.list_element(halves, 1))
    clocks = [_parse_time_of_day(time or "0:00") for time in times]
    dates = pc.list_element(halves, 0)
    if any(clock and clock.rest for clock in clocks):
        rests = pa.array([clock.rest if clock else "" for clock in clocks], dates.type)
        dates = concat_text(" ", dates, rests.take(time_of_row))
    texts, date_of_row = factorise(dates)
    candidates = [_parse_date(each) for each in texts]
    stamps.date_order = stamps.date_order or _infer_date_order(
        [each.strip() for each in texts], candidates, use_sequence and len(times) > 1
    )
    days = np.array(
        [each.get("", each.get(stamps.date_order or next(iter(each), ""), -1)) for each in candidates]
    )
    within = np.array([clock.microseconds if clock else -1 for clock in clocks])[time_of_row]
    days = days[date_of_row]
    stamps.clock[rows] = np.where((days >= 0) & (within >= 0), days * DAY + within, NO_TIME)
    stamps.offset[rows] = np.array([clock and clock.offset for clock in clocks], float)[time_of_row]
    stamps.is_summer[rows] = np.array([bool(clock and clock.is_summer) for clock in clocks])[time_of_row]


def _map_distinct(column: pa.ChunkedArray, convert: Callable[[str], str]) -> pa.ChunkedArray:
    texts, which = factorise(column)
    return pa.chunked_array([pa.array(map(convert, texts), pa.string()).take(which)])


def _plain_date(text: str) -> str:
    """Convert an Excel serial day or a year and day of year to ISO 8601, and cut the time off other dates."""
    if re.fullmatch(r"\d{5}", text):
        return str(np.datetime64(int(text) - _EXCEL_DAY_OF_1970, "D"))
    if found := re.fullmatch(r"(\d{4})-(\d{1,3})", text):
        return str(np.datetime64(f"{int(found[1]):04}-01-01") + int(found[2]) - 1)
    return re.sub(r"[ T]\d\d?:\d\d.*", "", text)


def _time_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Write times with colons. They may come as 1330, 13.30, 13.5, a whole hour, or a fraction of a day."""
    texts = factorise(column)[0]
    numbers = {
        text: float(text.replace(",", "."))
        for text in texts
        if re.fullmatch(r"\d{1,6}(?:[.,]\d+)?(?:[eE]-\d+)?", text)
    }
    greatest = max(numbers.values(), default=0)
    are_whole = all(text.isdigit() for text in numbers)
    has_minutes = all(re.fullmatch(r"\d\d?[.,][0-5]\d", text) for text in numbers)

    def convert(text: str) -> str:
        if text not in numbers:
            return re.sub(r"^\d{4}-\d\d-\d\d[ T]", "", text) if re.search(r"\d", text) else text + NO_CLOCK
        if are_whole and (greatest > 24 or len(text) > 2):
            digits = text.zfill(6 if greatest > 2400 or len(text) > 4 else 4)
            return ":".join(re.findall("..", digits))
        if has_minutes and greatest > 1:
            return re.sub("[.,]", ":", text)
        seconds = round(numbers[text] * (86_400 if greatest <= 1 and not are_whole else 3600))
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    return _map_distinct(column, convert)


def _epoch_day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        date = dt.date(number, int(month), int(day))
    except ValueError:
        return None
    return (date - dt.date(1970, 1, 1)).days if _FIRST_YEAR <= number <= _LAST_YEAR else None
