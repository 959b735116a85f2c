"""What a string loses because all of its modules must carry one current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_STEPS = 2000


@dataclass(frozen=True)
class ModuleCurve:
    """At rising currents. Voltages are negative where the bypass diodes carry the current."""

    currents: Floats
    voltages: Floats
    healthy_voltages: Floats


def mismatch_losses(faulty: Sequence[ModuleCurve], string_length: int) -> Floats:
    """Each faulty module's part of the loss, in units of a sound module's power, on top of its own loss.

    The string has a tracker of its own, and its other modules are sound. The parts are in the proportion
    of what each module would cost if it were the only faulty one.
    """
    current = np.linspace(0, 1, _STEPS)
    powers, healthy = np.swapaxes([_relative_powers(curve, current) for curve in faulty], 0, 1)
    sound = healthy.mean(axis=0)
    best = powers.max(axis=1)
    others = max(string_length - len(faulty), 0)
    together = best.sum() + others * sound.max() - (powers.sum(axis=0) + others * sound).max()
    alone = best + (string_length - 1) * sound.max() - (powers + (string_length - 1) * sound).max(axis=1)
    return together * alone / alone.sum() if alone.sum() > 1e-9 else np.zeros(len(faulty))


def _relative_powers(curve: ModuleCurve, current: Floats) -> Floats:
    """The module's and a sound one's, against the sound one's best, at shares of its highest current."""
    shares = curve.currents / curve.currents.max()
    powers = np.array(
        [current * np.interp(current, shares, each) for each in (curve.voltages, curve.healthy_voltages)]
    )
    return powers / powers[1].max()
