"""95 % intervals for figures from small test sets."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import binomtest

_DRAWS = 2000


def share_with_interval(hits: int, count: int) -> str:
    """As a percentage, with Wilson's interval."""
    low, high = binomtest(int(hits), int(count)).proportion_ci(method="wilson")
    return f"{100 * hits / count:.1f} % ({100 * low:.1f} to {100 * high:.1f})"


def bootstrap(
    figure: Callable[[NDArray[np.intp]], float], groups: Sequence[object]
) -> tuple[float, float, float]:
    """The figure of all rows, and its interval. `figure` gets row numbers, and `groups` has an entry a row.

    Whole groups are drawn, since the rows of one module or site err together.
    """
    numbers = np.unique(np.asarray(groups), return_inverse=True)[1]
    members = [np.flatnonzero(numbers == number) for number in range(numbers.max() + 1)]
    draws = np.random.default_rng(0).integers(len(members), size=(_DRAWS, len(members)))
    figures = [figure(np.concatenate([members[number] for number in draw])) for draw in draws]
    low, high = np.nanpercentile(figures, [2.5, 97.5])
    return float(figure(np.arange(len(numbers)))), float(low), float(high)


def with_interval(figure: Callable[[NDArray[np.intp]], float], groups: Sequence[object], style: str) -> str:
    value, low, high = bootstrap(figure, groups)
    return f"{value:{style}} ({low:{style}} to {high:{style}})"


def mean_with_interval(values: ArrayLike, style: str, groups: Sequence[object] | None = None) -> str:
    """Without `groups`, each value stands alone."""
    figures = np.asarray(values, float)
    return with_interval(
        lambda rows: figures[rows].mean(), range(len(figures)) if groups is None else groups, style
    )


def ratio_with_interval(amounts: ArrayLike, bases: ArrayLike, style: str) -> str:
    """The sum of `amounts` over that of `bases`. Each has an entry for each site or module."""
    above, below = np.asarray(amounts, float), np.asarray(bases, float)
    return with_interval(lambda rows: above[rows].sum() / below[rows].sum(), range(len(above)), style)
