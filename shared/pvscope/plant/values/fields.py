"""What a row of a table, or an item of a YAML list, says of one module."""

import re
from collections.abc import Mapping

from pvscope.plant.draft import MAX_MODULES
from pvscope.plant.layout import Listed
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import POSITION, place_name
from pvscope.plant.values.keys import MEASURES
from pvscope.plant.values.quantities import Unit, measured, split_amount, whole_number
from pvscope.plant.where import Where

# What people write into a cell that they have no value for.
NO_VALUE = frozenset(("", "-", "--", "–", "—", "?", "n/a", "N/A", "#N/A", "NA", "NaN", "nan", "null", "NULL"))
_COORDINATES = ("latitude", "longitude", "x", "y")
_COORDINATE_SET, _NOWHERE = frozenset(_COORDINATES), (None,) * 4
_EXPORTED_AS_FLOAT = re.compile(r"(\d+)[.,]00?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\1\d{3})+")


def read_listed(
    texts: Mapping[str, str], kind: ModuleType | None, where: Where, units: Mapping[str, Unit]
) -> Listed:
    """`texts` has no empty values."""
    position, serial = texts.get("position"), texts.get("serial", "")
    latitude, longitude, x, y = (
        _NOWHERE
        if _COORDINATE_SET.isdisjoint(texts)
        else [
            _coordinate(name, texts[name], where, units) if name in texts else None for name in _COORDINATES
        ]
    )
    if latitude == 0 == longitude:  # What a receiver without a fix writes.
        latitude = longitude = None
    return Listed(
        read_position(position, where) if position else None,
        as_typed(serial),
        texts.get("id", ""),
        kind,
        latitude,
        longitude,
        x,
        y,
        where,
    )


def read_position(text: str, where: Where) -> int:
    if len(text) < 7 and text.isascii() and text.isdigit():
        return int(text)
    name = place_name(text, POSITION) if text[0].isalpha() else ()
    return whole_number(
        name[0] if len(name) == 1 and name[0].isdigit() else text, "position", 0, MAX_MODULES, where
    )


def read_count(text: str, what: str, where: Where) -> int:
    readings, unit = split_amount(text)
    if readings and not unit and readings[-1] > MAX_MODULES:
        raise where.past_limit(
            f"{text[:20]} {what} are past the fixed limit of {MAX_MODULES:,}. "
            "Split the plant into several sites."
        )
    return whole_number(text, f"number of {what}", 1, MAX_MODULES, where)


def as_typed(serial: str) -> str:
    """Undoes what a spreadsheet's number format does to a serial of digits, where no digit is lost."""
    if serial.isalnum():
        return serial
    if found := _EXPORTED_AS_FLOAT.fullmatch(serial):
        return found[1] if len(found[1]) > 5 else serial
    return re.sub(r"\D", "", serial) if _GROUPED.fullmatch(serial) else serial.removeprefix("'")


def _coordinate(name: str, text: str, where: Where, units: Mapping[str, Unit]) -> float:
    measure, unit = MEASURES[name], units.get(name, ())
    try:
        value = float(text.replace(",", "."))
        # On a plan, 1,234 with a comma is in doubt, and `measured` says so.
        in_doubt = name in "xy" and text[-4:-3] == ","
        if measure.low <= value <= measure.high and not in_doubt and "_" not in text:
            return value * measure.units["".join(unit)] if unit else value
    except ValueError:
        pass
    return measured(text, measure, where, unit)
