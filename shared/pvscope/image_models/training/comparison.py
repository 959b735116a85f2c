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
"""A verdict needs this many modules with a faulty picture, and as many with a healthy one."""


@dataclass(frozen=True)
class Errors:
    missed: int
    false_alarms: int
    misnamed: int
    """Faulty pictures that were detected, but given none of their true labels."""
    balanced: float
    """The balanced error: the mean of the miss rate and the false alarm rate."""


@dataclass(frozen=True)
class Comparison:
    modules: int
    faulty: int
    healthy: int
    active: Errors
    new: Errors
    gain: tuple[float, float] | None
    """The 95 % confidence interval of the fall in balanced error. None if there are too few modules."""

    @property
    def verdict(self) -> str:
        if self.gain is None:
            return TOO_FEW
        return BETTER if self.gain[0] > 0 else WORSE if self.gain[1] < 0 else UNCLEAR


def compare(
    held_out: Sequence[LabelledPicture], active: Sequence[Faults], new: Sequence[Faults]
) -> Comparison:
    """Compare the labels that the active and the new model gave to each held-out picture."""
    faulty = np.array([bool(each.faults) for each in held_out])
    names, module = np.unique([each.module for each in held_out], return_inverse=True)
    wrong = [(np.array(list(map(bool, labels))) != faulty).astype(float) for labels in (active, new)]
    enough = all(len(set(module[group])) >= MIN_MODULES for group in (faulty, ~faulty))
    return Comparison(
        len(names),
        int(faulty.sum()),
        int((~faulty).sum()),
        _errors(held_out, active),
        _errors(held_out, new),
        _gain_interval(wrong[0] - wrong[1], faulty, module) if enough else None,
    )


def _errors(held_out: Sequence[LabelledPicture], predicted: Sequence[Faults]) -> Errors:
    pairs = [(set(each.faults), set(labels)) for each, labels in zip(held_out, predicted, strict=True)]
    misses = [not labels for truth, labels in pairs if truth]
    alarms = [bool(labels) for truth, labels in pairs if not truth]
    misnamed = sum(bool(truth and labels) and not truth & labels for truth, labels in pairs)
    balanced = sum(sum(each) / max(len(each), 1) for each in (misses, alarms)) / 2
    return Errors(sum(misses), sum(alarms), misnamed, balanced)


def _gain_interval(
    gains: NDArray[np.float64], faulty: NDArray[np.bool_], module: NDArray[np.intp]
) -> tuple[float, float]:
    """Return a Student's t interval clustered by module, since the cells of one module err together."""
    gain, by_module = 0.0, np.zeros(module.max() + 1)
    for group in (faulty, ~faulty):
        gain += float(gains[group].mean()) / 2
        by_module += np.bincount(module, group * (gains - gains[group].mean())) / group.sum() / 2
    modules = min(len(set(module[group])) for group in (faulty, ~faulty))
    # Add the effect of one picture, or a few modules that all agree would give an interval of no width.
    one_picture = 0.5 / min(faulty.sum(), (~faulty).sum())
    variance = by_module @ by_module * modules / (modules - 1) + one_picture**2
    half_width = float(stdtrit(modules - 1, 0.975) * np.sqrt(variance))
    return max(gain - half_width, -1.0), min(gain + half_width, 1.0)
