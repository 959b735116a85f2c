"""Classifies the thermal crop of one module, with the network that models/crops.md describes.

A crop of any size, orientation and bit depth is first converted to the form of the training data,
InfraredSolarModules: an upright module of 24×40 grey levels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import CannotJudgeError, InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_ir.arrays import Image

SHIPPED_MODEL = Path(__file__).parent / "models" / "crops.onnx"

# The classes in the network's order, each with its number of crops in InfraredSolarModules.
_CLASS_COUNTS = {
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
LABELS = tuple(_CLASS_COUNTS)
# A close call between two faults goes to the rarer, which would otherwise hardly ever be named.
_CLASS_WEIGHTS = {label: count**-0.25 for label, count in _CLASS_COUNTS.items()}

CROP_HEIGHT, CROP_WIDTH = 40, 24
TYPICAL_GREY, _TYPICAL_STD = 165.0, 18.0  # of a crop in the data set
GREY_PER_KELVIN = 8.0  # The data set has no temperatures. At this gain a 5 K cell looks like its median cell.
DRIFT_FEATURE_COUNT = 4

_BATCH_SIZE = 8  # small batches stay in the processor's cache, and keep memory flat
_MIN_SIDE_PX = 6
_WHITE, _16_TO_8_BITS = 255.0, 257
_MIN_GREY_SPAN = 24  # a 16-bit picture that spans fewer 8-bit grey levels holds a sensor's raw counts
_MAX_CELSIUS, _MIN_KELVIN = 110.0, 240.0  # a median between these is no module's temperature in either unit


@dataclass(frozen=True)
class CropVerdict:
    """A crop's class. `label` is a fault if `anomaly_probability` is at least one half, else `no_anomaly`."""

    anomaly_probability: float
    label: str
    probabilities: Mapping[str, float]


class CropClassifier:
    """Runs a crop model. It is thread-safe."""

    def __init__(self, model_path: Path = SHIPPED_MODEL) -> None:
        self._session, self.version = open_model(model_path, "crops")

    def classify(self, crops: Sequence[NDArray[Any]]) -> list[CropVerdict]:
        """Classify each crop on its own. It holds one module as 8 or 16-bit grey, floats up to 1, or °C."""
        verdicts: list[CropVerdict] = []
        for start in range(0, len(crops), _BATCH_SIZE):
            batch = np.stack([preprocess_crop(crop) for crop in crops[start : start + _BATCH_SIZE]])
            (scores,) = self._session.run(None, {"crops": batch[:, None]})
            verdicts.extend(map(_verdict, scores))
        return verdicts


def preprocess_crop(crop: NDArray[Any]) -> Image:
    """Return the network's input: (40, 24) grey levels from 0 to 255, with the module's long side upright."""
    if crop.ndim != 2 or crop.dtype.kind not in "uif":
        raise InputError(
            f"A crop came as {crop.dtype} of shape {crop.shape}. "
            "Pass a 2-D array of grey levels or temperatures."
        )
    if min(crop.shape) < _MIN_SIDE_PX:
        raise CannotJudgeError(
            f"A module of {crop.shape[1]}×{crop.shape[0]} pixels is too small to judge. "
            f"Take it from closer, at {CROP_WIDTH}×{CROP_HEIGHT} pixels or more."
        )
    if not (np.abs(crop) < 1e15).all():
        raise InputError("A crop holds pixels that are NaN or out of all range. Replace them with numbers.")
    grey = _to_grey_levels(crop.astype(np.float32), integers=crop.dtype.kind != "f")
    upright = np.ascontiguousarray(grey.T if grey.shape[1] > grey.shape[0] else grey)
    method = cv2.INTER_AREA if len(upright) >= CROP_HEIGHT else cv2.INTER_CUBIC
    resized = cv2.resize(upright, (CROP_WIDTH, CROP_HEIGHT), interpolation=method)
    return np.clip(resized, 0, _WHITE, dtype=np.float32)


def drift_features(crop: NDArray[Any]) -> list[float]:
    """Return four figures that tell one camera's crops from another's, for drift monitoring.

    They are the noise at two scales, and the contrast at the short and at the long edges. Brightness is left
    out, since a frame's crops all get the same. A change here needs new drift references, in a new format.
    """
    grey = preprocess_crop(crop).round()  # The references are made from 8-bit crops.
    interior = grey[3:-3, 3:-3]
    noise = [np.abs(_second_difference(_second_difference(interior, step).T, step)).mean() for step in (1, 2)]
    edges = [np.median([lines[1] - lines[0], lines[-2] - lines[-1]]) for lines in (grey, grey.T)]
    return [*np.log(np.array(noise) + 0.1).tolist(), *np.arcsinh(np.array(edges) / 2).tolist()]


def _verdict(scores: NDArray[np.float32]) -> CropVerdict:
    probabilities = dict(zip(LABELS, scores.tolist(), strict=True))
    anomaly = max(0.0, 1 - probabilities[HEALTHY])
    fault = max(LABELS[1:], key=lambda label: probabilities[label] * _CLASS_WEIGHTS[label])
    return CropVerdict(anomaly, fault if anomaly >= 0.5 else HEALTHY, probabilities)


def _to_grey_levels(values: Image, integers: bool) -> Image:
    """Guess the scale (0 to 1, 8-bit, 16-bit, raw counts or temperatures), and convert it to 8-bit grey."""
    low, median, high = float(values.min()), float(np.median(values)), float(values.max())
    if not integers and low >= 0 and high <= 1:
        return values * np.float32(_WHITE)
    integers = integers or bool((values == values.round()).all())
    if low >= 0 and high <= _WHITE and (integers or _MAX_CELSIUS < median < _MIN_KELVIN):
        return values
    if integers and low >= 0 and high <= _WHITE * _16_TO_8_BITS:
        from_8_bits = not (values % _16_TO_8_BITS).any()
        if from_8_bits or high - low >= _MIN_GREY_SPAN * _16_TO_8_BITS:
            return values / np.float32(_16_TO_8_BITS)
    raw_counts = abs(median) > 2 * _MIN_KELVIN
    gain = _TYPICAL_STD / max(float(values.std()), 1.0) if raw_counts else GREY_PER_KELVIN
    return (values - np.float32(median)) * np.float32(gain) + np.float32(TYPICAL_GREY)


def _second_difference(rows: Image, step: int) -> Image:
    return rows[2 * step :] - 2 * rows[step:-step] + rows[: -2 * step]
