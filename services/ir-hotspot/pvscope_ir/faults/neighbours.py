"""Estimates from the modules around it what a module would look like if it were healthy."""

import numpy as np

from pvscope_ir.arrays import Floats, Image, Mask, Points

ADJACENT_WIDTHS = 2.3  # module widths between adjacent centres; this takes in the next module end to end

_MAD_TO_STD = 1.4826
_NEIGHBOURS_IN_FIT = 12
_RIDGE = 0.1  # damps the slope that a few neighbours, or a single row of them, would suggest
_MIN_FOR_SLOPE = 5  # with fewer neighbours, only a constant is fitted


def robust_std(values: Floats) -> float:
    """Estimate the standard deviation from the median absolute deviation, which outliers do not move."""
    return float(_MAD_TO_STD * np.median(np.abs(values - np.median(values))))


def distances(centres: Points) -> Floats:
    """Return the (n, n) distances between (n, 2) points."""
    points = centres @ np.array([1, 1j])
    return np.abs(points[:, None] - points)


def nearest(centres: Points, among: Mask, count: int) -> Mask:
    """Return an (n, n) mask whose row i marks the `count` other modules of `among` nearest to module i."""
    apart = np.where(among, distances(centres), np.inf)
    np.fill_diagonal(apart, np.inf)
    radius = np.sort(apart, axis=1)[:, min(count, len(centres)) - 1, None]
    return (apart <= radius) & np.isfinite(apart)


def mean_image(stack: Image, neighbours: Mask) -> Image:
    """Return the mean image of each module's `neighbours` (n, n), or zeros for a module that has none."""
    weights = (neighbours / np.maximum(neighbours.sum(axis=1, keepdims=True), 1)).astype(np.float32)
    return (weights @ stack.reshape(len(stack), -1)).reshape(stack.shape)


def healthy_medians(
    centres: Points, medians: Floats, uniform: Mask, min_rise: float
) -> tuple[Floats, Floats]:
    """Predict each module's median from its healthy neighbours. Also return how many of them each has.

    A neighbour is healthy if it is `uniform` and no outlier. `min_rise` is the lowest threshold for a warm
    module, in the unit of `medians`. A module without neighbours keeps its own median.
    """
    if uniform.sum() < _MIN_FOR_SLOPE:
        return _fit_local_planes(centres, medians, uniform)
    healthy = uniform.copy()
    healthy[uniform] = _global_inliers(centres[uniform], medians[uniform], min_rise)
    rise = medians - _fit_local_planes(centres, medians, healthy)[0]
    return _fit_local_planes(centres, medians, healthy & (rise < max(0.75 * min_rise, 2 * robust_std(rise))))


def _global_inliers(centres: Points, medians: Floats, min_rise: float) -> Mask:
    """Mark the modules near a robust plane through the whole frame, so that a warm string is no reference."""
    terms = np.column_stack([np.ones(len(medians)), centres - centres.mean(axis=0)])
    residuals = medians - np.quantile(medians, 0.4, method="nearest")
    for _ in range(3):
        best_half = np.abs(residuals) <= np.median(np.abs(residuals))
        residuals = medians - terms @ np.linalg.lstsq(terms[best_half], medians[best_half])[0]
    return np.abs(residuals) < max(0.75 * min_rise, 4 * float(np.median(np.abs(residuals))))


def _fit_local_planes(centres: Points, medians: Floats, healthy: Mask) -> tuple[Floats, Floats]:
    """Fit a plane to each module's neighbours by ridge regression, and evaluate it at the module."""
    neighbours = nearest(centres, healthy, _NEIGHBOURS_IN_FIT)
    counts = neighbours.sum(axis=1)
    rows, columns = np.nonzero(neighbours)
    offsets = centres[columns] - centres[rows]
    radius = np.sqrt(np.bincount(rows, (offsets**2).sum(axis=1), len(medians)) / np.maximum(counts, 1))
    offsets *= ((counts >= _MIN_FOR_SLOPE) / np.maximum(radius, 1))[rows, None]
    terms = np.column_stack([np.ones(len(rows)), offsets])
    normal = np.tile(np.diag([1e-9, _RIDGE, _RIDGE]), (len(medians), 1, 1))
    moments = np.zeros((len(medians), 3))
    np.add.at(normal, rows, terms[:, :, None] * terms[:, None, :])
    np.add.at(moments, rows, terms * (medians[columns] - medians[rows])[:, None])
    fitted = medians + np.linalg.solve(normal, moments[..., None])[:, 0, 0]
    # One or two neighbours cannot show a gradient, so the warmer of them is the reference.
    warmest = np.where(neighbours, medians, -np.inf).max(axis=1)
    return np.where((counts > 0) & (counts < 3), warmest, fitted), counts.astype(float)
