"""A smooth correction: ridge regression on random Fourier features (Rahimi and Recht, 2007).

Trees need many days to draw a slope out of steps. This learns one from a few, and leaves them the rest.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from pvscope_thermal.features import FEATURES
from pvscope_thermal.timeline import Floats, Mask

_COUNT = 128
# In standard deviations of each feature: how far apart rows may be and still count as alike.
_REACH = 3.5
# In days of evidence: how strongly the correction is held towards zero.
_RIDGE = 0.8
_ROWS_AT_ONCE = 2048
_Numbers = Annotated[
    tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(min_length=1, max_length=512)
]


@dataclass(frozen=True)
class Waves:
    """A sum of cosines of the features, which are first held within the range that was fitted on."""

    features: tuple[str, ...]
    lows: _Numbers
    highs: _Numbers
    # For each feature, its frequency in each wave.
    frequencies: tuple[_Numbers, ...]
    phases: _Numbers
    amplitudes: _Numbers

    def __post_init__(self) -> None:
        for_each_feature = {len(self.features), len(self.lows), len(self.highs), len(self.frequencies)}
        for_each_wave = {len(self.phases), len(self.amplitudes), *map(len, self.frequencies)}
        if len(for_each_feature) > 1 or len(for_each_wave) > 1:
            raise ValueError("the lists of the waves differ in length")
        if not set(self.features) <= set(FEATURES):
            raise ValueError("the waves ask for an unknown feature")

    def predict(self, table: Floats) -> Floats:
        frequencies, phases, amplitudes = map(np.array, (self.frequencies, self.phases, self.amplitudes))
        held = np.clip(table, self.lows, self.highs)
        return np.concatenate(
            [np.cos(held[part] @ frequencies + phases) @ amplitudes for part in _parts(table)]
        )


def fit_waves(
    names: tuple[str, ...], table: Floats, target: Floats, days_of_evidence: Floats, typical: Mask
) -> Waves:
    """`days_of_evidence` weighs each row, and the `typical` rows set the scale of each feature."""
    random = np.random.default_rng(0)
    scales = _REACH * np.maximum(table[typical].std(axis=0), 0.01)
    frequencies = (random.normal(size=(len(scales), _COUNT)) / scales[:, None]).round(8)
    phases = random.uniform(0, 2 * np.pi, _COUNT).round(4)
    normal, right = _RIDGE * np.eye(_COUNT), np.zeros(_COUNT)
    for part in _parts(table):
        waves = np.cos(table[part] @ frequencies + phases)
        weighted = waves.T * days_of_evidence[part]
        normal += weighted @ waves
        right += weighted @ target[part]
    amplitudes = np.linalg.solve(normal, right).round(6)
    lows, highs = (tuple(each.tolist()) for each in (table.min(axis=0), table.max(axis=0)))
    by_feature = tuple(map(tuple, frequencies.tolist()))
    return Waves(names, lows, highs, by_feature, tuple(phases.tolist()), tuple(amplitudes.tolist()))


def _parts(table: Floats) -> list[slice]:
    return [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(table), _ROWS_AT_ONCE)]
