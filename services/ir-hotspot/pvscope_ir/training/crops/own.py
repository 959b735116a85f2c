"""Trains a crop model on a user's own pictures. This module is the `Recipe` of `pvscope model train`."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from pvscope.contracts.labels import HEALTHY
from pvscope.image_models.datasets import LabelledPicture
from pvscope.image_models.training.comparison import Faults
from pvscope.image_models.training.fine_tuning import ClassifierHead
from pvscope.image_models.training.pipeline import (
    Progress,
    balancing_weights,
    load_picture,
    split_for_calibration,
)
from pvscope_ir.crops import LABELS, CropClassifier, drift_features, preprocess_crop
from pvscope_ir.training.crops.dataset import Subset
from pvscope_ir.training.crops.network import CropNetwork, Schedule, calibrated, export, fit

SHIPPED_TERMS = (
    "Fine-tuned from the shipped crop model, which learnt on InfraredSolarModules (Raptor Maps, MIT)."
)
OWN_TERMS = "Trained on your pictures alone, from random weights."

_STEPS, _BATCH = 1000, 32
_MIRROR_IMAGES = 4

features_of = drift_features


def usable(labelled: Sequence[LabelledPicture]) -> list[LabelledPicture]:
    """Leave out offline modules. A frame's crops all get the same brightness, so those look healthy."""
    return [each for each in labelled if each.faults != ("offline_module",)]


def fine_tune(base: Path, seen: Sequence[LabelledPicture], out: Path) -> None:
    """Refit the last layer of the model `base`, and write the result to `out`."""
    head = ClassifierHead(base, views=_MIRROR_IMAGES, classes=len(LABELS))
    targets = np.eye(len(LABELS))[list(map(_class_index, seen))]
    inputs = (preprocess_crop(load_picture(each)) for each in seen)
    head.refit(inputs, targets, balancing_weights(seen), [each.module for each in seen])
    head.save(out)


def train_afresh(seen: Sequence[LabelledPicture], steps: int | None, progress: Progress, out: Path) -> None:
    """Train from random weights. The result is a single network, where the shipped model has two."""
    to_fit, to_calibrate = map(_subset, split_for_calibration(seen))
    epochs = max(1, (steps or _STEPS) // max(1, len(to_fit.classes) // _BATCH))
    torch.manual_seed(0)
    network = CropNetwork()
    deque(progress(fit(network, to_fit, Schedule(epochs, _BATCH)), epochs), maxlen=0)
    export(calibrated({network: 1.0}, to_calibrate), to_fit, out)


def judge(model: Path, labelled: Sequence[LabelledPicture]) -> list[tuple[float, Faults]]:
    verdicts = CropClassifier(model).classify(list(map(load_picture, labelled)))
    return [(each.anomaly_probability, () if each.label == HEALTHY else (each.label,)) for each in verdicts]


def _class_index(labelled: LabelledPicture) -> int:
    return LABELS.index(labelled.faults[0] if labelled.faults else HEALTHY)


def _subset(labelled: Sequence[LabelledPicture]) -> Subset:
    images = np.rint([preprocess_crop(load_picture(each)) for each in labelled]).astype(np.uint8)
    return Subset(images, np.array(list(map(_class_index, labelled)), np.int64))
