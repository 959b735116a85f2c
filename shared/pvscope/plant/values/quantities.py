"""Numbers as people type them: with a unit, a decimal comma or marks between the thousands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pvscope.plant.names import folded
from pvscope.plant.where import Where, quoted

Unit = tuple[str, ...]

WORD_OR_SIGN = re.compile(r"[^\W_]+|[€$£¥₹¢%]")
_FILLERS = frozenset(("per", "pro", "in", "stc", "dc"))
_AMOUNT = re.compile(
    r"([^\d.,+-]*)([-+]?) ?((?:\d[\d.,' ]*)?\d|[.,]\d+)([eE][-+]?\d{1,3})?([^\d]*)", re.ASCII
)
_PLAIN = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_SPELLINGS = tuple(
    (re.compile(pattern), thousands, decimal)
    for thousands, decimal in ((",", "."), (".", ","))
    for pattern in [rf"(?:\d*|[1-9]\d{{0,2}}(?:(?:[' ]|[{thousands}])\d{{3}})+)(?:[{decimal}]\d+)?"]
)
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009", "--'   ")


@dataclass(frozen=True)
class Measure:
    what: str
    units: Mapping[str, float]
    """The factor for each unit, spelt as `unit_words` gives it, joined."""
    low: float
    high: float
    remedy: str
    bare: tuple[float, ...] = (1,)
    """The factors that a number without a unit may have. The range has to tell them apart."""


def unit_words(text: str) -> Unit:
    return tuple(word for word in WORD_OR_SIGN.findall(folded(text)) if word not in _FILLERS)


def split_amount(text: str) -> tuple[list[float], Unit]:
    """Each way to read the number, the smallest first, and the unit around it."""
    if _PLAIN.fullmatch(text) and text[-4:-3] != ".":
        return [float(text)], ()
    found = _AMOUNT.fullmatch(text.translate(_TYPOGRAPHY).strip())
    if not found:
        return [], ()
    before, sign, digits, exponent, after = found.groups("")
    # An accountant's minus, as in (5) or 5-, must not be dropped as mere punctuation. Nor must <5.
    if re.search(r"[(<>]\W*$", before) or after.lstrip().startswith(("-", "+")):
        return [], ()
    readings = {
        float(sign + re.sub(f"[' {thousands}]", "", digits).replace(decimal, ".") + exponent)
        for pattern, thousands, decimal in _SPELLINGS
        if pattern.fullmatch(digits)
    }
    return sorted(readings, key=abs), unit_words(f"{before} {after}")


def measured(text: str, measure: Measure, where: Where, unit_of_key: Unit = ()) -> float:
    readings, unit = split_amount(text)
    spelt = "".join(unit or unit_of_key)
    if not readings or (spelt and spelt not in measure.units):
        raise where.fault(f"{quoted(text)} is no {measure.what}. {measure.remedy}")
    factors = [measure.units[spelt]] if spelt else measure.bare
    return only_plausible([value * factor for value in readings for factor in factors], text, measure, where)


def only_plausible(values: list[float], text: str, measure: Measure, where: Where) -> float:
    """1,450 is 1450 as a yield and 1.45 as a current, since the other reading is out of range."""
    plausible = sorted({float(f"{value:.12g}") for value in values if measure.low <= value <= measure.high})
    if not plausible:
        raise where.fault(f"{quoted(text)} is no plausible {measure.what}. {measure.remedy}")
    if len(plausible) > 1:
        raise where.fault(
            f"{quoted(text)} may be {plausible[0]:g} or {plausible[1]:g}. "
            "Write it without a mark between the thousands, and with other than three decimals."
        )
    return plausible[0]


def whole_number(text: str, what: str, low: int, high: int, where: Where) -> int:
    readings, unit = split_amount(text)
    whole = [int(value) for value in readings if low <= value <= high and value.is_integer()]
    if unit or len(whole) != 1:
        raise where.fault(f"{quoted(text)} is no {what}. Write a plain whole number from {low} to {high:,}.")
    return whole[0]


def yes_or_no(text: str, where: Where) -> bool:
    word = folded(text)
    if word in ("yes", "y", "true", "1", "on", "x", "ja", "si", "oui", "wahr", "vero", "vrai"):
        return True
    if word in ("no", "n", "false", "0", "off", "nein", "non", "falsch", "falso", "faux"):
        return False
    raise where.fault(f"{quoted(text)} is neither yes nor no. Write one of the two.")


_WATTS = {"w": 1, "wp": 1, "watt": 1, "watts": 1, "kw": 1e3, "kwp": 1e3, "mw": 1e6, "mwp": 1e6}
_A_YEAR = ("", "a", "y", "yr", "year", "jahr", "anno", "pa")
_SPECIFIC = ("kwhkwp", "kwhkw", "whwp", "mwhmwp", "h", "hours")
_DEGREES = {"deg": 1, "degrees": 1, "dd": 1}

MODULE_POWER = Measure(
    "rated power of a module",
    _WATTS,
    20,
    1000,
    "Give one module's power in watts, such as 295 W. The whole plant's goes under plant_power.",
)
PLANT_POWER = Measure(
    "power of a plant", _WATTS, 20, 2e10, "Write it with its unit, such as 141.6 kWp.", bare=()
)
YIELD = Measure(
    "yearly yield for each kWp",
    {unit + year: 1 for unit in _SPECIFIC for year in _A_YEAR} | {"kwhkwpday": 365, "kwhkwpd": 365},
    200,
    3200,
    "Divide the plant's kWh a year by its kWp, and write it like 1450 kWh/kWp.",
)
VOLTAGE = Measure(
    "voltage of a module",
    {"v": 1, "volt": 1, "volts": 1},
    5,
    300,
    "Copy it from the datasheet, as in 32.4 V.",
)
CURRENT = Measure(
    "current of a module",
    {"a": 1, "amps": 1, "ma": 1e-3},
    0.3,
    30,
    "Copy it from the datasheet, as in 9.1 A.",
)
GAMMA = Measure(
    "temperature coefficient of power",
    {"%": 0.01, "%k": 0.01, "%c": 0.01, "%oc": 0.01, "%degc": 0.01, "k": 1, "c": 1},
    -0.01,
    -0.0005,
    "Write it with its minus sign, such as -0.39 %/K.",
    bare=(1, 0.01),
)
LATITUDE = Measure(
    "latitude", _DEGREES | {"n": 1, "s": -1}, -90, 90, "Write decimal degrees, such as 38.104512."
)
LONGITUDE = Measure(
    "longitude", _DEGREES | {"e": 1, "w": -1}, -180, 180, "Write decimal degrees, such as 13.348127."
)
ON_PLAN = Measure(
    "coordinate on a plan", dict.fromkeys(("m", "px"), 1), -1e9, 1e9, "Write a number, such as 12.5."
)
# With its unit, a small power cannot be one in kW.
SMALL_MODULE_POWER = replace(MODULE_POWER, low=1)
