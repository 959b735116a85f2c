"""Trains a cell model on a user's own labels. This module is the `Recipe` of `pvscope model train`."""

import tempfile
import warnings
from collections import deque
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch

from pvscope.errors import InputError
from pvscope.image_models.datasets import LabelledPicture
from pvscope.image_models.training.comparison import Faults
from pvscope.image_models.training.fine_tuning import ClassifierHead
from pvscope.image_models.training.pipeline import (
    Progress,
    balancing_weights,
    load_picture,
    split_for_calibration,
)
from pvscope.settings import load
from pvscope_el.cell_judge import DEFECTS, CellJudge, validate_cell
from pvscope_el.preprocessing import (
    SIDE_KEY,
    busbars_are_vertical,
    drift_features,
    network_input,
    resize_cell,
)
from pvscope_el.settings import ElSettings
from pvscope_el.training.cells import STEPS, fit
from pvscope_el.training.datasets import CRACK, DEFECTIVE, Example
from pvscope_el.training.export import export_int8, fit_calibrations, predict_logits, write_cell_model
from pvscope_el.training.networks import PRETRAINED, pretrained_network
from pvscope_el.training.optimising import Schedule

SHIPPED_TERMS = "Fine-tuned from the shipped cell model, so for non-commercial use only (CC BY-NC-SA 4.0)."
OWN_TERMS = (
    f"Trained on your pictures alone, from the weights {PRETRAINED}. Those are under Apache-2.0; they were "
    "trained on ImageNet, whose pictures have terms of their own."
)

_EPOCHS, _MIN_STEPS = 20, 200

features_of = drift_features
usable = list


def fine_tune(base: Path, seen: Sequence[LabelledPicture], out: Path) -> None:
    """Refit only the last layer of the `base` model, and write the result to `out`."""
    head = ClassifierHead(base, views=1, classes=1 + len(DEFECTS))
    metadata = {
        each.key: each.value for each in onnx.load_model_from_string(base.read_bytes()).metadata_props
    }
    targets = np.array(list(map(_target, seen)))
    if metadata.get("pvscope.classifier") == "two-stage":
        targets[targets[:, DEFECTIVE] == 0, CRACK:] = np.nan  # Its second stage sees only defective cells.
    inputs = (network_input(validate_cell(load_picture(each)), int(metadata[SIDE_KEY])) for each in seen)
    head.refit(inputs, targets, balancing_weights(seen), [each.module for each in seen])
    head.save(out)


def train_afresh(seen: Sequence[LabelledPicture], steps: int | None, progress: Progress, out: Path) -> None:
    """Train from ImageNet weights, by the recipe of the wide model that the shipped one is slimmed from."""
    example = cache(_example)
    to_fit, to_calibrate = (list(map(example, part)) for part in split_for_calibration(seen))
    schedule = Schedule(steps or min(max(_EPOCHS * len(to_fit) // Schedule.batch, _MIN_STEPS), STEPS))
    torch.manual_seed(schedule.seed)
    try:
        network = pretrained_network()
    except Exception as error:  # The hub's client and the libraries under it have no base class in common.
        raise InputError(
            f"The starting weights {PRETRAINED} cannot be downloaded ({type(error).__name__}). "
            "Check the network, or set HF_HOME to a folder that has them."
        ) from error
    ((_, trained),) = deque(progress(fit(network, to_fit, schedule), schedule.steps), maxlen=1)
    # The exporter remarks on constants that it does not fold, which is no concern of the user's.
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Constant folding")
        int8 = export_int8(trained, schedule.side, to_fit[:: max(1, len(to_fit) // 100)], Path(scratch))
        targets = np.stack([each.target for each in to_calibrate])
        *_, joint = fit_calibrations(predict_logits(int8, to_calibrate, schedule.side), targets)
        write_cell_model(int8, joint, schedule.side, out)


def judge(model: Path, labelled: Sequence[LabelledPicture]) -> list[tuple[float, Faults]]:
    cell_judge = CellJudge(model, regions=load(ElSettings).el_regions)
    verdicts = (cell_judge.judge([load_picture(each)])[0] for each in labelled)
    return [(verdict.defect_probability, verdict.labels) for verdict in verdicts]


def _target(labelled: LabelledPicture) -> list[float]:
    return [float(bool(labelled.faults)), *(float(name in labelled.faults) for name in DEFECTS)]


def _example(labelled: LabelledPicture) -> Example:
    """Convert a user's cell to ELPV's form: 8 bits, with horizontal busbars. Its grade is unknown."""
    cell = resize_cell(validate_cell(load_picture(labelled)), Schedule.side)
    cell = np.ascontiguousarray(cell.T) if busbars_are_vertical(cell) else cell
    pixels = np.asarray(cv2.convertScaleAbs(cell, alpha=255 / (float(cell.max()) or 1)), np.uint8)
    return Example(labelled.path.name, pixels, np.array([*_target(labelled), np.nan], np.float32))
