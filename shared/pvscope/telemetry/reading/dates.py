"""One date or time of day as people write it, and whether a table's dates put the day or the month first."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pvscope.errors import InputError
from pvscope.tables.lines import normal_name, shown
from pvscope.telemetry.options import offset_seconds

FIRST_YEAR, LAST_YEAR = 1971, 2099
EXCEL_DAY_OF_1970 = 25_569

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
# Only those that mean one thing the world over.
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
_SUMMER = ("DST", "CDT", "BST")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d+))?)?\s*(?:([ap])\.?\s?m\b\.?)?\s*(?:(?:uhr|hr?s?)\b)?"
    r"(?:(?<=\s)[-–]\s.*\d:\d\d.*|\[.*\])?(.*)",  # The end of a range, such as 10:00 - 10:15, is passed over.
    re.I,
)
_ZONE = re.compile(
    r"\s*\(?((?:UTC|GMT)? ?[-+−][\d:]+|[A-Za-z]{1,5}\b)?\)?\s*(?:\[.*\]|\(.*\)|[A-Z]{3,5}$)?(.*)"
)


@dataclass(frozen=True)
class Clock:
    microseconds: int
    offset: int | None  # Seconds east of Greenwich.
    is_summer: bool
    rest: str  # The date, or its year, where that stands behind the time.


def read_clock(text: str) -> Clock | None:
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
    behind = _ZONE.match(found[6]) if found[6] else None
    if not behind or not behind[1]:
        return Clock(microseconds, None, False, found[6])
    zone = behind[1].upper().strip()
    if zone[:3].lower() in _MONTH_OF:
        return Clock(microseconds, None, False, found[6])
    offset = ZONE_HOURS[zone] * 3600 if zone in ZONE_HOURS else offset_seconds(zone)
    if offset is None and not zone.isalpha():
        return None
    return Clock(microseconds, offset, zone in _SUMMER, behind[2])


def readings_of(text: str) -> dict[str, int]:
    """The day since 1970 that the text means in each order in which it is a date. "" stands for any order."""
    numbers = re.findall(r"[0-9]+", text[:60])
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2:
        # The last, as Tuesday is "mar" in Spanish and Italian.
        months = [
            _MONTH_OF[word[:3]] for word in re.findall("[a-z]+", normal_name(text)) if word[:3] in _MONTH_OF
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
    return {order: day for order, parts in orders.items() if (day := _day(*parts)) is not None}


def date_order(texts: Sequence[str], readings: Sequence[dict[str, int]], by_steps: bool) -> str:
    """The order of distinct dates, or "" if it makes no difference."""
    open_ones = [(text, each) for text, each in zip(texts, readings, strict=True) if each and "" not in each]
    if not open_ones:
        return ""
    counts = {order: sum(order in each for _, each in open_ones) for order in ("dmy", "mdy", "ymd")}
    orders = [order for order, count in counts.items() if count == max(counts.values())]
    against = [text for text, each in open_ones if orders[0] not in each and each.keys() & {"dmy", "mdy"}]
    if against and orders[0] != "ymd":
        other = next(text for text, each in open_ones if orders[0] in each and len(each.keys() - {"ymd"}) < 2)
        raise InputError(
            f"Some dates have the day first and others the month, such as {shown(other)} and "
            f"{shown(against[0])}. Export the table again, or give --date-order to skip the rows in the "
            "other order."
        )
    if len(orders) == 1 or (orders[0] == "dmy" and all("." in text for text, _ in open_ones)):
        return orders[0]
    days = {order: sorted({each[order] for _, each in open_ones if order in each}) for order in orders}
    differing = [text for text, each in open_ones if len({each.get(order) for order in orders}) > 1]
    if not differing:
        return ""
    runs = {order: sum(later - day == 1 for day, later in pairwise(each)) for order, each in days.items()}
    best, second = sorted(runs, key=runs.__getitem__, reverse=True)[:2]
    if by_steps and runs[best] > 2 * runs[second]:
        return best
    choices = " or ".join(f"--date-order {order}" for order in orders)
    raise InputError(f"The date {shown(differing[0])} may have the day or the month first. Give {choices}.")


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        date = dt.date(number, int(month), int(day))
    except ValueError:
        return None
    return (date - dt.date(1970, 1, 1)).days if FIRST_YEAR <= number <= LAST_YEAR else None
