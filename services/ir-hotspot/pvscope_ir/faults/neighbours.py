"""What a module would look like if it were healthy, learnt from the modules around it."""

import numpy as np

from pvscope_ir.crops import Picture
from pvscope_ir.faults.patches import Mask, Numbers
from pvscope_ir.quadrilaterals import Points

ADJACENT = 2.3  # module widths between centres, which takes in the next module end to end

_MAD_TO_SIGMA = 1.4826
_FOR_LEVEL = 12
# Holds back the slope that a few neighbours, or one row of them, would suggest.
_RIDGE = 0.1
_LEAST_FOR_SLOPE = 5


def spread(values: Numbers) -> float:
    """A standard deviation that outliers do not move."""
    return float(_MAD_TO_SIGMA * np.median(np.abs(values - np.median(values))))


def distances(centres: Points) -> Numbers:
    points = centres @ np.array([1, 1j])
    return np.asarray(np.abs(points[:, None] - points))


def nearest(centres: Points, among: Mask, count: int) -> Mask:
    """Row i marks the `count` modules of `among` that are nearest to module i, never i itself."""
    apart = np.where(among, distances(centres), np.inf)
    np.fill_diagonal(apart, np.inf)
    reach = np.sort(apart, axis=1)[:, min(count, len(centres)) - 1, None]
    return np.asarray((apart <= reach) & np.isfinite(apart))


def mean_picture(stack: Picture, neighbours: Mask) -> Picture:
    """The mean of each module's neighbours, and zero where it has none."""
    weights = (neighbours / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)).astype(np.float32)
    return np.asarray(weights @ stack.reshape(len(stack), -1)).reshape(stack.shape)


def _ordinary(centres: Points, levels: Numbers, least_step: float) -> Mask:
    """Modules near one plane through the whole frame. A warm string cannot vouch for itself here."""
    terms = np.column_stack([np.ones(len(levels)), centres - centres.mean(axis=0)])
    misses = levels - np.quantile(levels, 0.4, method="nearest")
    for _ in range(3):
        closer = np.abs(misses) <= np.median(np.abs(misses))
        misses = levels - terms @ np.linalg.lstsq(terms[closer], levels[closer])[0]
    return np.asarray(np.abs(misses) < max(0.75 * least_step, 4 * float(np.median(np.abs(misses)))))


def _fitted(centres: Points, levels: Numbers, healthy: Mask) -> tuple[Numbers, Numbers]:
    neighbours = nearest(centres, healthy, _FOR_LEVEL)
    counts = neighbours.sum(axis=1)
    rows, columns = np.nonzero(neighbours)
    steps = centres[columns] - centres[rows]
    reach = np.sqrt(np.bincount(rows, (steps**2).sum(axis=1), len(levels)) / np.maximum(counts, 1))
    steps *= ((counts >= _LEAST_FOR_SLOPE) / np.maximum(reach, 1))[rows, None]
    terms = np.column_stack([np.ones(len(rows)), steps])
    normal = np.tile(np.diag([1e-9, _RIDGE, _RIDGE]), (len(levels), 1, 1))
    moments = np.zeros((len(levels), 3))
    np.add.at(normal, rows, terms[:, :, None] * terms[:, None, :])
    np.add.at(moments, rows, terms * (levels[columns] - levels[rows])[:, None])
    fitted = levels + np.linalg.solve(normal, moments[..., None])[:, 0, 0]
    warmest = np.where(neighbours, levels, -np.inf).max(axis=1)
    return np.where((counts > 0) & (counts < 3), warmest, fitted), counts.astype(float)


def healthy_levels(
    centres: Points, levels: Numbers, calm: Mask, least_step: float
) -> tuple[Numbers, Numbers]:
    """Each module's level by a plane through its healthy neighbours, and how many those are.

    One or two neighbours show no gradient, so the warmer counts. With none, a module keeps its own level.
    """
    if calm.sum() < _LEAST_FOR_SLOPE:
        return _fitted(centres, levels, calm)
    healthy = calm.copy()
    healthy[calm] = _ordinary(centres[calm], levels[calm], least_step)
    excess = levels - _fitted(centres, levels, healthy)[0]
    return _fitted(centres, levels, healthy & (excess < max(0.75 * least_step, 2 * spread(excess))))
