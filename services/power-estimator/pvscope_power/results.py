"""What the estimators answer for one module."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Curve:
    """An I-V curve at STC. All modules of a type share the currents, so a string's voltages add up."""

    currents_a: Floats
    """Rising from 0 to a sound module's short-circuit current."""
    voltages_v: Floats
    """Slightly negative where the bypass diodes carry the current."""
    healthy_voltages_v: Floats

    @property
    def relative_power(self) -> float:
        best, healthy = (
            (self.currents_a * voltages).max() for voltages in (self.voltages_v, self.healthy_voltages_v)
        )
        return max(0.0, float(best / healthy))


@dataclass(frozen=True)
class ModulePower:
    relative_power: float
    """1.0 is nameplate."""
    interval: tuple[float, float]
    series_resistance_ohm: float | None
    rated_power_w: float | None
    """Only where the module's type tells it."""
    curve: Curve
    cell_loss_shares: Floats
    """Rows by columns. They sum to 1, or are all 0."""
    assumptions: tuple[str, ...]
