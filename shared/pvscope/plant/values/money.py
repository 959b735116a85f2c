"""Tariffs and costs, each with the currency that is written beside it."""

from dataclasses import dataclass

from pvscope.contracts.labels import DEFECTS, FAULTS, PATTERNS
from pvscope.plant.model import DEFAULT_REPAIR
from pvscope.plant.values.quantities import Measure, Unit, only_plausible, split_amount, unit_words
from pvscope.plant.where import Where, quoted

REPAIR_LABELS = (DEFAULT_REPAIR, *dict.fromkeys((*DEFECTS, *PATTERNS, *FAULTS)))

# Where a kWh costs well under one unit, so that 12 can only be cents.
_LARGE_UNITS = "EUR USD GBP CHF AUD CAD NZD SGD BGN JOD KWD OMR BHD"
_SMALL_UNITS = (
    "AED ARS BDT BRL CLP CNY COP CZK DKK DZD EGP GHS HKD HUF IDR ILS INR JPY KES KRW KZT LKR MAD MXN MYR NGN "
    "NOK PEN PHP PKR PLN QAR RON RSD RUB SAR SEK THB TND TRY TWD UAH UZS VND ZAR"
)
_CURRENCIES = (
    {code.lower(): code for code in f"{_LARGE_UNITS} {_SMALL_UNITS}".split()}
    | {
        **dict.fromkeys(("€", "euro", "euros"), "EUR"),
        **dict.fromkeys(("$", "dollar", "dollars"), "$"),
    }
    | {"£": "GBP", "₹": "INR", "¥": "¥", "kr": "kr", "zł": "PLN"}
)
_SHARED_SIGNS = {
    "$": "USD AUD CAD NZD SGD HKD MXN ARS CLP COP TWD BRL",
    "¥": "JPY CNY",
    "kr": "DKK NOK SEK",
}
_CENTS = frozenset(("ct", "cts", "c", "cent", "cents", "¢", "p", "pence", "rp", "rappen"))
_FOR_ONE_MODULE = frozenset(("module", "modul", "panel", "each"))


@dataclass(frozen=True)
class MoneyUnit:
    currency: str = ""
    factor: float = 1


def money_unit(unit: Unit, for_energy: bool) -> MoneyUnit | None:
    currency, factor = "", 1.0
    for word in unit:
        if word in _CURRENCIES and (both := same_currency(currency, _CURRENCIES[word])):
            currency = both
        elif for_energy and word in _CENTS:
            factor /= 100
        elif for_energy and word == "mwh":
            factor /= 1000
        elif word != "kwh" if for_energy else word not in _FOR_ONE_MODULE:
            return None
    return MoneyUnit(currency, factor)


def currency_named(text: str, where: Where) -> str:
    words = unit_words(text)
    if (unit := money_unit(words, for_energy=False)) and unit.currency:
        return unit.currency
    if len(text) == 3 and text.isascii() and text.isalpha() and text.lower() not in _CENTS:
        return text.upper()
    raise where.fault(f"{quoted(text)} is no currency. Write its code of three letters, such as EUR.")


def same_currency(one: str, other: str) -> str | None:
    """The more exact of two names for one currency. None if they are two currencies."""
    for vague, exact in ((one, other), (other, one)):
        if vague in ("", exact) or exact in _SHARED_SIGNS.get(vague, "").split():
            return exact
    return None


def currency_of(text: str, unit_of_key: Unit, for_energy: bool) -> list[str]:
    units = (money_unit(unit, for_energy) for unit in (split_amount(text)[1], unit_of_key))
    return [unit.currency for unit in units if unit and unit.currency]


def tariff_measure(currency: str) -> Measure:
    large = currency in ("", "$", *_LARGE_UNITS.split())
    remedy = "Give the price of one kWh with its unit, such as 0.12 EUR, 12 ct or 120 EUR/MWh."
    if not currency:
        remedy += " For a currency with small units, name it under currency."
    return Measure("tariff", {}, 0.005, 2 if large else 20_000, remedy)


REPAIR_COST = Measure("repair cost", {}, 0, 1e9, "Give the cost for one module, such as 180 EUR.")


def read_tariff(text: str, unit_of_key: Unit, currency: str, where: Where) -> float:
    measure = tariff_measure(currency)
    values = _amounts(text, unit_of_key, measure, where)
    return 0.0 if values == [0] else only_plausible(values, text, measure, where)


def read_cost(text: str, unit_of_key: Unit, where: Where) -> float:
    # Nobody prices a repair to three decimals, so 1,200 and 1.200 are both twelve hundred.
    return only_plausible(_amounts(text, unit_of_key, REPAIR_COST, where)[-1:], text, REPAIR_COST, where)


def _amounts(text: str, unit_of_key: Unit, measure: Measure, where: Where) -> list[float]:
    for_energy = measure is not REPAIR_COST
    readings, words = split_amount(text)
    own, of_key = money_unit(words, for_energy), money_unit(unit_of_key, for_energy) or MoneyUnit()
    if not readings or own is None:
        raise where.fault(f"{quoted(text)} is no {measure.what}. {measure.remedy}")
    if own.factor == 1 and "kwh" not in words and (not own.currency or "mwh" in unit_of_key):
        own = of_key
    return [value * own.factor for value in readings]
