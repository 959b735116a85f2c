"""Giacalone's figures (2021, §3.1 and §4.2): grey levels from the module's darkest, 0, to its brightest, 1.

The paper counts from the sensor's zero. In a field photo glow lifts every level so far above that zero
that even a dead area would not count as dark.

Finds the cells that give next to no light, which only a comparison with their module can show.

How good a photo of a module is. The score ranks shots of one module, and says nothing across modules.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.preprocessing import Array32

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


_THUMBNAIL_PX, _RIM_PX = 40, 4
# A cell's light as a share of a working cell's. Vignetting and mismatch stay above the upper figure.
_SURELY_DEAD, _SURELY_LIT = 0.2, 0.36
_BLACK, _FRAGMENT = 0.12, 0.6


def relative_light(cells: Iterable[Array32]) -> Array32:
    """A square thumbnail of each cell of one module, without its rim: 0 is black, and 1 a working cell."""
    size = (_THUMBNAIL_PX, _THUMBNAIL_PX)
    thumbnails, gaps = [], []
    for cell in cells:
        thumbnails.append(cv2.resize(cell, size, interpolation=cv2.INTER_AREA))
        gaps.append(min(cell.mean(axis=0).min(), cell.mean(axis=1).min()))
    whole = np.array(thumbnails, np.float32)
    inside = whole.reshape(-1, *size)[:, _RIM_PX:-_RIM_PX, _RIM_PX:-_RIM_PX]
    if not len(inside):
        return inside
    # Two of three substrings can be dark, so the median cell will not do as the working one.
    working = np.quantile(bright_levels(inside), 0.85)
    # The camera's black level is unknown, but no brighter than the usual gap between two cells.
    # The cap keeps a module with no true black from being stretched.
    black = min(np.quantile(whole, 0.01, axis=(1, 2)).min(), np.median(gaps), 0.6 * working)
    if working <= black:
        return np.ones_like(inside)
    return np.asarray((inside - black) / (working - black), np.float32)


def bright_levels(light: Array32, share: float = 0.15) -> Array32:
    """For each thumbnail, the level that this share of it reaches."""
    levels = np.quantile(light, 1 - share, axis=(1, 2)) if len(light) else ()
    return np.asarray(levels, np.float32)


def dead_scores(light: Array32) -> Array32:
    """For each cell of `relative_light`, from 0 (lit) to 1 (wholly dark)."""
    return np.asarray(np.interp(bright_levels(light), [_SURELY_DEAD, _SURELY_LIT], [1, 0]), np.float32)


def wholly_dark(light: Array32) -> list[bool]:
    """Plainly dead, with no lit fragment either. A fragment would carry the whole current, and run hot."""
    dead = dead_scores(light) > 0.7
    dead[dead] = bright_levels(light[dead], 0.03) < _FRAGMENT
    return [bool(each) for each in dead]


def unlit_mask(light: Array32) -> NDArray[np.bool_]:
    """Of one thumbnail: what is black beside a lit fragment, over the whole cell. Lines are left out."""
    is_black = (light < _BLACK) & (bright_levels(light[None], 0.03)[0] >= _FRAGMENT)
    areas = cv2.morphologyEx(is_black.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.pad(areas.astype(bool), _RIM_PX, "edge")


_SAMPLE_CELLS = 24
# Cells are compared at one size, so a shot from further away counts as less sharp.
_SIDE = 192
_REBLUR_PX = 2.5
# Noise of this share of a lit cell's level halves the score.
_HALVING_NOISE = 0.04
# As a share of the file's range. More light than this gains nothing.
_WELL_LIT = 0.5


def shot_quality(cells: Sequence[Array32], depth: np.dtype[Any]) -> float:
    """From 0 to 1. `cells` are one module's, in the grey levels of a photo of this `depth`."""
    chosen = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS)).round().astype(int)
    sample = np.stack([_at_one_size(cells[at]) for at in chosen])
    levels = sample[:, ::3, ::3]
    black, lit, top = np.percentile(levels, [0.5, 80, 99.9]).tolist()
    if lit - black <= 1e-4 * abs(lit) or lit <= 0:
        return 0.0
    full_scale = np.iinfo(depth).max if depth.kind in "ui" else max(top, 1.0)
    exposure = min((lit - black) / full_scale / _WELL_LIT, 1) ** 0.25
    # A camera may clip below the file's limit, so a plateau at the top is what counts.
    unclipped = np.mean(levels < top - 0.005 * (top - black)) ** 6
    quiet = 1 / (1 + _noise(sample) / (lit - black) / _HALVING_NOISE)
    return float(_sharpness(sample) * exposure * unclipped * quiet)


def _at_one_size(cell: Array32) -> Array32:
    # Enlarging by area would make steps of the pixels, which look sharp.
    method = cv2.INTER_AREA if min(cell.shape) > _SIDE else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, (_SIDE, _SIDE), interpolation=method), np.float32)


def _sharpness(sample: NDArray[Any]) -> float:
    """How much of the slope at busbars and gaps one more blur takes away. Means along them shed the noise."""
    profiles = np.concatenate([sample.mean(axis=1), sample.mean(axis=2)])
    blurred = cv2.GaussianBlur(profiles, (0, 1), _REBLUR_PX, borderType=cv2.BORDER_REPLICATE)
    before, after = (float(np.square(np.diff(each)).sum()) for each in (profiles, blurred))
    return max(1 - after / before, 0) ** 2 if before else 0.0


def _noise(sample: NDArray[Any]) -> float:
    """From a chequered filter, which busbars and fingers do not pass."""
    halved = cv2.resize(sample.reshape(-1, _SIDE), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    blocks = halved.reshape(-1, _SIDE // 2, _SIDE // 2)
    return float(np.abs(np.diff(np.diff(blocks, axis=1), axis=2)).mean() / 2)
