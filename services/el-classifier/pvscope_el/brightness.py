"""Measures a module's light without a model: brightness statistics, dead cells and the photo's quality."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.preprocessing import Array32

_BLACK_AND_WHITE_PERCENTILES = (0.1, 99.9)  # not the extremes, or one faulty pixel would set the scale
_RIM_SHARE = 0.04  # cropped from each side of a cell, so that the gaps between cells do not count as dark
_FINE_BINS = 1024  # the histogram from which the statistics are computed
_HISTOGRAM_BINS = 16  # the histogram that is reported

_THUMBNAIL_PX, _RIM_PX = 40, 4
# Levels of light, as shares of a working cell's. Vignetting and mismatch stay above _LIT_LEVEL.
_DEAD_LEVEL, _LIT_LEVEL = 0.2, 0.36
_BLACK_LEVEL, _FRAGMENT_LEVEL = 0.12, 0.6  # for the unlit and the lit parts of a broken cell

_SAMPLE_CELLS = 24  # the most cells on which a photo's quality is measured
_SAMPLE_PX = 192  # cells are compared at one size, so a photo from further away counts as less sharp
_REBLUR_PX = 2.5  # the sigma of the further blur by which sharpness is measured
_HALVING_NOISE = 0.04  # noise of this share of a lit cell's level halves the score
_WELL_LIT = 0.5  # the share of the file's range above which more light gains nothing


@dataclass(frozen=True)
class Brightness:
    """Statistics of grey levels, on a scale from the module's darkest, 0, to its brightest, 1."""

    mean: float
    median: float
    deviation: float
    dark_share: float
    histogram: tuple[float, ...]


def measure_brightness(
    cells: Sequence[NDArray[np.float32]], dark_threshold: float
) -> tuple[Brightness, list[Brightness]]:
    """Return the statistics of a whole module, and those of each cell (Giacalone 2021, §3.1 and §4.2).

    The paper counts from the sensor's zero, but this counts from the module's darkest level. In a field
    photo, stray light lifts every level so far above zero that even a dead area would not count as dark.
    """
    sample = np.concatenate([cell[::3, ::3].ravel() for cell in cells])
    black, white = np.percentile(sample, _BLACK_AND_WHITE_PERCENTILES).tolist()
    counts = [_histogram((_interior(cell) - black) / ((white - black) or 1.0)) for cell in cells]
    per_cell = [_statistics(each, dark_threshold) for each in counts]
    return _statistics(np.sum(counts, axis=0), dark_threshold), per_cell


def dark_ranks(cells: Sequence[Brightness]) -> list[int]:
    """Rank the cells, from 1 for the greatest dark share. In a tie, the dimmer cell comes first."""
    order = sorted(range(len(cells)), key=lambda index: (-cells[index].dark_share, cells[index].mean))
    return [int(place) + 1 for place in np.argsort(order)]


def relative_light(cells: Iterable[Array32]) -> Array32:
    """Return (n, 32, 32) thumbnails of a module's cells, without rims: 0 is black, and 1 a working cell."""
    size = (_THUMBNAIL_PX, _THUMBNAIL_PX)
    thumbnails, gaps = [], []
    for cell in cells:
        thumbnails.append(cv2.resize(cell, size, interpolation=cv2.INTER_AREA))
        gaps.append(min(cell.mean(axis=0).min(), cell.mean(axis=1).min()))
    whole = np.array(thumbnails, np.float32)
    inside = whole.reshape(-1, *size)[:, _RIM_PX:-_RIM_PX, _RIM_PX:-_RIM_PX]
    if not len(inside):
        return inside
    # Two of three substrings can be dark, so a high quantile stands for a working cell, not the median.
    working = np.quantile(bright_levels(inside), 0.85)
    # The camera's black level is unknown, but no brighter than the usual gap between two cells.
    # The cap keeps a module with no true black from being stretched.
    black = min(np.quantile(whole, 0.01, axis=(1, 2)).min(), np.median(gaps), 0.6 * working)
    if working <= black:
        return np.ones_like(inside)
    return np.asarray((inside - black) / (working - black), np.float32)


def bright_levels(light: Array32, share: float = 0.15) -> Array32:
    """Return, for each thumbnail, the level that its brightest `share` of pixels reaches."""
    levels = np.quantile(light, 1 - share, axis=(1, 2)) if len(light) else ()
    return np.asarray(levels, np.float32)


def dead_scores(light: Array32) -> Array32:
    """Score each thumbnail of `relative_light`, from 0 (lit) to 1 (wholly dark)."""
    return np.asarray(np.interp(bright_levels(light), [_DEAD_LEVEL, _LIT_LEVEL], [1, 0]), np.float32)


def wholly_dark(light: Array32) -> list[bool]:
    """Return whether each cell is dead with no lit fragment, which would carry all current and run hot."""
    dead = dead_scores(light) > 0.7
    dead[dead] = bright_levels(light[dead], 0.03) < _FRAGMENT_LEVEL
    return [bool(each) for each in dead]


def unlit_mask(light: Array32) -> NDArray[np.bool_]:
    """Return a mask of a thumbnail's black areas, without thin lines, if it also has a lit fragment."""
    is_black = (light < _BLACK_LEVEL) & (bright_levels(light[None], 0.03)[0] >= _FRAGMENT_LEVEL)
    areas = cv2.morphologyEx(is_black.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.pad(areas.astype(bool), _RIM_PX, "edge")


def shot_quality(cells: Sequence[Array32], depth: np.dtype[Any]) -> float:
    """Score a photo of a module from 0 to 1, by its sharpness, exposure, clipping and noise.

    `cells` are in the grey levels of a photo whose type is `depth`. The score ranks photos of one module, and
    cannot be compared across modules.
    """
    chosen = np.linspace(0, len(cells) - 1, min(len(cells), _SAMPLE_CELLS)).round().astype(int)
    sample = np.stack([_resize_sample(cells[at]) for at in chosen])
    levels = sample[:, ::3, ::3]
    black, lit, top = np.percentile(levels, [0.5, 80, 99.9]).tolist()
    if lit - black <= 1e-4 * abs(lit) or lit <= 0:
        return 0.0
    full_scale = np.iinfo(depth).max if depth.kind in "ui" else max(top, 1.0)
    exposure = min((lit - black) / full_scale / _WELL_LIT, 1) ** 0.25
    # A camera may clip below the file's maximum, so look for a plateau at the brightest level.
    unclipped = np.mean(levels < top - 0.005 * (top - black)) ** 6
    noise_factor = 1 / (1 + _noise(sample) / (lit - black) / _HALVING_NOISE)
    return float(_sharpness(sample) * exposure * unclipped * noise_factor)


def _interior(cell: NDArray[np.float32]) -> NDArray[np.float32]:
    rim = round(_RIM_SHARE * max(cell.shape))
    return cell[rim : cell.shape[0] - rim, rim : cell.shape[1] - rim]


def _histogram(levels: NDArray[np.float32]) -> NDArray[np.int64]:
    bins = np.clip(levels * _FINE_BINS, 0, _FINE_BINS - 1).astype(np.intp)
    return np.bincount(bins.ravel(), minlength=_FINE_BINS)


def _statistics(counts: NDArray[np.int64], dark_threshold: float) -> Brightness:
    shares = counts / counts.sum()
    levels = (np.arange(_FINE_BINS) + 0.5) / _FINE_BINS
    mean = float(shares @ levels)
    return Brightness(
        mean=mean,
        median=float(levels[np.searchsorted(np.cumsum(shares), 0.5)]),
        deviation=float(np.sqrt(shares @ (levels - mean) ** 2)),
        dark_share=float(shares[levels < dark_threshold].sum()),
        histogram=tuple(shares.reshape(_HISTOGRAM_BINS, -1).sum(axis=1).tolist()),
    )


def _resize_sample(cell: Array32) -> Array32:
    # Enlarging by area would turn the pixels into steps, which look sharp.
    method = cv2.INTER_AREA if min(cell.shape) > _SAMPLE_PX else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(cell, (_SAMPLE_PX, _SAMPLE_PX), interpolation=method), np.float32)


def _sharpness(sample: NDArray[Any]) -> float:
    """Return how much gradient a further blur takes from the cells' mean profiles, where noise is low."""
    profiles = np.concatenate([sample.mean(axis=1), sample.mean(axis=2)])
    blurred = cv2.GaussianBlur(profiles, (0, 1), _REBLUR_PX, borderType=cv2.BORDER_REPLICATE)
    before, after = (float(np.square(np.diff(each)).sum()) for each in (profiles, blurred))
    return max(1 - after / before, 0) ** 2 if before else 0.0


def _noise(sample: NDArray[Any]) -> float:
    """Estimate the noise with a chequerboard filter, which busbars and fingers do not pass."""
    halved = cv2.resize(sample.reshape(-1, _SAMPLE_PX), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    blocks = halved.reshape(-1, _SAMPLE_PX // 2, _SAMPLE_PX // 2)
    return float(np.abs(np.diff(np.diff(blocks, axis=1), axis=2)).mean() / 2)
