"""A smooth correction: ridge regression on the features and on random cosines (Rahimi and Recht, 2007).

Trees need many days to draw a slope out of steps. This learns one from a few, and leaves them the rest.

Sums of regression trees, stored as plain lists and evaluated with numpy alone.

Evaluation follows QuickScorer (Lucchese et al., 2015). A tree's leaves are the bits of one integer, and each
test that a row fails clears the leaves to its left. The lowest bit that remains is the row's leaf.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from pvscope_thermal.physics import FEATURES
from pvscope_thermal.weather import Floats, Mask

_COUNT = 256
# In standard deviations of each feature: how far apart rows may be and still count as alike.
_REACH = 3.5
# In days of evidence: how strongly the correction is held towards zero.
_RIDGE = 0.8
# So that the waves together weigh the same against the ridge, however many there are.
_HEIGHT = (128 / _COUNT) ** 0.5
# A row that misses by more than so many median misses counts for less, as in Huber's loss.
_OUTLYING = 2.5
_FOURIER_CHUNK_ROWS = 2048
_Numbers = Annotated[
    tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(min_length=1, max_length=512)
]


@dataclass(frozen=True)
class FourierRidge:
    """A plane plus cosines of the features, which are first held within the range that was fitted on."""

    features: tuple[str, ...]
    lows: _Numbers
    highs: _Numbers
    # For each feature, its frequency in each wave.
    frequencies: tuple[_Numbers, ...]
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
        frequencies, phases, amplitudes = map(np.array, (self.frequencies, self.phases, self.amplitudes))
        held = np.clip(table, self.lows, self.highs)
        waves = [np.cos(held[part] @ frequencies + phases) @ amplitudes for part in _parts(table)]
        return np.concatenate(waves) + (held - self.centres) @ np.array(self.slopes)


def fit_fourier_ridge(
    names: tuple[str, ...], table: Floats, target: Floats, days_of_evidence: Floats, typical: Mask
) -> FourierRidge:
    """`days_of_evidence` weighs each row, and the `typical` rows set the scale of each feature."""
    random = np.random.default_rng(0)
    centres, scales = table[typical].mean(axis=0).round(4), np.maximum(table[typical].std(axis=0), 0.01)
    frequencies = (random.normal(size=(len(scales), _COUNT)) / (_REACH * scales[:, None])).round(8)
    phases = random.uniform(0, 2 * np.pi, _COUNT).round(4)

    def solved(weights: Floats) -> FourierRidge:
        normal, right = _RIDGE * np.eye(_COUNT + len(names)), np.zeros(_COUNT + len(names))
        for part in _parts(table):
            # Single precision is several times faster, and ample for a fit.
            waves = _HEIGHT * np.cos((table[part] @ frequencies + phases).astype(np.float32))
            root = np.sqrt(weights[part])
            terms = np.hstack([waves, (table[part] - centres) / scales]) * root[:, None]
            normal += terms.T @ terms
            right += terms.T @ (root * target[part])
        found = np.linalg.solve(normal, right)
        return FourierRidge(
            names,
            _listed(table.min(axis=0)),
            _listed(table.max(axis=0)),
            tuple(map(_listed, frequencies)),
            _listed(phases),
            _listed((_HEIGHT * found[:_COUNT]).round(6)),
            _listed(centres),
            _listed((found[_COUNT:] / scales).round(8)),
        )

    misses = np.abs(target - solved(days_of_evidence).predict(table)) + 1e-9
    return solved(days_of_evidence * np.minimum(1, _OUTLYING * np.median(misses) / misses))


def _listed(numbers: Floats) -> tuple[float, ...]:
    return tuple(numbers.tolist())


def _parts(table: Floats) -> list[slice]:
    return [slice(start, start + _FOURIER_CHUNK_ROWS) for start in range(0, len(table), _FOURIER_CHUNK_ROWS)]


LEAF = -1
MAX_LEAVES = 64
# Nodes times trees, which is what the lookup tables grow with.
_LARGEST_TABLES = 10_000_000
_TREE_CHUNK_ROWS = 512


@dataclass(frozen=True)
class Tree:
    """Nodes in pre-order. A row goes left if its feature is at most the node's value."""

    features: Annotated[tuple[int, ...], Field(min_length=1, max_length=2 * MAX_LEAVES - 1)]
    values: tuple[Annotated[float, Field(ge=-1e4, le=1e4)], ...]

    def __post_init__(self) -> None:
        open_branches = 1 + np.cumsum([-1 if feature == LEAF else 1 for feature in self.features])
        if len(self.values) != len(self.features) or open_branches[-1] or not open_branches[:-1].all():
            raise ValueError("a tree's nodes do not form a tree")

    def tests(self) -> list[tuple[int, float, int]]:
        """Each test's feature and threshold, and the bits of the leaves to its left."""
        tests, leaves = [], 0
        waiting: list[tuple[int, float, int]] = []
        for feature, value in zip(self.features, self.values, strict=True):
            if feature != LEAF:
                waiting.append((feature, value, leaves))
                continue
            leaves += 1
            # In pre-order, each leaf but the last ends the left side of the latest test still waiting.
            if waiting:
                tested, threshold, first = waiting.pop()
                tests.append((tested, threshold, (1 << leaves) - (1 << first)))
        return tests

    def leaves(self) -> list[float]:
        return [value for feature, value in zip(self.features, self.values, strict=True) if feature == LEAF]


@dataclass(frozen=True)
class TreeEnsemble:
    features: Annotated[tuple[str, ...], Field(min_length=1, max_length=len(FEATURES))]
    # Whether the sum corrects the physics, or is the temperature itself.
    residual: bool
    base: Annotated[float, Field(ge=-200, le=200)]
    trees: Annotated[tuple[Tree, ...], Field(min_length=1)]

    def __post_init__(self) -> None:
        if not set(self.features) <= set(FEATURES):
            raise ValueError("the trees ask for an unknown feature")
        if len(self.trees) * sum(len(tree.features) for tree in self.trees) > _LARGEST_TABLES:
            raise ValueError("there are too many trees")
        if any(min(tree.features) < LEAF or max(tree.features) >= len(self.features) for tree in self.trees):
            raise ValueError("a tree tests a feature that is not listed")

    def predict(self, table: Floats) -> Floats:
        thresholds, survivors, leaves = self._lookup
        failed = [np.searchsorted(each, table[:, place]) for place, each in enumerate(thresholds)]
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
        """Each feature's thresholds, the leaves alive once so many of them are passed, and their values."""
        width = max(len(tree.leaves()) for tree in self.trees)
        leaves = np.array([tree.leaves() + [0.0] * (width - len(tree.leaves())) for tree in self.trees])
        bits = np.min_scalar_type((1 << width) - 1)
        tests = [(*test, number) for number, tree in enumerate(self.trees) for test in tree.tests()]
        thresholds, survivors = [], []
        for place in range(len(self.features)):
            own = [test for test in tests if test[0] == place]
            distinct, ranks = np.unique([test[1] for test in own], return_inverse=True)
            cleared = np.zeros((len(distinct) + 1, len(self.trees)), bits)
            numbers = np.array([test[3] for test in own], np.intp)
            np.bitwise_or.at(cleared, (ranks + 1, numbers), np.array([test[2] for test in own], bits))
            thresholds.append(distinct)
            survivors.append(~np.bitwise_or.accumulate(cleared))
        return thresholds, survivors, leaves
