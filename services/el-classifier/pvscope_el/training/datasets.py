"""The labelled cells, and how they are split.

Cells with masks: E-SCDD's drawn ones, and what ELPV's labels imply.

Scores a model through the serving code.
"""

import csv
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Literal

import cv2
import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from pvscope.errors import InputError
from pvscope_el.cell_judge import DEFECTS, CellClassifier
from pvscope_el.preprocessing import Array32
from pvscope_el.training.synthetic import SIDE

# Positions in a target: whether the cell is defective, the five defects, and ELPV's four-level grade.
DEFECTIVE, CRACK, BREAKAGE, DARK_AREA, HOT_SPOT, OTHER, GRADE = range(7)

# Chosen from the label counts before any training, to mirror the whole set's types and labels.
TEST_GROUPS = frozenset({8, 14, 17, 25, 39, 43})
VALIDATION_GROUPS = frozenset({5, 18, 36, 37})
PAPER_TEST_SHARE = 0.2

Part = Literal["train", "validation", "test"]

ESCDD_CELL = np.s_[128:384, 128:384]
_ESCDD_CRACK, _ESCDD_INACTIVE, _ESCDD_DEAD, _ESCDD_GRIDLINE = 14, 11, 17, 15
_ESCDD_OTHER_FAULTS = (10, 12, 13, 16, 18, 19, 20, 25, 26, 27, 28)


@dataclass(frozen=True)
class Example:
    name: str
    pixels: NDArray[np.uint8]
    target: NDArray[np.float32]  # NaN where the source does not say
    group: int = 0
    mono: bool = False
    mask: NDArray[np.uint8] | None = None  # height × width × (crack, inactive), 0 or 255


@dataclass(frozen=True)
class Split:
    train: list[Example]
    validation: list[Example]
    test: list[Example]


def read_grey(path: Path) -> NDArray[np.uint8]:
    pixels = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    if pixels is None:
        raise InputError(f"cannot read {path}: restore it from the data set")
    return np.asarray(pixels, dtype=np.uint8)


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as table:
        return list(csv.DictReader(table))


def elpv_cells(data: Path) -> list[Example]:
    """Only the cells that have defect labels: the rest of ELPV is kept for acceptance."""
    images = Path(str(files("elpv_dataset"))) / "data" / "images"
    examples = []
    for row in _rows(data / "el/eelpv/labels.csv"):
        target = [1 - float(row["healthy"]), *(float(row[name]) for name in (*DEFECTS, "elpv_probability"))]
        examples.append(
            Example(
                row["image"],
                read_grey(images / row["image"]),
                np.array(target, dtype=np.float32),
                int(row["group"]),
                row["cell_type"] == "mono",
            )
        )
    return examples


def split_by_module(cells: list[Example]) -> Split:
    return Split(
        [cell for cell in cells if cell.group not in TEST_GROUPS | VALIDATION_GROUPS],
        [cell for cell in cells if cell.group in VALIDATION_GROUPS],
        [cell for cell in cells if cell.group in TEST_GROUPS],
    )


def split_at_random(cells: list[Example]) -> Split:
    """The paper's kind of split, in which cells of one module land on both sides."""
    shuffled = [cells[index] for index in np.random.default_rng(0).permutation(len(cells))]
    test_end = round(PAPER_TEST_SHARE * len(cells))
    validation_end = test_end + len(cells) // 10
    return Split(shuffled[validation_end:], shuffled[test_end:validation_end], shuffled[:test_end])


def _escdd_target(classes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Cell labels from a mask. Marks that ELPV may or may not count as a defect leave the label open."""
    area = np.bincount(classes[8:-8, 8:-8].ravel(), minlength=32)
    anywhere = np.bincount(classes.ravel(), minlength=32)
    target = np.full(7, np.nan, dtype=np.float32)
    for label, kind, least in ((CRACK, _ESCDD_CRACK, 60), (BREAKAGE, _ESCDD_INACTIVE, 300)):
        if area[kind] >= least:
            target[[DEFECTIVE, label]] = 1
        elif not anywhere[kind]:
            target[label] = 0
    if target[BREAKAGE] == 1:
        target[CRACK] = np.nan  # ELPV seldom names the crack around a broken-off part
    if area[_ESCDD_DEAD] > classes.size // 4:
        target[[DEFECTIVE, DARK_AREA]] = 1
    faults = anywhere[[_ESCDD_CRACK, _ESCDD_INACTIVE, _ESCDD_DEAD, *_ESCDD_OTHER_FAULTS]].sum()
    if not faults and anywhere[_ESCDD_GRIDLINE] < 300:
        target[:] = 0
    return target


def escdd_frames(data: Path, part: Part) -> Iterator[tuple[str, NDArray[np.uint8], NDArray[np.uint8]]]:
    """Names, pictures and masks, split by source photo: 60 % to train, 15 % to validate, 25 % to test."""
    folder = data / "el/escdd"
    for row in _rows(folder / "index.csv"):
        name, lot = row["name"], zlib.crc32(row["source_image"].encode()) % 100
        if part == ("train" if lot < 60 else "validation" if lot < 75 else "test"):
            yield name, read_grey(folder / f"images/{name}.jpg"), read_grey(folder / f"masks/{name}.png")


def escdd_split(data: Path) -> Split:
    """The central cell of each frame."""

    def cells(part: Part) -> Iterator[Example]:
        for name, pixels, frame in escdd_frames(data, part):
            classes = frame[ESCDD_CELL]
            mask = np.dstack([classes == _ESCDD_CRACK, classes == _ESCDD_INACTIVE]).astype(np.uint8) * 255
            yield Example(name, pixels[ESCDD_CELL].copy(), _escdd_target(classes), mask=mask.astype(np.uint8))

    return Split(list(cells("train")), list(cells("validation")), list(cells("test")))


Bytes = NDArray[np.uint8]

# The channels of a mask, in the order of pvscope_el.regions.KINDS.
CRACK_MAP, INACTIVE_MAP, EDGE_DARK_MAP, FINGER_MAP = range(4)
# E-SCDD's classes for each. A dead cell is wholly inactive.
ESCDD_CLASSES = ((14,), (11, 17), (20,), (15,))
# Small cracks at a ribbon, and stars: a class of their own in E-SCDD, but not wrong to call a crack.
_CRACK_LIKE = (10, 28)
_PADDING = 7
_HALF = 128


@dataclass(frozen=True)
class MaskedCell:
    """SIDE pixels square, with its busbars running across."""

    pixels: Bytes
    mask: Bytes  # a channel for each kind, 0 or 255
    known: Bytes  # how far to trust each entry of the mask, from 0 to 255
    somewhere: Array32  # for each kind, 1 where the cell has it in a place that the mask does not give
    weight: float  # how often to draw it
    plain: bool  # whether it fills the crop and has no fault that a drawn one would clash with


def escdd_masks(classes: Bytes) -> NDArray[np.bool_]:
    return np.dstack([np.isin(classes, values) for values in ESCDD_CLASSES])


def neighbours(frame: Bytes) -> list[Bytes]:
    """A frame shows half of each of four more cells. Mirroring makes each whole."""
    wide = np.pad(frame, _HALF, "symmetric")
    corners = ((0, 2), (4, 2), (2, 0), (2, 4))
    return [wide[row * _HALF : (row + 2) * _HALF, col * _HALF : (col + 2) * _HALF] for row, col in corners]


def escdd_windows(data: Path, part: Part) -> list[tuple[Bytes, Bytes, bool]]:
    """Pixels, classes, and whether the cell is a central one, for each cell that a frame shows."""
    windows = []
    for _, pixels, classes in escdd_frames(data, part):
        windows.append((pixels[ESCDD_CELL], classes[ESCDD_CELL], True))
        windows += [
            (cell, its_classes, False)
            for cell, its_classes in zip(neighbours(pixels), neighbours(classes), strict=True)
            if np.mean(its_classes == _PADDING) < 0.05
        ]
    return windows


def _from_escdd(pixels: Bytes, classes: Bytes, central: bool) -> MaskedCell:
    pixels = np.asarray(cv2.resize(pixels.T.copy(), (SIDE, SIDE)), np.uint8)
    classes = np.asarray(cv2.resize(classes.T.copy(), (SIDE, SIDE), interpolation=cv2.INTER_NEAREST_EXACT))
    mask = escdd_masks(classes)
    known = np.full(mask.shape, 255, np.uint8)
    known[cv2.dilate(np.isin(classes, _CRACK_LIKE).astype(np.uint8), np.ones((9, 9))) > 0, CRACK_MAP] = 0
    has = mask.sum(axis=(0, 1)) > 40
    weight = (2.0 if central else 0.4) * max(1.0, *(has * [3.0, 5.0, 5.0, 1.0]))
    plain = not has[:FINGER_MAP].any() and _PADDING not in classes
    return MaskedCell(pixels, mask * np.uint8(255), known, np.zeros(4, np.float32), weight, plain)


def _unlit_parts(pixels: Bytes) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """What is surely inactive in a broken cell, and what may be, by brightness alone."""
    lit, black = np.percentile(pixels, [85, 0.5])
    # Closing takes out busbars and cracks, which are dark but narrow.
    light = cv2.morphologyEx(pixels, cv2.MORPH_CLOSE, np.ones((13, 13), np.uint8)).astype(np.float32)
    light = (light - 0.6 * black) / max(lit - 0.6 * black, 1)
    from_edge = np.minimum(np.arange(SIDE), np.arange(SIDE)[::-1])
    inside = (np.minimum.outer(from_edge, from_edge) > 10) & (np.add.outer(from_edge, from_edge) > 55)
    # Opening takes out what is left of the gap round the cell.
    surely = cv2.morphologyEx(((light < 0.36) & inside).astype(np.uint8), cv2.MORPH_OPEN, np.ones((9, 9)))
    return surely > 0, light < 0.62


def _from_elpv(example: Example) -> MaskedCell:
    pixels = np.asarray(cv2.resize(example.pixels, (SIDE, SIDE)), np.uint8)
    mask, known = np.zeros((2, SIDE, SIDE, 4), np.uint8)
    somewhere, target = np.zeros(4, np.float32), example.target
    known[..., INACTIVE_MAP] = 255
    if target[BREAKAGE] or target[DARK_AREA]:
        surely, perhaps = _unlit_parts(pixels)
        mask[surely, INACTIVE_MAP], known[perhaps & ~surely, INACTIVE_MAP] = 255, 0
    if target[CRACK] or target[BREAKAGE]:
        somewhere[CRACK_MAP] = 1
    elif not target[HOT_SPOT]:  # A dark dot is often the start of a crack.
        known[..., CRACK_MAP] = 100 if target[DEFECTIVE] else 255
    if not target[DEFECTIVE]:
        # ELPV calls a cell with a faint broken finger or a dim edge healthy.
        known[..., EDGE_DARK_MAP], known[..., FINGER_MAP] = 128, 30
    elif target[BREAKAGE] or target[CRACK]:
        known[..., EDGE_DARK_MAP] = 60
    weight = 3.0 if target[BREAKAGE] or target[DARK_AREA] else 1.0
    return MaskedCell(pixels, mask, known, somewhere, weight, not target[DEFECTIVE])


def masked_training_cells(data: Path) -> list[MaskedCell]:
    """The cell model's own training part, so that the test parts stay unseen by both."""
    elpv = split_by_module(elpv_cells(data)).train
    return [_from_escdd(*window) for window in escdd_windows(data, "train")] + list(map(_from_elpv, elpv))


def f1(found: NDArray[np.bool_], truth: NDArray[np.bool_]) -> float:
    return float(2 * (found & truth).sum() / max(1, found.sum() + truth.sum()))


def calibration_error(probabilities: NDArray[np.float64], truth: NDArray[np.bool_]) -> float:
    """The mean gap between promise and outcome, over ten equal bins of probability."""
    bins = np.minimum((probabilities * 10).astype(int), 9)
    return float(np.abs(np.bincount(bins, probabilities - truth)).sum() / len(truth))


def score(classifier: CellClassifier, examples: list[Example]) -> dict[str, float]:
    """Grisanti's measures, and calibration. A label that the data set leaves open counts nowhere."""
    verdicts = classifier.classify([example.pixels for example in examples])
    found = np.array([[bool(v.labels), *(name in v.labels for name in DEFECTS)] for v in verdicts])
    chances = np.array([[v.defect_probability, *v.probabilities.values()] for v in verdicts])
    targets = np.stack([example.target[:GRADE] for example in examples])
    known, truth = ~np.isnan(targets), targets == 1
    judged = known[:, DEFECTIVE]
    by_defect = {
        f"f1_{name}": f1(found[known[:, label], label], truth[known[:, label], label])
        for label, name in enumerate(DEFECTS, CRACK)
    }
    return {
        "cells": len(examples),
        "healthy_accuracy": float((found == truth)[judged, DEFECTIVE].mean()),
        "hamming": float((found != truth)[known].mean()),
        **by_defect,
        "macro_f1": float(np.mean(list(by_defect.values()))),
        "false_alarms": float(found[judged & ~truth[:, DEFECTIVE], DEFECTIVE].mean()),
        "missed": float(1 - found[truth[:, DEFECTIVE], DEFECTIVE].mean()),
        "auc": float(roc_auc_score(truth[judged, DEFECTIVE], chances[judged, DEFECTIVE])),
        "calibration_error": calibration_error(chances[judged, DEFECTIVE], truth[judged, DEFECTIVE]),
        "brier": float(((chances - truth)[known] ** 2).mean()),
    }


def print_scores(title: str, figures: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in figures.items()), flush=True)
