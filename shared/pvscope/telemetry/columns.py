"""The standard columns of telemetry, named as in pvlib, and the units that can be converted to theirs."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from pvscope.errors import InputError
from pvscope.tables.lines import quoted

TIMESTAMP = "timestamp"

UNITS = {
    "poa_global": "W/m²",
    "poa_rear": "W/m²",
    "temp_air": "°C",
    "temp_module": "°C",
    "wind_speed": "m/s",
    "power_dc": "W",
    "power_ac": "W",
    "current_dc": "A",
}
WEATHER = ("poa_global", "poa_rear", "temp_air", "wind_speed")
# These may also come for each inverter or string, as in "power_ac/Inverter 1".
ELECTRICAL = ("power_dc", "power_ac", "current_dc")

# The estimate of module temperature and its 90 % interval, in °C.
ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH = "temp_module_estimated", "temp_module_low", "temp_module_high"

COUNTER_SUFFIX = " counter"  # After a unit of energy, it says that the values are cumulative.
NO_UNIT_NOTE = "; no unit stated"  # Ends the note on a column whose unit is only assumed.

_PER_M2 = r"(?:/?(?:m2|qm|mq|sqm)|m-2)"
_DEGREES = r"(?:°|deg(?:rees?)?|grad[io]?s?|[^\x00-\x7f]{1,2}|[?o*])?"  # Also a wrongly decoded "°".


@dataclass(frozen=True)
class Unit:
    symbol: str
    base: str  # The standard unit of the same quantity, which is value × factor + offset.
    spellings: str  # A regular expression for the normalised, lower-case text.
    factor: float = 1
    offset: float = 0
    is_energy: bool = False  # The factor then gives the standard unit times hours.


# Stands for all units of quantities that pvscope does not use, such as volts.
OTHER_UNIT = Unit(
    "",
    "",
    r"%|pct|[mk]?v(?:olts?|dc|ac)?|[km]?va(?:rh?|h)?|hz|°|deg(?:rees)?|[mk]?ohms?|bft|beaufort|k?lu?x|[hk]pa|mbar"
    r"|mm|k?wh?/k?wp|k?wp|p\.?u\.?|[ck]?m|[µμu]mol.*|btu.*|.*/(?:d|day|cm2)|€|eur|\$|kg|ah",
)
_KNOWN_UNITS = (
    Unit("°C", "°C", rf"{_DEGREES}(?:c|celsius|centigrad\w+)"),
    Unit("°F", "°C", rf"{_DEGREES}(?:f|fahrenheit)", 5 / 9, -160 / 9),
    Unit("K", "°C", rf"{_DEGREES}(?:k|kelvin)", 1, -273.15),
    Unit("m/s", "m/s", r"m/?s(?:ec|ek)?|ms-1|mps|met(?:er|re)s?/s(?:ec(?:ond)?)?"),
    Unit("km/h", "m/s", r"km/?hr?|km?ph|kmh-1", 1 / 3.6),
    Unit("mph", "m/s", r"mph|mi(?:les)?/h(?:r|our)?", 0.44704),
    Unit("knots", "m/s", r"kn|kts?|knots?|knoten|nodi|nudos", 1852 / 3600),
    Unit("ft/s", "m/s", r"ft/s|fps", 0.3048),
    Unit("W/m²", "W/m²", rf"w(?:atts?)?(?:{_PER_M2}|/m\W{{0,2}}|/met(?:er|re)2)"),
    Unit("kW/m²", "W/m²", rf"kw(?:{_PER_M2}|/m\W{{0,2}})", 1e3),
    Unit("Wh/m²", "W/m²", rf"wh{_PER_M2}", is_energy=True),
    Unit("kWh/m²", "W/m²", rf"kwh{_PER_M2}", 1e3, is_energy=True),
    Unit("J/m²", "W/m²", rf"j{_PER_M2}", 1 / 3600, is_energy=True),
    Unit("kJ/m²", "W/m²", rf"kj{_PER_M2}", 1 / 3.6, is_energy=True),
    Unit("MJ/m²", "W/m²", rf"mj{_PER_M2}", 1e3 / 3.6, is_energy=True),
    Unit("W", "W", r"w(?:atts?|ac|dc)?"),
    Unit("kW", "W", r"(?:kw|kilowatts?)(?:ac|dc)?", 1e3),
    Unit("MW", "W", r"(?:mw|megawatts?)(?:ac|dc)?", 1e6),
    Unit("mW", "W", r"milliwatts?", 1e-3),
    Unit("Wh", "W", r"wh", is_energy=True),
    Unit("kWh", "W", r"kwh", 1e3, is_energy=True),
    Unit("MWh", "W", r"mwh", 1e6, is_energy=True),
    Unit("A", "A", r"a|amps?|amperes?|adc"),
    Unit("mA", "A", r"ma", 1e-3),
)
BY_SYMBOL = {unit.symbol: unit for unit in _KNOWN_UNITS}
_PATTERNS = [(re.compile(unit.spellings), unit) for unit in (*_KNOWN_UNITS, OTHER_UNIT)]


def device_column(quantity: str, device: str) -> str:
    return f"{quantity}/{device}"


def quantity_of(column: str) -> str:
    return column.partition("/")[0]


def devices_with(quantity: str, columns: Iterable[str]) -> dict[str, str]:
    """Map each inverter or string that has the quantity to its column."""
    return {column.partition("/")[2]: column for column in columns if column.startswith(f"{quantity}/")}


def parse_unit(text: str) -> Unit | None:
    """Return the unit that the whole text spells, or None."""
    text = text.strip("[](){} ")
    if text in BY_SYMBOL:
        return BY_SYMBOL[text]
    folded = unicodedata.normalize("NFKC", text.replace("Â", "")).lower().replace("−", "-")
    folded = re.sub(r"[\s_^·]|\*\*", "", re.sub(r"[ _]per[ _]", "/", folded))
    return next((unit for pattern, unit in _PATTERNS if pattern.fullmatch(folded)), None)


def parse_unit_option(quantity: str, text: str) -> tuple[Unit, bool]:
    """Parse a value of --unit into the unit, and whether the column is a cumulative counter."""
    unit = parse_unit(text.removesuffix(COUNTER_SUFFIX))
    if unit is None or unit.base != UNITS[quantity] or (text.endswith(COUNTER_SUFFIX) and not unit.is_energy):
        choices = ", ".join(each.symbol for each in _KNOWN_UNITS if each.base == UNITS[quantity])
        raise InputError(f"{quoted(text)} is no unit of {quantity}. Give --unit one of {choices}.")
    return unit, text.endswith(COUNTER_SUFFIX)
