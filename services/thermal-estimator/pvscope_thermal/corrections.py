"""The learnt parts of a temperature model, stored as plain lists and evaluated with numpy alone.

`FourierRidge` is ridge regression on the features and on random cosines of them (Rahimi and Recht, 2007). It
learns a smooth slope from a few days, where trees need many to build one out of steps.

`TreeEnsemble` is evaluated as in QuickScorer (Lucchese et al., 2015). A tree's leaves are the bits of one
integer, and each test that a row fails clears the leaves to its left. The lowest bit left is the row's leaf.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from pvscope_thermal.physics import FEATURES
from pvscope_thermal.weather import Floats, Mask

_COSINES = 256
_LENGTH_SCALE = 3.5  # the kernel's length scale, in standard deviations of each feature
_RIDGE = 0.8  # the penalty that holds the correction towards zero, in days of evidence
_AMPLITUDE = (128 / _COSINES) ** 0.5  # makes the effect of the penalty independent of the number of cosines
_HUBER_LIMIT = 2.5  # a residual above this many median residuals is down-weighted, as in Huber's loss
_FOURIER_CHUNK_ROWS = 2048
_Numbers = Annotated[
    tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(min_length=1, max_length=512)
]

LEAF = -1  # the feature index that marks a leaf
MAX_LEAVES = 64  # the bits of one integer
_MAX_TABLE_SIZE = 10_000_000  # limits nodes × trees, with which the lookup tables grow
_TREE_CHUNK_ROWS = 512


@dataclass(frozen=True)
class FourierRidge:
    """A linear term plus a sum of cosines. Features are first clipped to the range that it was fitted on."""

    features: tuple[str, ...]
    lows: _Numbers
    highs: _Numbers
    frequencies: tuple[_Numbers, ...]  # (features, cosines)
    phases: _Numbers
    amplitudes: _Numbers
    centres: _Numbers
    slopes: _Numbers

    def __post_init__(self) -> None:
        for_each_feature = set(
            map(len, (self.features, self.lows, self.highs, self.frequencies, self.centres, self.slopes))
        )
        for_each_wave = {len(self.phases), len(self.amplitudes), *map(len, self.frequencies)}
        if len(for_each_feature) > 1 or len(for_each_wave) > 1:
            raise ValueError("the lists of the waves differ in length")
        if not set(self.features) <= set(FEATURES):
            raise ValueError("the waves ask for an unknown feature")

    def predict(self, table: Floats) -> Floats:
        """Return the correction in K, (n,), for an (n, features) table."""
        frequencies, phases, amplitudes = map(np.array, (self.frequencies, self.phases, self.amplitudes))
        clipped = np.clip(table, self.lows, self.highs)
        waves = [np.cos(clipped[part] @ frequencies + phases) @ amplitudes for part in _chunks(table)]
        return np.concatenate(waves) + (clipped - self.centres) @ np.array(self.slopes)


def fit_fourier_ridge(
    names: tuple[str, ...], table: Floats, target: Floats, days_of_evidence: Floats, typical: Mask
) -> FourierRidge:
    """Fit (n,) targets in K. `days_of_evidence` weights the rows; the `typical` ones scale the features."""
    random = np.random.default_rng(0)
    centres, scales = table[typical].mean(axis=0).round(4), np.maximum(table[typical].std(axis=0), 0.01)
    frequencies = (random.normal(size=(len(scales), _COSINES)) / (_LENGTH_SCALE * scales[:, None])).round(8)
    phases = random.uniform(0, 2 * np.pi, _COSINES).round(4)

    def solve(weights: Floats) -> FourierRidge:
        gram, rhs = _RIDGE * np.eye(_COSINES + len(names)), np.zeros(_COSINES + len(names))
        for part in _chunks(table):
            # Single precision is several times faster, and ample for a fit.
            waves = _AMPLITUDE * np.cos((table[part] @ frequencies + phases).astype(np.float32))
            root = np.sqrt(weights[part])
            terms = np.hstack([waves, (table[part] - centres) / scales]) * root[:, None]
            gram += terms.T @ terms
            rhs += terms.T @ (root * target[part])
        found = np.linalg.solve(gram, rhs)
        return FourierRidge(
            names,
            _as_tuple(table.min(axis=0)),
            _as_tuple(table.max(axis=0)),
            tuple(map(_as_tuple, frequencies)),
            _as_tuple(phases),
            _as_tuple((_AMPLITUDE * found[:_COSINES]).round(6)),
            _as_tuple(centres),
            _as_tuple((found[_COSINES:] / scales).round(8)),
        )

    residuals = np.abs(target - solve(days_of_evidence).predict(table)) + 1e-9
    return solve(days_of_evidence * np.minimum(1, _HUBER_LIMIT * np.median(residuals) / residuals))


@dataclass(frozen=True)
class Tree:
    """A regression tree's nodes in pre-order. A row goes left if its feature is at most the node's value."""

    features: Annotated[tuple[int, ...], Field(min_length=1, max_length=2 * MAX_LEAVES - 1)]
    values: tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...]

    def __post_init__(self) -> None:
        open_branches = 1 + np.cumsum([-1 if feature == LEAF else 1 for feature in self.features])
        if len(self.values) != len(self.features) or open_branches[-1] or not open_branches[:-1].all():
            raise ValueError("a tree's nodes do not form a tree")

    def tests(self) -> list[tuple[int, float, int]]:
        """Return each split's feature index and threshold, and the bit mask of the leaves to its left."""
        tests, leaves = [], 0
        open_splits: list[tuple[int, float, int]] = []
        for feature, value in zip(self.features, self.values, strict=True):
            if feature != LEAF:
                open_splits.append((feature, value, leaves))
                continue
            leaves += 1
            # In pre-order, every leaf but the last completes the left subtree of the latest open split.
            if open_splits:
                tested, threshold, first = open_splits.pop()
                tests.append((tested, threshold, (1 << leaves) - (1 << first)))
        return tests

    def leaves(self) -> list[float]:
        return [value for feature, value in zip(self.features, self.values, strict=True) if feature == LEAF]


@dataclass(frozen=True)
class TreeEnsemble:
    features: Annotated[tuple[str, ...], Field(min_length=1, max_length=len(FEATURES))]
    residual: bool  # whether the sum is a correction to the physics, or the temperature itself
    base: Annotated[float, Field(ge=-200, le=200)]
    trees: Annotated[tuple[Tree, ...], Field(min_length=1)]

    def __post_init__(self) -> None:
        if not set(self.features) <= set(FEATURES):
            raise ValueError("the trees ask for an unknown feature")
        if len(self.trees) * sum(len(tree.features) for tree in self.trees) > _MAX_TABLE_SIZE:
            raise ValueError("there are too many trees")
        if any(min(tree.features) < LEAF or max(tree.features) >= len(self.features) for tree in self.trees):
            raise ValueError("a tree tests a feature that is not listed")

    def predict(self, table: Floats) -> Floats:
        """Return the sum of the trees, (n,), for an (n, features) table."""
        thresholds, survivors, leaves = self._lookup
        failed = [np.searchsorted(each, table[:, index]) for index, each in enumerate(thresholds)]
        offsets = np.arange(len(leaves)) * leaves.shape[1] - 1
        total = np.empty(len(table))
        for start in range(0, len(table), _TREE_CHUNK_ROWS):
            part = slice(start, start + _TREE_CHUNK_ROWS)
            alive = survivors[0][failed[0][part]]
            for each, count in zip(survivors[1:], failed[1:], strict=True):
                alive &= each[count[part]]
            total[part] = leaves.take(np.bitwise_count(alive ^ (alive - 1)) + offsets).sum(axis=1)
        return self.base + total

    @cached_property
    def _lookup(self) -> tuple[list[Floats], list[np.ndarray], Floats]:
        """Each feature's sorted thresholds, the leaves left once k are exceeded, and the leaf values."""
        width = max(len(tree.leaves()) for tree in self.trees)
        leaves = np.array([tree.leaves() + [0.0] * (width - len(tree.leaves())) for tree in self.trees])
        bits = np.min_scalar_type((1 << width) - 1)
        tests = [(*test, number) for number, tree in enumerate(self.trees) for test in tree.tests()]
        thresholds, survivors = [], []
        for index in range(len(self.features)):
            own = [test for test in tests if test[0] == index]
            distinct, ranks = np.unique([test[1] for test in own], return_inverse=True)
            cleared = np.zeros((len(distinct) + 1, len(self.trees)), bits)
            numbers = np.array([test[3] for test in own], np.intp)
            np.bitwise_or.at(cleared, (ranks + 1, numbers), np.array([test[2] for test in own], bits))
            thresholds.append(distinct)
            survivors.append(~np.bitwise_or.accumulate(cleared))
        return thresholds, survivors, leaves


def _as_tuple(numbers: Floats) -> tuple[float, ...]:
    return tuple(numbers.tolist())


def _chunks(table: Floats) -> list[slice]:
    return [slice(start, start + _FOURIER_CHUNK_ROWS) for start in range(0, len(table), _FOURIER_CHUNK_ROWS)]
