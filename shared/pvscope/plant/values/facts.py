"""What holds for the whole plant: its name, power, mounting and money."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pvscope.plant.model import DEFAULT_REPAIR, Economics
from pvscope.plant.module_types import MOUNTINGS
from pvscope.plant.names import WORD, folded
from pvscope.plant.values import money
from pvscope.plant.values.keys import Entry, Key
from pvscope.plant.values.quantities import PLANT_POWER, YIELD, measured, split_amount
from pvscope.plant.where import Where, choose_from, quoted

_MOUNTING_OF_WORD = {
    **{mounting: mounting for mounting in MOUNTINGS},
    **dict.fromkeys(("ground", "ground_mounted", "ground_mount", "open", "rack", "tracker"), "open_rack"),
    **dict.fromkeys(("roof", "rooftop", "roof_mounted", "roof_mount", "close_mount"), "close_roof"),
    **dict.fromkeys(("insulated", "integrated", "in_roof", "bipv"), "insulated_back"),
}


@dataclass(frozen=True)
class Facts:
    name: str = ""
    mounting: str = ""
    """Empty where the file names none."""
    plant_power_w: float | None = None
    economics: Economics = field(default_factory=Economics)
    where_power: Where = field(default=Where(), compare=False)


def is_plant_power(entry: Entry) -> bool:
    """No module has kilowatts, so a rated power of 120 kWp at the top of a file is the plant's."""
    if entry.key.name != "rated_power":
        return False
    readings, unit = split_amount(entry.text)
    factor = PLANT_POWER.units.get("".join(unit or entry.key.unit), 1)
    return factor > 1 and bool(readings) and readings[0] * factor >= 1000


def read_facts(entries: Iterable[Entry]) -> Facts:
    given = _each_once(entries)
    currency = _currency(given.values())
    costs = {
        label: money.read_cost(entry.text, entry.key.unit, entry.where)
        for (name, label), entry in given.items()
        if name == "repair_costs"
    }
    name, mounting, power, specific, tariff = (
        given.get((key, "")) for key in ("name", "mounting", "plant_power", "yield", "tariff")
    )
    economics = Economics(
        measured(specific.text, YIELD, specific.where, specific.key.unit) if specific else None,
        money.read_tariff(tariff.text, tariff.key.unit, currency, tariff.where) if tariff else None,
        currency,
        dict(sorted(costs.items())),
    )
    return Facts(
        name.text if name else "",
        _mounting(mounting) if mounting else "",
        measured(power.text, PLANT_POWER, power.where, power.key.unit) if power else None,
        economics,
        power.where if power else Where(),
    )


def _each_once(entries: Iterable[Entry]) -> dict[tuple[str, str], Entry]:
    given: dict[tuple[str, str], Entry] = {}
    for entry in entries:
        if is_plant_power(entry):
            entry = entry._replace(key=Key("plant_power", entry.key.unit))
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


def _currency(entries: Iterable[Entry]) -> str:
    currency, since = "", Where()
    for key, text, where in entries:
        named = [money.currency_named(text, where)] if key.name == "currency" else []
        if key.name in ("tariff", "repair_costs"):
            named = money.currency_of(text, key.unit, for_energy=key.name == "tariff")
        for each in named:
            both = money.same_currency(currency, each)
            if both is None:
                raise where.fault(f"This is in {each}, but {since} is in {currency}. Use one currency.")
            currency, since = both, since if currency else where
    return currency


def _mounting(entry: Entry) -> str:
    word = "_".join(WORD.findall(folded(entry.text)))
    if word not in _MOUNTING_OF_WORD:
        raise entry.where.fault(f"{quoted(entry.text)} is no mounting. {choose_from(word, MOUNTINGS)}")
    return _MOUNTING_OF_WORD[word]
