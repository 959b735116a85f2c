"""Parses numbers and amounts of money as people type them, and checks that they are plausible.

A number may have a unit, a decimal comma or thousands separators, so "1,450" can be read in two ways. The
plausible range decides: it is 1450 as a yield, and 1.45 as a current. If both readings fit, it is refused.
"""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS
from pvscope.plant.builder import MAX_MODULES
from pvscope.plant.model import DEFAULT_REPAIR
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import POSITION, fold_text, is_number, normalise_name
from pvscope.plant.where import Where, quoted

Unit = tuple[str, ...]  # The words and signs of a unit, such as ("eur", "kwh").


@dataclass(frozen=True)
class Quantity:
    """A kind of value, with its plausible range in pvscope's unit, and a remedy for error messages."""

    what: str
    units: Mapping[str, float]
    """The conversion factor for each unit, which is spelt as its `unit_words` joined together."""
    low: float
    high: float
    remedy: str
    unitless_factors: tuple[float, ...] = (1,)
    """The factors to try for a number without a unit. The range must rule out all but one."""


class MoneyUnit(NamedTuple):
    currency: str = ""
    factor: float = 1  # Converts cents, or a price per MWh, to whole currency units per kWh.


_WATTS = {"w": 1, "wp": 1, "watt": 1, "watts": 1, "kw": 1e3, "kwp": 1e3, "mw": 1e6, "mwp": 1e6}
_VOLTS, _AMPERES = {"v": 1, "volt": 1, "volts": 1}, {"a": 1, "amps": 1, "ma": 1e-3}
_DEGREES = {"deg": 1, "degrees": 1, "dd": 1}
_PER_YEAR = ("", "a", "y", "yr", "year", "jahr", "anno", "pa")
_YIELD_UNITS = ("kwhkwp", "kwhkw", "whwp", "mwhmwp", "h", "hours")
_VOLTAGE = Quantity("voltage of a module", _VOLTS, 5, 300, "Copy it from the datasheet, as in 32.4 V.")
_CURRENT = Quantity("current of a module", _AMPERES, 0.3, 30, "Copy it from the datasheet, as in 9.1 A.")
_ON_PLAN = Quantity("coordinate on a plan", {"m": 1, "px": 1}, -1e9, 1e9, "Write a number, such as 12.5.")
REPAIR_COST = Quantity("repair cost", {}, 0, 1e9, "Give the cost for one module, such as 180 EUR.")
# The quantity that each key of the plant file takes.
QUANTITIES = {
    "plant_power": Quantity(
        "power of a plant", _WATTS, 20, 2e10, "Write it with its unit, such as 141.6 kWp.", ()
    ),
    "yield": Quantity(
        "yearly yield for each kWp",
        {unit + year: 1 for unit in _YIELD_UNITS for year in _PER_YEAR} | {"kwhkwpday": 365, "kwhkwpd": 365},
        200,
        3200,
        "Divide the plant's kWh a year by its kWp, and write it like 1450 kWh/kWp.",
    ),
    "rated_power": Quantity(
        "rated power of a module",
        _WATTS,
        20,
        1000,
        "Give one module's power in watts, such as 295 W. The whole plant's goes under plant_power.",
    ),
    "gamma_pmp": Quantity(
        "temperature coefficient of power",
        {"%": 0.01, "%k": 0.01, "%c": 0.01, "%oc": 0.01, "%degc": 0.01, "k": 1, "c": 1},
        -0.01,
        -0.0005,
        "Write it with its minus sign, such as -0.39 %/K.",
        unitless_factors=(1, 0.01),
    ),
    "latitude": Quantity(
        "latitude", _DEGREES | {"n": 1, "s": -1}, -90, 90, "Write decimal degrees, such as 38.104512."
    ),
    "longitude": Quantity(
        "longitude", _DEGREES | {"e": 1, "w": -1}, -180, 180, "Write decimal degrees, such as 13.348127."
    ),
} | {"v_mp": _VOLTAGE, "v_oc": _VOLTAGE, "i_mp": _CURRENT, "i_sc": _CURRENT, "x": _ON_PLAN, "y": _ON_PLAN}
# A power under 20 W is accepted only with its unit, since a bare one was probably meant in kW.
SMALL_MODULE_POWER = replace(QUANTITIES["rated_power"], low=1)
INTEGER_RANGES = {"cells": (1, 500), "bypass_diodes": (0, 100)}
COORDINATES = ("latitude", "longitude", "x", "y")
_POWER_TOLERANCE = 0.05  # How far v_mp × i_mp may differ from the rated power, as a fraction.

REPAIR_LABELS = (DEFAULT_REPAIR, *dict.fromkeys((*DEFECTS, *PATTERNS, *FAULTS)))
# In the currencies with large units, a kWh costs well under 1, so a tariff of 12 can only be meant in cents.
_LARGE_UNITS = "EUR USD GBP CHF AUD CAD NZD SGD BGN JOD KWD OMR BHD"
_SMALL_UNITS = (
    "AED ARS BDT BRL CLP CNY COP CZK DKK DZD EGP GHS HKD HUF IDR ILS INR JPY KES KRW KZT LKR MAD MXN MYR NGN "
    "NOK PEN PHP PKR PLN QAR RON RSD RUB SAR SEK THB TND TRY TWD UAH UZS VND ZAR"
)
_CURRENCIES = {code.lower(): code for code in f"{_LARGE_UNITS} {_SMALL_UNITS}".split()}
_CURRENCIES |= {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "₹": "INR", "zł": "PLN"}
_CURRENCIES |= {"$": "$", "dollar": "$", "dollars": "$", "¥": "¥", "kr": "kr"}
_SIGN_CODES = {"$": "USD AUD CAD NZD SGD HKD MXN ARS CLP COP TWD BRL", "¥": "JPY CNY", "kr": "DKK NOK SEK"}
_CENTS = frozenset(("ct", "cts", "c", "cent", "cents", "¢", "p", "pence", "rp", "rappen"))
_PER_MODULE = frozenset(("module", "modul", "panel", "each"))

WORD_OR_SIGN = re.compile(r"[^\W_]+|[€$£¥₹¢%]")
_FILLER_WORDS = frozenset(("per", "pro", "in", "stc", "dc"))
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
# The groups are: text before the number, sign, digits, exponent, and text after it.
_AMOUNT = re.compile(
    r"([^\d.,+-]*)([-+]?) ?((?:\d[\d.,' ]*)?\d|[.,]\d+)([eE][-+]?\d{1,3})?([^\d]*)", re.ASCII
)
# The pattern of a number for each pair of thousands separator and decimal mark.
_NUMBER_FORMATS = {
    (thousands, decimal): re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[' {thousands}]\d{{3}})+)(?:[{decimal}]\d+)?")
    for thousands, decimal in ((",", "."), (".", ","))
}
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ")
_SERIAL_AS_FLOAT = re.compile(r"(\d+)[.,]00?")
_SERIAL_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\1\d{3})+")


def unit_words(text: str) -> Unit:
    """Split a unit into folded words and signs, without fillers: "EUR per kWh" gives ("eur", "kwh")."""
    return tuple(word for word in WORD_OR_SIGN.findall(fold_text(text)) if word not in _FILLER_WORDS)


def split_amount(text: str) -> tuple[list[float], Unit]:
    """Return every reading of the number in `text`, smallest in magnitude first, and the unit around it."""
    if _PLAIN_NUMBER.fullmatch(text) and text[-4:-3] != ".":  # 1.450 may also be 1450.
        return [float(text)], ()
    found = _AMOUNT.fullmatch(text.translate(_TYPOGRAPHY).strip())
    if not found:
        return [], ()
    before, sign, digits, exponent, after = found.groups("")
    # An accountant's minus, as in (5) or 5-, or a bound, as in <5, must not be dropped as mere punctuation.
    if re.search(r"[(<>]\W*$", before) or after.lstrip().startswith(("-", "+")):
        return [], ()
    readings = {
        float(sign + re.sub(f"[' {thousands}]", "", digits).replace(decimal, ".") + exponent)
        for (thousands, decimal), pattern in _NUMBER_FORMATS.items()
        if pattern.fullmatch(digits)
    }
    return sorted(readings, key=abs), unit_words(f"{before} {after}")


def parse_quantity(text: str, quantity: Quantity, where: Where, key_unit: Unit = ()) -> float:
    """Parse a value into pvscope's unit. `key_unit`, from its key or header, applies if it has none."""
    readings, unit = split_amount(text)
    spelt = "".join(unit or key_unit)
    if not readings or (spelt and spelt not in quantity.units):
        raise where.fault(f"{quoted(text)} is no {quantity.what}. {quantity.remedy}")
    factors = [quantity.units[spelt]] if spelt else quantity.unitless_factors
    return _only_plausible([each * factor for each in readings for factor in factors], text, quantity, where)


def parse_integer(text: str, what: str, low: int, high: int, where: Where) -> int:
    readings, unit = split_amount(text)
    whole = [int(value) for value in readings if low <= value <= high and value.is_integer()]
    if unit or len(whole) != 1:
        raise where.fault(f"{quoted(text)} is no {what}. Write a plain whole number from {low} to {high:,}.")
    return whole[0]


def parse_position(text: str, where: Where) -> int:
    """Parse a position in a string, such as 7, M07 or Module 7."""
    if len(text) < 7 and is_number(text):
        return int(text)
    name = normalise_name(text, POSITION) if text[0].isalpha() else ()
    number = name[0] if len(name) == 1 and name[0].isdigit() else text
    return parse_integer(number, "position", 0, MAX_MODULES, where)


def parse_serial(text: str) -> str:
    """Undo a spreadsheet's formatting of a numeric serial: a final .0, thousands separators, a leading '."""
    if text.isalnum():
        return text
    if found := _SERIAL_AS_FLOAT.fullmatch(text):
        return found[1] if len(found[1]) > 5 else text  # A short one, such as 12.0, may be meant.
    return re.sub(r"\D", "", text) if _SERIAL_IN_THOUSANDS.fullmatch(text) else text.removeprefix("'")


def check_datasheet(given: ModuleType, where: Where) -> None:
    """Refuse a module type whose figures are out of range, or contradict each other."""
    quantities = QUANTITIES | {"rated_power_w": SMALL_MODULE_POWER}
    ranges = {name: (each.low, each.high) for name, each in quantities.items()} | INTEGER_RANGES
    for name, value in asdict(given).items():
        if name in ranges and value is not None and not ranges[name][0] <= value <= ranges[name][1]:
            raise where.fault(f"No module has a {name} of {value:g}. Copy it from the datasheet.")
    for lower, upper in (("v_mp", "v_oc"), ("i_mp", "i_sc")):
        low, high = getattr(given, lower), getattr(given, upper)
        if low and high and low >= high:
            raise where.fault(f"{lower} is {low:g}, which is not below {upper}, {high:g}. Are they swapped?")
    if given.rated_power_w and given.v_mp and given.i_mp:
        product = given.v_mp * given.i_mp
        if abs(product / given.rated_power_w - 1) > _POWER_TOLERANCE:
            raise where.fault(
                f"The rated power is {given.rated_power_w:g} W, but v_mp times i_mp is {product:.0f} W. "
                "Copy all three from the datasheet's column for STC."
            )


def money_unit(unit: Unit, for_energy: bool) -> MoneyUnit | None:
    """Interpret the unit of a tariff (`for_energy`) or of a repair cost. Return None if it is not one."""
    currency, factor = "", 1.0
    for word in unit:
        if word in _CURRENCIES and (both := merge_currencies(currency, _CURRENCIES[word])):
            currency = both
        elif for_energy and word in _CENTS:
            factor /= 100
        elif for_energy and word == "mwh":
            factor /= 1000
        elif word != "kwh" if for_energy else word not in _PER_MODULE:
            return None
    return MoneyUnit(currency, factor)


def parse_currency(text: str, where: Where) -> str:
    """Return the code of a currency, or its sign if several share it. Unknown three-letter codes pass."""
    if (unit := money_unit(unit_words(text), for_energy=False)) and unit.currency:
        return unit.currency
    if len(text) == 3 and text.isascii() and text.isalpha() and text.lower() not in _CENTS:
        return text.upper()
    raise where.fault(f"{quoted(text)} is no currency. Write its code of three letters, such as EUR.")


def merge_currencies(one: str, other: str) -> str | None:
    """Return the more exact of two names for one currency ($ and CAD give CAD), or None if they conflict."""
    for vague, exact in ((one, other), (other, one)):
        if vague in ("", exact) or exact in _SIGN_CODES.get(vague, "").split():
            return exact
    return None


def tariff_quantity(currency: str) -> Quantity:
    has_large_unit = currency in ("", "$", *_LARGE_UNITS.split())
    remedy = "Give the price of one kWh with its unit, such as 0.12 EUR, 12 ct or 120 EUR/MWh."
    if not currency:
        remedy += " For a currency with small units, name it under currency."
    return Quantity("tariff", {}, 0.005, 2 if has_large_unit else 20_000, remedy)


def parse_tariff(text: str, key_unit: Unit, currency: str, where: Where) -> float:
    """Parse a tariff into whole currency units per kWh. Zero is allowed, although it is below the range."""
    quantity = tariff_quantity(currency)
    values = _money_readings(text, key_unit, quantity, where)
    return 0.0 if values == [0] else _only_plausible(values, text, quantity, where)


def parse_cost(text: str, key_unit: Unit, where: Where) -> float:
    # Take the larger reading: nobody prices a repair to three decimals, so 1,200 and 1.200 are both 1200.
    return _only_plausible(_money_readings(text, key_unit, REPAIR_COST, where)[-1:], text, REPAIR_COST, where)


def _money_readings(text: str, key_unit: Unit, quantity: Quantity, where: Where) -> list[float]:
    for_energy = quantity is not REPAIR_COST
    readings, words = split_amount(text)
    unit = money_unit(words, for_energy)
    if not readings or unit is None:
        raise where.fault(f"{quoted(text)} is no {quantity.what}. {quantity.remedy}")
    # The key's unit applies unless the value has its own. A currency alone overrides "ct", but not "per MWh".
    if unit.factor == 1 and "kwh" not in words and (not unit.currency or "mwh" in key_unit):
        unit = money_unit(key_unit, for_energy) or MoneyUnit()
    return [value * unit.factor for value in readings]


def _only_plausible(values: list[float], text: str, quantity: Quantity, where: Where) -> float:
    """Return the one reading that is in range, to 12 digits, which hides the rounding of unit conversion."""
    plausible = sorted({float(f"{value:.12g}") for value in values if quantity.low <= value <= quantity.high})
    if not plausible:
        raise where.fault(f"{quoted(text)} is no plausible {quantity.what}. {quantity.remedy}")
    if len(plausible) > 1:
        raise where.fault(
            f"{quoted(text)} may be {plausible[0]:g} or {plausible[1]:g}. "
            "Write it without a mark between the thousands, and with other than three decimals."
        )
    return plausible[0]
