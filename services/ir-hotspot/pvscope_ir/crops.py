"""Brings a crop of any size, orientation and depth to the form of InfraredSolarModules.

A few figures that tell one camera's crops from another's, as the network gets them.

Labels the thermal crop of one module. models/crops.md is the model's card.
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

Picture = NDArray[np.float32]

CROP_HEIGHT, CROP_WIDTH = 40, 24
SMALLEST_SIDE = 6
TYPICAL_GREY = 165.0
# The data set has no temperatures. At this gain a 5 K cell looks like its median `cell`.
GREY_PER_KELVIN = 8.0

_WHITE = 255.0
_16_TO_8_BITS = 257
# A 16-bit picture that spans fewer grey levels than this holds a sensor's counts.
_LEAST_GREY_SPAN = 24
_TYPICAL_SPREAD = 18.0
# No module is this hot all over, in deg C, or this cold in kelvin.
_NO_TEMPERATURE = (110.0, 240.0)


def _checked(crop: NDArray[Any]) -> Picture:
    if crop.ndim != 2 or crop.dtype.kind not in "uif":
        raise InputError(
            f"A crop came as {crop.dtype} of shape {crop.shape}. "
            "Pass a 2-D array of grey levels or temperatures."
        )
    if min(crop.shape) < SMALLEST_SIDE:
        raise CannotJudgeError(
            f"A module of {crop.shape[1]}×{crop.shape[0]} pixels is too small to judge. "
            f"Take it from closer, at {CROP_WIDTH}×{CROP_HEIGHT} pixels or more."
        )
    if not (np.abs(crop) < 1e15).all():
        raise InputError("A crop holds pixels that are NaN or out of all range. Replace them with numbers.")
    return crop.astype(np.float32)


def _as_grey(values: Picture, whole_numbers: bool) -> Picture:
    """Grey levels, whichever scale the values are on."""
    low, middle, high = float(values.min()), float(np.median(values)), float(values.max())
    if not whole_numbers and low >= 0 and high <= 1:
        return values * np.float32(_WHITE)
    whole_numbers = whole_numbers or bool((values == values.round()).all())
    if low >= 0 and high <= _WHITE and (whole_numbers or _NO_TEMPERATURE[0] < middle < _NO_TEMPERATURE[1]):
        return values
    if whole_numbers and low >= 0 and high <= _WHITE * _16_TO_8_BITS:
        widened = not (values % _16_TO_8_BITS).any()
        if widened or high - low >= _LEAST_GREY_SPAN * _16_TO_8_BITS:
            return values / np.float32(_16_TO_8_BITS)
    counts = abs(middle) > 2 * _NO_TEMPERATURE[1]
    gain = _TYPICAL_SPREAD / max(float(values.std()), 1.0) if counts else GREY_PER_KELVIN
    return (values - np.float32(middle)) * np.float32(gain) + np.float32(TYPICAL_GREY)


def preprocess_crop(crop: NDArray[Any]) -> Picture:
    """40 rows of 24 grey levels from 0 to 255, the module's long side upright."""
    grey = _as_grey(_checked(crop), crop.dtype.kind != "f")
    upright = np.ascontiguousarray(grey.T if grey.shape[1] > grey.shape[0] else grey)
    method = cv2.INTER_AREA if len(upright) >= CROP_HEIGHT else cv2.INTER_CUBIC
    return np.clip(
        cv2.resize(upright, (CROP_WIDTH, CROP_HEIGHT), interpolation=method), 0, _WHITE, dtype=np.float32
    )


TRAITS = 4


def shift_features(crop: NDArray[Any]) -> list[float]:
    """The grain at two scales, and the step at the short and at the long edges.

    The level is left out, since a frame's crops are all brought to one. A change here needs new references,
    and a new format for them.
    """
    grey = preprocess_crop(crop).round()  # References are made from crops of 8 bits.
    face = grey[3:-3, 3:-3]
    grain = [np.abs(_bend(_bend(face, step).T, step)).mean() for step in (1, 2)]
    edges = [np.median([lines[1] - lines[0], lines[-2] - lines[-1]]) for lines in (grey, grey.T)]
    return [*np.log(np.array(grain) + 0.1).tolist(), *np.arcsinh(np.array(edges) / 2).tolist()]


def _bend(lines: Picture, step: int) -> Picture:
    return lines[2 * step :] - 2 * lines[step:-step] + lines[: -2 * step]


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
            batch = np.stack([preprocess_crop(crop) for crop in crops[start : start + _BATCH]])
            (scores,) = self._session.run(None, {"crops": batch[:, None]})
            verdicts.extend(map(_verdict, scores))
        return verdicts
