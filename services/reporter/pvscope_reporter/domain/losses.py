"""What a fault costs: from a module's power to watts, kWh and money, and what its string loses besides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvscope.plant import Economics, Plant

Floats = NDArray[np.float64]

_CURRENT_STEPS = 2000


class Amount(NamedTuple):
    """A figure with its 90 % interval."""

    likely: float
    low: float
    high: float

    def times(self, factor: float | None) -> "Amount | None":
        return None if factor is None else Amount(*(figure * factor for figure in self))


@dataclass(frozen=True, slots=True)
class PowerEstimate:
    """A module's power at standard test conditions, as a share of its nameplate, with a 90 % interval."""

    relative_power: float
    low: float
    high: float
    rated_power_w: float | None = None
    """The nameplate that power-estimator looked up, for a plant file that only names the module's type."""

    @property
    def relative_loss(self) -> Amount:
        """The share of the nameplate that is lost. A module above its nameplate loses nothing."""
        return Amount(*(max(0.0, 1 - power) for power in (self.relative_power, self.high, self.low)))


class Loss(NamedTuple):
    """Each part is None if the plant file lacks a figure that it needs."""

    watts: Amount | None = None
    yearly_kwh: Amount | None = None
    yearly_money: Amount | None = None


def loss_of(watts: Amount | None, economics: Economics) -> Loss:
    """Price a loss of power at STC, assuming that the fault costs the same share in all weather."""
    kwh_per_watt = economics.yearly_yield_kwh_per_kwp and economics.yearly_yield_kwh_per_kwp / 1000
    yearly_kwh = watts and watts.times(kwh_per_watt)
    return Loss(watts, yearly_kwh, yearly_kwh and yearly_kwh.times(economics.tariff_per_kwh))


def payback_years(repair_cost: float | None, yearly_money: float) -> float | None:
    """Return the years until a repair has paid for itself, or None if it saves less than a cent a year."""
    return None if repair_cost is None or yearly_money < 0.01 else repair_cost / yearly_money


def pricing_assumptions(plant: Plant | None) -> Iterator[str]:
    """Say what the losses under this plant file rest on, and which of them cannot be computed."""
    if plant is None:
        yield (
            "Without a plant file, a loss is a share of the module's nameplate. "
            "Add `--plant FILE` for watts, kWh and money; `pvscope plant example` prints one."
        )
        return
    yearly_yield, tariff = plant.economics.yearly_yield_kwh_per_kwp, plant.economics.tariff_per_kwh
    if not (plant.default_type.rated_power_w or plant.default_type.cec_name):
        yield "The plant file gives no rated power of a module, so there are no watts, kWh or money."
    elif yearly_yield is None:
        yield "The plant file gives no yearly yield, so there are no kWh and no money."
    else:
        yield f"A kWp yields {yearly_yield:,g} kWh a year, and a fault costs the same share in all weather."
        if tariff is None:
            yield "The plant file gives no tariff, so there is no money."
        else:
            yield f"A kWh is worth {tariff:g} {plant.economics.currency}".strip() + ", with no discounting."
    if plant.modules:
        yield "Each string has a tracker of its own, and its modules without a finding are sound."


def is_module_specific(assumption: str) -> bool:
    """Tell an assumption about one module from a general one. Stored results differ only in their wording."""
    return " taken to " in assumption


@dataclass(frozen=True)
class IvCurve:
    """A faulty module's I-V curve beside that of a healthy one. Each array is (n,), at rising currents."""

    currents_a: Floats
    voltages_v: Floats
    """Negative where the bypass diodes carry the current."""
    healthy_voltages_v: Floats


def mismatch_losses(faulty: Sequence[IvCurve], string_length: int) -> Floats:
    """Compute the mismatch loss of a string, whose modules are in series and so must carry one current.

    It is the sum of the modules' own maximum powers, less the maximum power of the string. The string is
    assumed to have a maximum power point tracker of its own.

    Args:
        faulty: The curves of the string's k faulty modules. All its other modules are taken as healthy.
        string_length: The number of modules in the string.

    Returns:
        (k,) each faulty module's part of the loss, as a share of a healthy module's power. The parts are in
        proportion to the mismatch that each module would cause if it were the only faulty one.
    """
    current = np.linspace(0, 1, _CURRENT_STEPS)
    powers, healthy_powers = np.swapaxes([_relative_powers(curve, current) for curve in faulty], 0, 1)
    healthy = healthy_powers.mean(axis=0)
    best = powers.max(axis=1)
    others = max(string_length - len(faulty), 0)
    together = best.sum() + others * healthy.max() - (powers.sum(axis=0) + others * healthy).max()
    alone = best + (string_length - 1) * healthy.max() - (powers + (string_length - 1) * healthy).max(axis=1)
    return together * alone / alone.sum() if alone.sum() > 1e-9 else np.zeros(len(faulty))


def _relative_powers(curve: IvCurve, current: Floats) -> Floats:
    """Return (2, steps): the faulty and the healthy module's power, as shares of the healthy one's maximum.

    `current` is (steps,), in shares of the curve's highest current.
    """
    shares = curve.currents_a / curve.currents_a.max()
    both = curve.voltages_v, curve.healthy_voltages_v
    powers = np.array([current * np.interp(current, shares, voltages) for voltages in both])
    return powers / powers[1].max()
