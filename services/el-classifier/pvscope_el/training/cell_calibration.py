"""Turns the heads' logits into calibrated probabilities, one way for each classifier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from pvscope_el.cell_input import Picture
from pvscope_el.training.cell_data import DEFECTIVE
from pvscope_el.training.cell_network import BINARY, JOINT, SECOND_STAGE

Matrix = NDArray[np.float64]

# A rare defect has a handful of validation cells, so its scaling is held near the network's own.
_PRIOR_STRENGTH = 8.0


@dataclass(frozen=True)
class Readout:
    """Six probabilities: defective, then each defect.

    Each is sigmoid(logits · weights + offsets), times any probability that its column of `gate` marks.
    """

    name: str
    weights: Matrix
    offsets: Matrix
    gate: Matrix


def _platt(logits: Picture, truth: Picture) -> tuple[float, float]:
    """The slope and offset that fit the known labels best."""
    known = ~np.isnan(truth)
    scores, labels = logits[known].astype(np.float64), truth[known]

    def cost(line: Matrix) -> tuple[float, Matrix]:
        scaled, drift = line[0] * scores + line[1], line - [1, 0]
        error = expit(scaled) - labels
        value = np.sum(np.logaddexp(0, scaled) - labels * scaled) + _PRIOR_STRENGTH / 2 * drift @ drift
        return float(value), np.array([error @ scores, error.sum()]) + _PRIOR_STRENGTH * drift

    slope, offset = minimize(cost, [1.0, 0.0], jac=True).x
    return float(slope), float(offset)


def _fitted(name: str, columns: list[int], logits: Picture, targets: Picture, staged: bool) -> Readout:
    weights, offsets, gate = np.zeros((logits.shape[1], 6)), np.zeros(6), np.zeros((6, 6))
    for label, column in enumerate(columns):
        rows = np.ones(len(targets), bool)
        if staged and label != DEFECTIVE:
            rows = targets[:, DEFECTIVE] == 1
            gate[DEFECTIVE, label] = 1
        weights[column, label], offsets[label] = _platt(logits[rows, column], targets[rows, label])
    return Readout(name, weights, offsets, gate)


def readouts(logits: Picture, targets: Picture) -> list[Readout]:
    """The two-stage classifier, whose first stage is the binary one, and the joint classifier."""
    columns = list(range(logits.shape[1]))
    return [
        _fitted("two-stage", [BINARY, *columns[SECOND_STAGE]], logits, targets, staged=True),
        _fitted("joint", columns[JOINT], logits, targets, staged=False),
    ]
