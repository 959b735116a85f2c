"""Giacalone's correlations (2021, §4.2 and §4.3) between a module's grey levels and its I-V parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pvscope_power.module_picture import ModulePicture
from pvscope_power.results import Floats

_STEPS = 100
THRESHOLDS = np.arange(1, _STEPS) / _STEPS
# The paper's scale is the very brightest pixel, which one faulty pixel of the sensor would set.
_WHITE_QUANTILE = 0.999
_LEAST_PHOTOS = 4


@dataclass(frozen=True)
class GreyLevels:
    """From the sensor's zero, 0, to the module's brightest, 1."""

    statistics: dict[str, float]
    sweeps: dict[str, Floats]
    """For each of THRESHOLDS: the pixels under it, counted and summed, over the number of all pixels."""


@dataclass(frozen=True)
class Correlations:
    """Pearson's r with one I-V parameter. It is 0 for a figure that is the same in all photos."""

    photos: int
    statistics: dict[str, float]
    sweeps: dict[str, Floats]

    def best(self, sweep: str) -> tuple[float, float]:
        """The strongest r, and its threshold."""
        index = int(np.abs(self.sweeps[sweep]).argmax())
        return float(self.sweeps[sweep][index]), float(THRESHOLDS[index])


def grey_levels(picture: ModulePicture) -> GreyLevels:
    white = np.quantile(picture.light, _WHITE_QUANTILE) or picture.light.max()
    levels = np.minimum(picture.light.ravel() / white, 1).astype(np.float64)
    steps = (levels * _STEPS).astype(np.intp)
    counts, sums = (np.bincount(steps, weights, _STEPS).cumsum() / levels.size for weights in (None, levels))
    return GreyLevels(
        {"mean": float(levels.mean()), "median": float(np.median(levels)), "deviation": float(levels.std())},
        {"dark_count": counts[: len(THRESHOLDS)], "dark_sum": sums[: len(THRESHOLDS)]},
    )


def correlate(
    photos: Sequence[GreyLevels], parameters: Mapping[str, Sequence[float | None]]
) -> dict[str, Correlations]:
    """Leaves out a parameter that too few photos have, or that does not vary."""
    found = {}
    for name, values in parameters.items():
        known = [photo for photo, value in zip(photos, values, strict=True) if value is not None]
        measured = np.array([value for value in values if value is not None])
        if len(known) >= _LEAST_PHOTOS and np.ptp(measured):
            found[name] = Correlations(
                len(known),
                {
                    key: float(_pearson([each.statistics[key] for each in known], measured))
                    for key in known[0].statistics
                },
                {key: _pearson([each.sweeps[key] for each in known], measured) for key in known[0].sweeps},
            )
    return found


def _pearson(figures: Sequence[float | Floats], measured: Floats) -> Floats:
    centred = np.array(figures) - np.mean(np.array(figures), axis=0)
    spread = np.linalg.norm(centred, axis=0)
    direction = (measured - measured.mean()) / np.linalg.norm(measured - measured.mean())
    return direction @ centred / np.where(spread > 1e-12, spread, np.inf)
