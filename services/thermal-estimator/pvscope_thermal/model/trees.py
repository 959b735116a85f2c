"""Sums of regression trees, stored as plain lists and evaluated with numpy alone.

Evaluation follows QuickScorer (Lucchese et al., 2015). A tree's leaves are the bits of one integer, and each
test that a row fails clears the leaves to its left. The lowest bit that remains is the row's leaf.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from pvscope_thermal.model.features import FEATURES
from pvscope_thermal.timeline import Floats

LEAF = -1
MOST_LEAVES = 64
# Nodes times trees, which is what the lookup tables grow with.
_LARGEST_TABLES = 10_000_000
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class Tree:
    """Nodes in pre-order. A row goes left if its feature is at most the node's value."""

    features: Annotated[tuple[int, ...], Field(min_length=1, max_length=2 * MOST_LEAVES - 1)]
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
class Trees:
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
        for start in range(0, len(table), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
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
