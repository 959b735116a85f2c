"""Whether a new model is better than the active one, on modules that it was not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from pvscope.image_models.datasets import LabelledPicture

Faults = tuple[str, ...]

BETTER, WORSE, UNCLEAR, TOO_FEW = "better", "worse", "unclear", "too few"
MIN_MODULES = 5
"""With a fault, and as many with a healthy picture."""


@dataclass(frozen=True)
class Errors:
    missed: int
    false_alarms: int
    misnamed: int
    """Faults that were found, under none of their labels."""
    balanced: float
    """The mean of the shares of misses and of false alarms."""


@dataclass(frozen=True)
class Comparison:
    modules: int
    faulty: int
    healthy: int
    active: Errors
    new: Errors
    gain: tuple[float, float] | None
    """The 95 % interval of how far the balanced error falls. None where the modules are too few."""

    @property
    def verdict(self) -> str:
        if self.gain is None:
            return TOO_FEW
        return BETTER if self.gain[0] > 0 else WORSE if self.gain[1] < 0 else UNCLEAR


def compare(
    held_out: Sequence[LabelledPicture], active: Sequence[Faults], new: Sequence[Faults]
) -> Comparison:
    faulty = np.array([bool(each.faults) for each in held_out])
    names, module = np.unique([each.module for each in held_out], return_inverse=True)
    wrong = [(np.array([bool(each) for each in said]) != faulty).astype(float) for said in (active, new)]
    enough = all(len(set(module[side])) >= MIN_MODULES for side in (faulty, ~faulty))
    return Comparison(
        len(names),
        int(faulty.sum()),
        int((~faulty).sum()),
        _errors(held_out, active),
        _errors(held_out, new),
        _interval(wrong[0] - wrong[1], faulty, module) if enough else None,
    )


def _errors(held_out: Sequence[LabelledPicture], said: Sequence[Faults]) -> Errors:
    pairs = [(set(each.faults), set(labels)) for each, labels in zip(held_out, said, strict=True)]
    misses = [not labels for truth, labels in pairs if truth]
    alarms = [bool(labels) for truth, labels in pairs if not truth]
    misnamed = sum(bool(truth and labels) and not truth & labels for truth, labels in pairs)
    balanced = sum(sum(each) / max(len(each), 1) for each in (misses, alarms)) / 2
    return Errors(sum(misses), sum(alarms), misnamed, balanced)


def _interval(
    gains: NDArray[np.float64], faulty: NDArray[np.bool_], module: NDArray[np.intp]
) -> tuple[float, float]:
    """Student's, from the spread between modules, since the cells of one err together."""
    gain, by_module = 0.0, np.zeros(module.max() + 1)
    for side in (faulty, ~faulty):
        gain += float(gains[side].mean()) / 2
        by_module += np.bincount(module, side * (gains - gains[side].mean())) / side.sum() / 2
    modules = min(len(set(module[side])) for side in (faulty, ~faulty))
    # One picture's worth is added, or a few modules that all agree would leave no doubt at all.
    one_picture = 0.5 / min(faulty.sum(), (~faulty).sum())
    variance = by_module @ by_module * modules / (modules - 1) + one_picture**2
    reach = float(stdtrit(modules - 1, 0.975) * np.sqrt(variance))
    return max(gain - reach, -1.0), min(gain + reach, 1.0)
