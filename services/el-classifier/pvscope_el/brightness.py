"""Giacalone's figures (2021, §3.1 and §4.2): grey levels from the module's darkest, 0, to its brightest, 1.

The paper counts from the sensor's zero. In a field photo glow lifts every level so far above that zero
that even a dead area would not count as dark.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

HISTOGRAM_STEPS = 16
# The very extremes would let one faulty pixel of the sensor set the scale.
_BLACK_AND_WHITE_PERCENTILES = (0.1, 99.9)
# Left out on each side, so that the gaps between cells do not count as dark.
_RIM = 0.04
_FINE_STEPS = 1024


@dataclass(frozen=True)
class Brightness:
    mean: float
    median: float
    deviation: float
    dark_share: float
    histogram: tuple[float, ...]


def measure_brightness(
    cells: Sequence[NDArray[np.float32]], dark_threshold: float
) -> tuple[Brightness, list[Brightness]]:
    """The figures of a whole module, and those of each of its cells."""
    sample = np.concatenate([cell[::3, ::3].ravel() for cell in cells])
    black, white = np.percentile(sample, _BLACK_AND_WHITE_PERCENTILES).tolist()
    counts = [_count_levels((_interior(cell) - black) / ((white - black) or 1.0)) for cell in cells]
    return _figures(np.sum(counts, axis=0), dark_threshold), [
        _figures(each, dark_threshold) for each in counts
    ]


def dark_ranks(cells: Sequence[Brightness]) -> list[int]:
    """Each cell's place, from 1 for the greatest dark share. Of equals, the dimmer comes first."""
    order = sorted(range(len(cells)), key=lambda index: (-cells[index].dark_share, cells[index].mean))
    return [int(place) + 1 for place in np.argsort(order)]


def _interior(cell: NDArray[np.float32]) -> NDArray[np.float32]:
    rim = round(_RIM * max(cell.shape))
    return cell[rim : cell.shape[0] - rim, rim : cell.shape[1] - rim]


def _count_levels(levels: NDArray[np.float32]) -> NDArray[np.int64]:
    steps = np.clip(levels * _FINE_STEPS, 0, _FINE_STEPS - 1).astype(np.intp)
    return np.bincount(steps.ravel(), minlength=_FINE_STEPS)


def _figures(counts: NDArray[np.int64], dark_threshold: float) -> Brightness:
    shares = counts / counts.sum()
    levels = (np.arange(_FINE_STEPS) + 0.5) / _FINE_STEPS
    mean = float(shares @ levels)
    return Brightness(
        mean=mean,
        median=float(levels[np.searchsorted(np.cumsum(shares), 0.5)]),
        deviation=float(np.sqrt(shares @ (levels - mean) ** 2)),
        dark_share=float(shares[levels < dark_threshold].sum()),
        histogram=tuple(shares.reshape(HISTOGRAM_STEPS, -1).sum(axis=1).tolist()),
    )
