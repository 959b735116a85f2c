"""95 % intervals for figures from small test sets."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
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
