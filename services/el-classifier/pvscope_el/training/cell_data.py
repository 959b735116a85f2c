"""The labelled cells, and how they are split."""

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

from pvscope.errors import InputError
from pvscope_el.cells import DEFECTS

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
