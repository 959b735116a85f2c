"""From a module's power to watts, and to energy and money a year."""

from dataclasses import dataclass
from typing import NamedTuple

from pvscope.plant import Economics


class Amount(NamedTuple):
    likely: float
    low: float
    high: float

    def times(self, factor: float | None) -> "Amount | None":
        return None if factor is None else Amount(*(figure * factor for figure in self))


@dataclass(frozen=True)
class Loss:
    """Each is None where the plant file lacks a figure that it needs."""

    watts: Amount | None = None
    yearly_kwh: Amount | None = None
    yearly_money: Amount | None = None


def relative_loss(relative_power: float, low: float, high: float) -> Amount:
    """A module above its nameplate loses nothing."""
    return Amount(*(max(0.0, 1 - power) for power in (relative_power, high, low)))


def loss_of(watts: Amount | None, economics: Economics) -> Loss:
    """Takes a fault to cost the same share in all weather."""
    kwh_a_watt = economics.yearly_yield_kwh_per_kwp and economics.yearly_yield_kwh_per_kwp / 1000
    yearly_kwh = watts and watts.times(kwh_a_watt)
    return Loss(watts, yearly_kwh, yearly_kwh and yearly_kwh.times(economics.tariff_per_kwh))


def payback_years(repair_cost: float | None, yearly_money: float) -> float | None:
    """None for a repair that saves less than a cent a year."""
    return None if repair_cost is None or yearly_money < 0.01 else repair_cost / yearly_money
