"""Trains trees with scikit-learn, and copies them into a TreeEnsemble. A `table` is (n, len(names))."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor, RandomForestRegressor

from pvscope_thermal.corrections import LEAF, MAX_LEAVES, Tree, TreeEnsemble
from pvscope_thermal.weather import Floats

# The forest and plain boosting sort their rows at every split. With four features, more rows add nothing.
_MAX_SORTED_ROWS = 12_000


def grow_forest(names: tuple[str, ...], table: Floats, target: Floats, weights: Floats) -> TreeEnsemble:
    sample = _sample_rows(len(target))
    forest = RandomForestRegressor(
        100, min_samples_leaf=5, max_leaf_nodes=MAX_LEAVES, max_samples=0.5, random_state=0
    )
    forest.fit(table[sample], target[sample], weights[sample])
    share = 1 / len(forest.estimators_)
    return TreeEnsemble(
        names, False, 0.0, tuple(_copy_exact(each.tree_, share) for each in forest.estimators_)
    )


def grow_boosting(names: tuple[str, ...], table: Floats, target: Floats, weights: Floats) -> TreeEnsemble:
    sample = _sample_rows(len(target))
    booster = GradientBoostingRegressor(random_state=0).fit(table[sample], target[sample], weights[sample])
    trees = tuple(_copy_exact(each.tree_, booster.learning_rate) for each in booster.estimators_[:, 0])
    return TreeEnsemble(names, False, round(booster.init_.constant_.item(), 5), trees)


def grow_residuals(
    names: tuple[str, ...], table: Floats, target: Floats, weights: Floats, share: float = 1.0
) -> TreeEnsemble:
    """Boost histogram trees on residuals in K, and shrink their sum by the factor `share`."""
    booster = HistGradientBoostingRegressor(
        max_iter=120,
        learning_rate=0.075,
        max_leaf_nodes=16,
        min_samples_leaf=30,
        max_features=0.35,
        max_bins=127,
        early_stopping=False,
        random_state=0,
    ).fit(table, target, weights)
    # scikit-learn has no public API for these trees. A test compares the copy with the booster's answers.
    trees = tuple(_copy_binned(each.nodes, share) for (each,) in booster._predictors)
    return TreeEnsemble(names, True, round(share * booster._baseline_prediction.item(), 5), trees)


def _sample_rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:_MAX_SORTED_ROWS]


def _copy_exact(tree: Any, scale: float) -> Tree:
    leaf = tree.children_left < 0
    values = np.where(leaf, (scale * tree.value.ravel()).round(6), tree.threshold)
    return _in_preorder(
        np.where(leaf, LEAF, tree.feature).tolist(), values.tolist(), tree.children_left, tree.children_right
    )


def _copy_binned(nodes: np.ndarray, scale: float) -> Tree:
    leaf = nodes["is_leaf"].astype(bool)
    values = np.where(leaf, (scale * nodes["value"]).round(6), nodes["num_threshold"])
    return _in_preorder(
        np.where(leaf, LEAF, nodes["feature_idx"]).tolist(), values.tolist(), nodes["left"], nodes["right"]
    )


def _in_preorder(
    features: Sequence[int], values: Sequence[float], left: np.ndarray, right: np.ndarray
) -> Tree:
    order, stack = [], [0]
    while stack:
        node = stack.pop()
        order.append(node)
        if features[node] != LEAF:
            stack += [int(right[node]), int(left[node])]
    return Tree(tuple(features[node] for node in order), tuple(values[node] for node in order))
