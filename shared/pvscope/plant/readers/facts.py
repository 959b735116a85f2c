"""Reads the values that hold for the whole plant: its name, power, mounting and economics."""

from collections.abc import Iterable

from pvscope.plant import quantities
from pvscope.plant.model import DEFAULT_REPAIR, Economics, PlantFacts
from pvscope.plant.module_types import MOUNTINGS
from pvscope.plant.names import WORD, fold_text
from pvscope.plant.quantities import QUANTITIES, split_amount
from pvscope.plant.readers.keys import Entry, Key
from pvscope.plant.where import Where, choose_from, quoted

_MOUNTING_OF_WORD = {
    **{mounting: mounting for mounting in MOUNTINGS},
    **dict.fromkeys(("ground", "ground_mounted", "ground_mount", "open", "rack", "tracker"), "open_rack"),
    **dict.fromkeys(("roof", "rooftop", "roof_mounted", "roof_mount", "close_mount"), "close_roof"),
    **dict.fromkeys(("insulated", "integrated", "in_roof", "bipv"), "insulated_back"),
}


def as_plant_power(entry: Entry) -> Entry:
    """Take a top-level rated_power such as 120 kWp for the plant's, since no module has a kilowatt."""
    if entry.key.name == "rated_power":
        readings, unit = split_amount(entry.text)
        factor = QUANTITIES["plant_power"].units.get("".join(unit or entry.key.unit), 1)
        if factor > 1 and readings and readings[0] * factor >= 1000:
            return entry._replace(key=Key("plant_power", entry.key.unit))
    return entry


def read_facts(entries: Iterable[Entry]) -> PlantFacts:
    given = _one_value_per_key(entries)
    currency = _currency(given.values())
    costs = {
        label: quantities.parse_cost(entry.text, entry.key.unit, entry.where)
        for (name, label), entry in given.items()
        if name == "repair_costs"
    }
    name, mounting, power, yearly_yield, tariff = (
        given.get((key, "")) for key in ("name", "mounting", "plant_power", "yield", "tariff")
    )
    economics = Economics(
        _quantity(yearly_yield) if yearly_yield else None,
        quantities.parse_tariff(tariff.text, tariff.key.unit, currency, tariff.where) if tariff else None,
        currency,
        dict(sorted(costs.items())),
    )
    return PlantFacts(
        name.text if name else "",
        _mounting(mounting) if mounting else "",
        _quantity(power) if power else None,
        economics,
        power.where if power else Where(),
    )


def _one_value_per_key(entries: Iterable[Entry]) -> dict[tuple[str, str], Entry]:
    """Index entries by key and label. A key may be repeated, as in a column, but only with the same value."""
    given: dict[tuple[str, str], Entry] = {}
    for entry in entries:
        label = entry.key.label or (DEFAULT_REPAIR if entry.key.name == "repair_costs" else "")
        first = given.setdefault((entry.key.name, label), entry)
        if first.text != entry.text and not _same_number(first, entry):
            raise entry.where.fault(
                f"{entry.key.name} is {quoted(entry.text)}, but {quoted(first.text)} on {first.where}. "
                "Give one value for the whole plant."
            )
    return given


def _same_number(one: Entry, other: Entry) -> bool:
    amount = split_amount(one.text)
    return bool(amount[0]) and amount == split_amount(other.text) and one.key.unit == other.key.unit


def _quantity(entry: Entry) -> float:
    return quantities.parse_quantity(entry.text, QUANTITIES[entry.key.name], entry.where, entry.key.unit)


def _currency(entries: Iterable[Entry]) -> str:
    """Return the one currency that the currency key, the tariff and the repair costs all agree on."""
    currency, first_at = "", Where()
    for key, text, where in entries:
        named = [quantities.parse_currency(text, where)] if key.name == "currency" else []
        if key.name in ("tariff", "repair_costs"):
            written = (split_amount(text)[1], key.unit)
            units = (quantities.money_unit(each, for_energy=key.name == "tariff") for each in written)
            named = [unit.currency for unit in units if unit and unit.currency]
        for each in named:
            merged = quantities.merge_currencies(currency, each)
            if merged is None:
                raise where.fault(f"This is in {each}, but {first_at} is in {currency}. Use one currency.")
            currency, first_at = merged, first_at if currency else where
    return currency


def _mounting(entry: Entry) -> str:
    word = "_".join(WORD.findall(fold_text(entry.text)))
    if word not in _MOUNTING_OF_WORD:
        raise entry.where.fault(f"{quoted(entry.text)} is no mounting. {choose_from(word, MOUNTINGS)}")
    return _MOUNTING_OF_WORD[word]
