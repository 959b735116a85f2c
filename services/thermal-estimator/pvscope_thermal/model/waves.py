"""A smooth correction: ridge regression on the features and on random cosines (Rahimi and Recht, 2007).

Trees need many days to draw a slope out of steps. This learns one from a few, and leaves them the rest.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from pvscope_thermal.model.features import FEATURES
from pvscope_thermal.timeline import Floats, Mask

_COUNT = 256
# In standard deviations of each feature: how far apart rows may be and still count as alike.
_REACH = 3.5
# In days of evidence: how strongly the correction is held towards zero.
_RIDGE = 0.8
# So that the waves together weigh the same against the ridge, however many there are.
_HEIGHT = (128 / _COUNT) ** 0.5
# A row that misses by more than so many median misses counts for less, as in Huber's loss.
_OUTLYING = 2.5
_ROWS_AT_ONCE = 2048
_Numbers = Annotated[
    tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(min_length=1, max_length=512)
]


@dataclass(frozen=True)
class Waves:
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


def fit_waves(
    names: tuple[str, ...], table: Floats, target: Floats, days_of_evidence: Floats, typical: Mask
) -> Waves:
    """`days_of_evidence` weighs each row, and the `typical` rows set the scale of each feature."""
    random = np.random.default_rng(0)
    centres, scales = table[typical].mean(axis=0).round(4), np.maximum(table[typical].std(axis=0), 0.01)
    frequencies = (random.normal(size=(len(scales), _COUNT)) / (_REACH * scales[:, None])).round(8)
    phases = random.uniform(0, 2 * np.pi, _COUNT).round(4)

    def solved(weights: Floats) -> Waves:
        normal, right = _RIDGE * np.eye(_COUNT + len(names)), np.zeros(_COUNT + len(names))
        for part in _parts(table):
            # Single precision is several times faster, and ample for a fit.
            waves = _HEIGHT * np.cos((table[part] @ frequencies + phases).astype(np.float32))
            root = np.sqrt(weights[part])
            terms = np.hstack([waves, (table[part] - centres) / scales]) * root[:, None]
            normal += terms.T @ terms
            right += terms.T @ (root * target[part])
        found = np.linalg.solve(normal, right)
        return Waves(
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
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(table), _ROWS_AT_ONCE)]
