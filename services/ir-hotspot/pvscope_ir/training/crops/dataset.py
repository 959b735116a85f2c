"""InfraredSolarModules, in three parts.

Scores a model through the code that serves it. Needs no torch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.crops import LABELS, CropVerdict

_TUNING_EVERY = 14


@dataclass(frozen=True)
class Subset:
    images: NDArray[np.uint8]
    classes: NDArray[np.int64]


@dataclass(frozen=True)
class Split:
    """`tuning` calibrates and compares recipes. `held_out` is only ever scored."""

    train: Subset
    tuning: Subset
    held_out: Subset


def load_split(data: Path) -> Split:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        images, names, held_out = stored["images"], stored["labels"], stored["validation"]
    classes = np.array([LABELS.index(name.lower().replace("-", "_")) for name in names], np.int64)
    rest = np.flatnonzero(~held_out)
    # Taking every nth of a list sorted by class keeps the classes' shares.
    tuning = rest[np.argsort(classes[rest], kind="stable")][::_TUNING_EVERY]
    chosen = (np.setdiff1d(rest, tuning), tuning, np.flatnonzero(held_out))
    return Split(*(Subset(images[rows], classes[rows]) for rows in chosen))


_BINS = 10


def _calibration_error(stated: NDArray[np.float64], happened: NDArray[np.bool_]) -> float:
    """The mean gap between stated probability and frequency, over bins of equal width."""
    bins = np.minimum((stated * _BINS).astype(int), _BINS - 1)
    return float(np.abs(np.bincount(bins, stated - happened)).sum() / len(stated))


def f1_by_class(verdicts: Sequence[CropVerdict], classes: NDArray[np.int64]) -> dict[str, float]:
    given, true = np.array([verdict.label for verdict in verdicts]), np.array(LABELS)[classes]
    return {
        label: float(2 * np.sum((given == label) & (true == label)) / count)
        for label in LABELS
        if (count := np.sum(given == label) + np.sum(true == label))
    }


def evaluate(verdicts: Sequence[CropVerdict], classes: NDArray[np.int64]) -> dict[str, float]:
    anomaly = np.array([verdict.anomaly_probability for verdict in verdicts])
    stated = np.array([verdict.probabilities[verdict.label] for verdict in verdicts])
    right = np.array([LABELS.index(verdict.label) for verdict in verdicts]) == classes
    return {
        "binary accuracy": float(np.mean((anomaly >= 0.5) == (classes > 0))),
        "12-class accuracy": float(right.mean()),
        "macro-F1": float(np.mean(list(f1_by_class(verdicts, classes).values()))),
        "binary calibration error": _calibration_error(anomaly, classes > 0),
        "label calibration error": _calibration_error(stated, right),
    }


def print_metrics(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3f}" for name, value in figures.items()), flush=True)
