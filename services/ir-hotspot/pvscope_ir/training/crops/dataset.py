"""Splits InfraredSolarModules into three subsets, and scores a classifier on them. It needs no torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.crops import LABELS, CropVerdict

_TUNING_EVERY = 14  # one in this many of the crops that are not held out
_CALIBRATION_BINS = 10


@dataclass(frozen=True)
class Subset:
    images: NDArray[np.uint8]  # (n, 40, 24)
    classes: NDArray[np.int64]  # (n,) indices into LABELS


@dataclass(frozen=True)
class Split:
    """The three subsets. `tuning` serves to calibrate and to compare recipes; `held_out` is only scored."""

    train: Subset
    tuning: Subset
    held_out: Subset


def load_split(data: Path) -> Split:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        images, names, held_out = stored["images"], stored["labels"], stored["validation"]
    classes = np.array([LABELS.index(name.lower().replace("-", "_")) for name in names], np.int64)
    rest = np.flatnonzero(~held_out)
    # Taking every nth of a list that is sorted by class gives a stratified sample.
    tuning = rest[np.argsort(classes[rest], kind="stable")][::_TUNING_EVERY]
    chosen = (np.setdiff1d(rest, tuning), tuning, np.flatnonzero(held_out))
    return Split(*(Subset(images[rows], classes[rows]) for rows in chosen))


def evaluate(verdicts: Sequence[CropVerdict], classes: NDArray[np.int64]) -> dict[str, float]:
    anomaly = np.array([verdict.anomaly_probability for verdict in verdicts])
    stated = np.array([verdict.probabilities[verdict.label] for verdict in verdicts])
    correct = np.array([LABELS.index(verdict.label) for verdict in verdicts]) == classes
    return {
        "binary accuracy": float(np.mean((anomaly >= 0.5) == (classes > 0))),
        "12-class accuracy": float(correct.mean()),
        "macro-F1": float(np.mean(list(f1_by_class(verdicts, classes).values()))),
        "binary calibration error": _calibration_error(anomaly, classes > 0),
        "label calibration error": _calibration_error(stated, correct),
    }


def f1_by_class(verdicts: Sequence[CropVerdict], classes: NDArray[np.int64]) -> dict[str, float]:
    predicted, true = np.array([verdict.label for verdict in verdicts]), np.array(LABELS)[classes]
    return {
        label: float(2 * np.sum((predicted == label) & (true == label)) / count)
        for label in LABELS
        if (count := np.sum(predicted == label) + np.sum(true == label))
    }


def print_metrics(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3f}" for name, value in figures.items()), flush=True)


def _calibration_error(stated: NDArray[np.float64], happened: NDArray[np.bool_]) -> float:
    """Return the expected calibration error: the mean gap between probability and frequency, over bins."""
    bins = np.minimum((stated * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
    return float(np.abs(np.bincount(bins, stated - happened)).sum() / len(stated))
