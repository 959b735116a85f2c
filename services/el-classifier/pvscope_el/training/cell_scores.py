"""Scores a model through the serving code."""

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from pvscope_el.cells import DEFECTS, CellClassifier
from pvscope_el.training.cell_data import CRACK, DEFECTIVE, GRADE, Example


def f1(found: NDArray[np.bool_], truth: NDArray[np.bool_]) -> float:
    return float(2 * (found & truth).sum() / max(1, found.sum() + truth.sum()))


def calibration_error(probabilities: NDArray[np.float64], truth: NDArray[np.bool_]) -> float:
    """The mean gap between promise and outcome, over ten equal bins of probability."""
    bins = np.minimum((probabilities * 10).astype(int), 9)
    return float(np.abs(np.bincount(bins, probabilities - truth)).sum() / len(truth))


def score(classifier: CellClassifier, examples: list[Example]) -> dict[str, float]:
    """Grisanti's measures, and calibration. A label that the data set leaves open counts nowhere."""
    verdicts = classifier.classify([example.pixels for example in examples])
    found = np.array([[bool(v.labels), *(name in v.labels for name in DEFECTS)] for v in verdicts])
    chances = np.array([[v.defect_probability, *v.probabilities.values()] for v in verdicts])
    targets = np.stack([example.target[:GRADE] for example in examples])
    known, truth = ~np.isnan(targets), targets == 1
    judged = known[:, DEFECTIVE]
    by_defect = {
        f"f1_{name}": f1(found[known[:, label], label], truth[known[:, label], label])
        for label, name in enumerate(DEFECTS, CRACK)
    }
    return {
        "cells": len(examples),
        "healthy_accuracy": float((found == truth)[judged, DEFECTIVE].mean()),
        "hamming": float((found != truth)[known].mean()),
        **by_defect,
        "macro_f1": float(np.mean(list(by_defect.values()))),
        "false_alarms": float(found[judged & ~truth[:, DEFECTIVE], DEFECTIVE].mean()),
        "missed": float(1 - found[truth[:, DEFECTIVE], DEFECTIVE].mean()),
        "auc": float(roc_auc_score(truth[judged, DEFECTIVE], chances[judged, DEFECTIVE])),
        "calibration_error": calibration_error(chances[judged, DEFECTIVE], truth[judged, DEFECTIVE]),
        "brier": float(((chances - truth)[known] ** 2).mean()),
    }


def show(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()), flush=True)
