"""Labels the thermal crop of one module. models/crops.md is the model's card."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.image_models.onnx_model import open_model
from pvscope_ir.crop_input import Picture, network_input

# Each class, with its crops among the 20,000 of InfraredSolarModules.
_COUNTS = {
    HEALTHY: 10000,
    "cell": 1877,
    "cell_multi": 1288,
    "cracking": 940,
    "diode": 1499,
    "diode_multi": 175,
    "hot_spot": 249,
    "hot_spot_multi": 246,
    "offline_module": 827,
    "shadowing": 1056,
    "soiling": 204,
    "vegetation": 1639,
}
LABELS = tuple(_COUNTS)
SHIPPED_MODEL = Path(__file__).parent / "models" / "crops.onnx"

# Small batches stay in the processor's cache, and keep memory flat.
_BATCH = 8
# A close call between two faults goes to the rarer, which would otherwise hardly ever be named.
_RARITY = {label: count**-0.25 for label, count in _COUNTS.items()}


@dataclass(frozen=True)
class CropVerdict:
    """`label` is a fault if `anomaly_probability` is at least one half, else `no_anomaly`."""

    anomaly_probability: float
    label: str
    probabilities: Mapping[str, float]


def _verdict(scores: Picture) -> CropVerdict:
    probabilities = dict(zip(LABELS, scores.tolist(), strict=True))
    anomaly = max(0.0, 1 - probabilities[HEALTHY])
    fault = max(LABELS[1:], key=lambda label: probabilities[label] * _RARITY[label])
    return CropVerdict(anomaly, fault if anomaly >= 0.5 else HEALTHY, probabilities)


class CropClassifier:
    """One instance can serve many threads."""

    def __init__(self, model_path: Path = SHIPPED_MODEL) -> None:
        self._session, self.version = open_model(model_path, "crops")

    def classify(self, crops: Sequence[NDArray[Any]]) -> list[CropVerdict]:
        """Judge each crop alone. It holds one module as 8 or 16-bit grey, floats from 0 to 1, or deg C."""
        verdicts: list[CropVerdict] = []
        for start in range(0, len(crops), _BATCH):
            batch = np.stack([network_input(crop) for crop in crops[start : start + _BATCH]])
            (scores,) = self._session.run(None, {"crops": batch[:, None]})
            verdicts.extend(map(_verdict, scores))
        return verdicts
