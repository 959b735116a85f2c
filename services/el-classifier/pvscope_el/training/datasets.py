"""Loads and splits the public data sets, ELPV and E-SCDD, and scores a cell model on them.

An `Example` has the labels that the cell model learns, and a `MaskedCell` the masks for the region model.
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

Bytes = NDArray[np.uint8]
Part = Literal["train", "validation", "test"]

# Positions in a target: whether the cell is defective, the five defects, and ELPV's four-level grade.
DEFECTIVE, CRACK, BREAKAGE, DARK_AREA, HOT_SPOT, OTHER, GRADE = range(7)
# The channels of a mask, in the order of `pvscope_el.regions.REGION_LABELS`.
CRACK_MAP, INACTIVE_MAP, EDGE_DARK_MAP, FINGER_MAP = range(4)

# ELPV's modules, chosen before any training so that their cell types and labels mirror the whole set's.
_TEST_GROUPS = frozenset({8, 14, 17, 25, 39, 43})
_VALIDATION_GROUPS = frozenset({5, 18, 36, 37})
_PAPER_TEST_SHARE = 0.2

ESCDD_CELL = np.s_[128:384, 128:384]  # the central cell of a frame
_HALF_CELL_PX = 128
# The numbers of E-SCDD's classes.
_ESCDD_CRACK, _ESCDD_INACTIVE, _ESCDD_DEAD, _ESCDD_GRIDLINE = 14, 11, 17, 15
_ESCDD_OTHER_FAULTS = (10, 12, 13, 16, 18, 19, 20, 25, 26, 27, 28)
_ESCDD_PADDING = 7
_ESCDD_CRACK_LIKE = (10, 28)  # small cracks at a ribbon, and stars: not wrong to call a crack
_ESCDD_CLASSES = ((14,), (11, 17), (20,), (15,))  # per channel of a mask; a dead cell is inactive


@dataclass(frozen=True)
class Example:
    """A labelled cell. `group` numbers its module, and `mono` says that it is monocrystalline."""

    name: str
    pixels: NDArray[np.uint8]
    target: NDArray[np.float32]  # NaN where the source does not say
    group: int = 0
    mono: bool = False
    mask: NDArray[np.uint8] | None = None  # height × width × (crack, inactive), 0 or 255


@dataclass(frozen=True)
class MaskedCell:
    """A cell with a mask for each region label. It is SIDE pixels square, with its busbars horizontal."""

    pixels: Bytes
    mask: Bytes  # a channel for each label, 0 or 255
    known: Bytes  # how far to trust each entry of the mask, from 0 to 255
    somewhere: Array32  # for each label, 1 if the cell has it in a place that the mask does not give
    weight: float  # how often to sample it
    plain: bool  # whether it fills the crop and has no fault that a synthetic one would clash with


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


def elpv_cells(data: Path) -> list[Example]:
    """Load the ELPV cells that have defect labels. The rest of ELPV is kept for acceptance tests."""
    images = Path(str(files("elpv_dataset"))) / "data" / "images"
    examples = []
    for row in _read_csv(data / "el/eelpv/labels.csv"):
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
    """Split so that all cells of a module are in the same part."""
    return Split(
        [cell for cell in cells if cell.group not in _TEST_GROUPS | _VALIDATION_GROUPS],
        [cell for cell in cells if cell.group in _VALIDATION_GROUPS],
        [cell for cell in cells if cell.group in _TEST_GROUPS],
    )


def split_at_random(cells: list[Example]) -> Split:
    """Split as in Grisanti's paper, where cells of one module can be in both training and test."""
    shuffled = [cells[index] for index in np.random.default_rng(0).permutation(len(cells))]
    test_end = round(_PAPER_TEST_SHARE * len(cells))
    validation_end = test_end + len(cells) // 10
    return Split(shuffled[validation_end:], shuffled[test_end:validation_end], shuffled[:test_end])


def escdd_frames(data: Path, part: Part) -> Iterator[tuple[str, NDArray[np.uint8], NDArray[np.uint8]]]:
    """Yield names, pictures and masks, split by source photo: 60 % training, 15 % validation, 25 % test."""
    folder = data / "el/escdd"
    for row in _read_csv(folder / "index.csv"):
        name, bucket = row["name"], zlib.crc32(row["source_image"].encode()) % 100
        if part == ("train" if bucket < 60 else "validation" if bucket < 75 else "test"):
            yield name, read_grey(folder / f"images/{name}.jpg"), read_grey(folder / f"masks/{name}.png")


def escdd_split(data: Path) -> Split:
    """Load the central cell of each E-SCDD frame."""

    def cells(part: Part) -> Iterator[Example]:
        for name, pixels, frame in escdd_frames(data, part):
            classes = frame[ESCDD_CELL]
            mask = np.dstack([classes == _ESCDD_CRACK, classes == _ESCDD_INACTIVE]).astype(np.uint8) * 255
            yield Example(name, pixels[ESCDD_CELL].copy(), _escdd_target(classes), mask=mask.astype(np.uint8))

    return Split(list(cells("train")), list(cells("validation")), list(cells("test")))


def escdd_masks(classes: Bytes) -> NDArray[np.bool_]:
    """Convert E-SCDD's map of classes to (height, width, 4) masks, one for each region label."""
    return np.dstack([np.isin(classes, values) for values in _ESCDD_CLASSES])


def escdd_windows(data: Path, part: Part) -> list[tuple[Bytes, Bytes, bool]]:
    """Return the pixels and classes of each cell that a frame shows, and whether it is the central one."""
    windows = []
    for _, pixels, classes in escdd_frames(data, part):
        windows.append((pixels[ESCDD_CELL], classes[ESCDD_CELL], True))
        windows += [
            (cell, cell_classes, False)
            for cell, cell_classes in zip(
                _mirrored_neighbours(pixels), _mirrored_neighbours(classes), strict=True
            )
            if np.mean(cell_classes == _ESCDD_PADDING) < 0.05
        ]
    return windows


def masked_training_cells(data: Path) -> list[MaskedCell]:
    """Load the cell model's own training part with masks, so that neither model sees the test parts."""
    elpv = split_by_module(elpv_cells(data)).train
    return [_from_escdd(*window) for window in escdd_windows(data, "train")] + list(map(_from_elpv, elpv))


def f1(found: NDArray[np.bool_], truth: NDArray[np.bool_]) -> float:
    return float(2 * (found & truth).sum() / max(1, found.sum() + truth.sum()))


def calibration_error(probabilities: NDArray[np.float64], truth: NDArray[np.bool_]) -> float:
    """Return the expected calibration error, over ten equal bins of probability."""
    bins = np.minimum((probabilities * 10).astype(int), 9)
    return float(np.abs(np.bincount(bins, probabilities - truth)).sum() / len(truth))


def score(classifier: CellClassifier, examples: list[Example]) -> dict[str, float]:
    """Return Grisanti's metrics, and the calibration. Labels that the data set leaves open are ignored."""
    verdicts = classifier.classify([example.pixels for example in examples])
    found = np.array([[bool(v.labels), *(name in v.labels for name in DEFECTS)] for v in verdicts])
    probabilities = np.array([[v.defect_probability, *v.probabilities.values()] for v in verdicts])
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
        "auc": float(roc_auc_score(truth[judged, DEFECTIVE], probabilities[judged, DEFECTIVE])),
        "calibration_error": calibration_error(probabilities[judged, DEFECTIVE], truth[judged, DEFECTIVE]),
        "brier": float(((probabilities - truth)[known] ** 2).mean()),
    }


def print_scores(title: str, scores: dict[str, float]) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.3g}" for name, value in scores.items()), flush=True)


def _read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as table:
        return list(csv.DictReader(table))


def _escdd_target(classes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Derive cell labels from a mask. A mark that ELPV may not count as a defect leaves the label NaN."""
    area = np.bincount(classes[8:-8, 8:-8].ravel(), minlength=32)
    anywhere = np.bincount(classes.ravel(), minlength=32)
    target = np.full(7, np.nan, dtype=np.float32)
    for label, kind, min_pixels in ((CRACK, _ESCDD_CRACK, 60), (BREAKAGE, _ESCDD_INACTIVE, 300)):
        if area[kind] >= min_pixels:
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


def _mirrored_neighbours(frame: Bytes) -> list[Bytes]:
    """Return the four cells of which a frame shows half, each completed by mirroring."""
    wide = np.pad(frame, _HALF_CELL_PX, "symmetric")
    corners = ((0, 2), (4, 2), (2, 0), (2, 4))
    return [
        wide[row * _HALF_CELL_PX : (row + 2) * _HALF_CELL_PX, col * _HALF_CELL_PX : (col + 2) * _HALF_CELL_PX]
        for row, col in corners
    ]


def _from_escdd(pixels: Bytes, classes: Bytes, central: bool) -> MaskedCell:
    pixels = np.asarray(cv2.resize(pixels.T.copy(), (SIDE, SIDE)), np.uint8)
    classes = np.asarray(cv2.resize(classes.T.copy(), (SIDE, SIDE), interpolation=cv2.INTER_NEAREST_EXACT))
    mask = escdd_masks(classes)
    known = np.full(mask.shape, 255, np.uint8)
    known[
        cv2.dilate(np.isin(classes, _ESCDD_CRACK_LIKE).astype(np.uint8), np.ones((9, 9))) > 0, CRACK_MAP
    ] = 0
    has = mask.sum(axis=(0, 1)) > 40
    weight = (2.0 if central else 0.4) * max(1.0, *(has * [3.0, 5.0, 5.0, 1.0]))
    plain = not has[:FINGER_MAP].any() and _ESCDD_PADDING not in classes
    return MaskedCell(pixels, mask * np.uint8(255), known, np.zeros(4, np.float32), weight, plain)


def _unlit_parts(pixels: Bytes) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return masks of what is surely inactive in a broken cell, and what may be, by brightness alone."""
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
    """Derive what masks an ELPV cell's labels imply, and mark the rest as unknown."""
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
