"""Options for reading a telemetry table, most of which mirror the command-line option of the same name."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from pvscope.errors import InputError
from pvscope.tables.lines import quoted
from pvscope.telemetry.columns import ELECTRICAL, TIMESTAMP, UNITS, parse_unit_option, quantity_of

KEY_COLUMNS = (TIMESTAMP, "date", "time", "site", "device")
LEFT_OUT = "none"

_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "stamps": ("start", "end"), "decimal": ("point", "comma")}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+−])(\d\d?)(?::?(00|30|45))?(?::00)?", re.I)


@dataclass(frozen=True)
class ReadOptions:
    columns: Mapping[str, str] = field(default_factory=dict)  # Standard name to header, or to "none".
    units: Mapping[str, str] = field(default_factory=dict)
    date_order: str = ""
    timezone: str = ""  # For timestamps without a UTC offset.
    stamps: str = ""  # Which end of its interval a timestamp marks. Rows are moved to the middle.
    decimal: str = ""
    encoding: str = ""
    sheet: str = ""
    interval: float = 0  # In minutes, for `stamps` and for energy. 0 takes the table's usual step.
    # Set only in `Telemetry.settled`: the single site or device seen so far. Unnamed rows belong to it.
    only_site: str | None = None
    only_device: str | None = None

    def __post_init__(self) -> None:
        for name, header in self.columns.items():
            _check_name("--column", name, (*KEY_COLUMNS, *UNITS))
            if not header.strip():
                raise InputError(f'--column {name} names no column. Give its header, or "{LEFT_OUT}".')
        for name, unit in self.units.items():
            _check_name("--unit", name, tuple(UNITS))
            parse_unit_option(quantity_of(name), unit)
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in ("", *choices):
                raise InputError(
                    f"{quoted(getattr(self, name))} is no value of --{name.replace('_', '-')}. "
                    f"Give {' or '.join(choices)}."
                )
        if not 0 <= self.interval <= 1440:
            raise InputError(f"{self.interval:g} is no possible --interval. Give minutes, up to 1440.")
        if self.timezone:
            parse_timezone(self.timezone)
        try:
            b"a".decode(self.encoding or "ascii", "replace")
        except (LookupError, ValueError) as error:
            raise InputError(
                f"{quoted(self.encoding)} is no known encoding. Give --encoding one such as utf-8 or cp1252."
            ) from error


def parse_timezone(text: str) -> dt.tzinfo:
    if (offset := parse_utc_offset(text)) is not None:
        return dt.timezone(dt.timedelta(seconds=offset))
    try:
        return zoneinfo.ZoneInfo(text)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(
            f"{quoted(text)} is no time zone. Give --timezone a name such as Europe/Berlin, "
            "or an offset such as +01:00."
        ) from error


def parse_utc_offset(text: str) -> int | None:
    """Parse an offset such as "UTC+2", "-05:30" or "Z" into seconds east of Greenwich, or return None."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 14:
        return None
    return (1 if found[1] == "+" else -1) * (int(found[2]) * 3600 + int(found[3] or 0) * 60)


def _check_name(option: str, name: str, known: tuple[str, ...]) -> None:
    quantity, _, device = name.partition("/")
    if name not in known and not (quantity in ELECTRICAL and device):
        raise InputError(
            f"{quoted(name)} is none of pvscope's columns. Give {option} one of {', '.join(known)}."
        )
