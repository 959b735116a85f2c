"""How well regions and patterns are found, by the shipped models through the serving code.

python -m benchmarks.el_regions [regions] [patterns]
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from benchmarks.intervals import share_with_interval, with_interval
from pvscope.image_models.datasets import data_folder
from pvscope.pictures import decode_grey
from pvscope_el.analysis import analyse_photo
from pvscope_el.cell_judge import SHIPPED_MODEL, CellJudge, CellVerdict
from pvscope_el.regions import EDGE_DARK, INACTIVE, REGION_LABELS, Box
from pvscope_el.training import datasets
from pvscope_el.training.datasets import escdd_masks

# Each set of photos, and the step at which it is sampled.
PHOTOS = {
    "ucf_el_iv/images/*BEFORE*": 1,
    "modules_grid/*.jpg": 1,
    "modules_misc/*/*.[jJ][pP][gG]": 1,
    "elpvpower/images/*": 8,
}
# Busbars cut the mask of one dark edge into pieces, which a box should join.
JOINING_PX = 9
# From this correlation, two cells at the same place in their modules are taken to be the same cell.
MIN_DUPLICATE_CORRELATION = 0.6


@dataclass(frozen=True)
class Case:
    name: str
    masks: NDArray[np.bool_]
    verdict: CellVerdict

    def mask(self, label: str) -> NDArray[np.bool_]:
        return self.masks[..., REGION_LABELS.index(label)]


def touches(box: Box, mask: NDArray[np.bool_]) -> bool:
    x0, y0, x1, y1 = map(round, box)
    return bool(mask[y0:y1, x0:x1].any())


def f1_with_interval(hit: NDArray[np.bool_], positive: NDArray[np.bool_], flagged: NDArray[np.bool_]) -> str:
    def f1(rows: NDArray[np.intp]) -> float:
        return 2 * hit[rows].sum() / max(positive[rows].sum() + flagged[rows].sum(), 1)

    return with_interval(f1, range(len(hit)), ".2f")


def show_hits(cases: Sequence[Case]) -> None:
    """One marked pixel makes a cell positive. Boxes that all miss its mask are a miss and a false alarm."""
    for label in REGION_LABELS:
        boxes = [[each.box for each in case.verdict.regions if each.label == label] for case in cases]
        positive = np.array([case.mask(label).any() for case in cases])
        flagged = np.array([bool(each) for each in boxes])
        hit = np.array(
            [
                any(touches(box, case.mask(label)) for box in its)
                for case, its in zip(cases, boxes, strict=True)
            ]
        )
        print(
            f"  {label:14} accuracy {share_with_interval(np.sum(hit | ~(positive | flagged)), len(cases))}  "
            f"never flagging {1 - positive.mean():.1%}  F1 {f1_with_interval(hit, positive, flagged)}  "
            f"{positive.sum()} positive, {hit.sum()} hit, {(flagged & ~hit).sum()} false"
        )


def true_boxes(mask: NDArray[np.bool_]) -> list[Box]:
    count, numbers = cv2.connectedComponents(cv2.dilate(mask.astype(np.uint8), np.ones((JOINING_PX,) * 2)))
    rectangles = (cv2.boundingRect(((numbers == n) & mask).astype(np.uint8)) for n in range(1, count))
    return [(x, y, x + width, y + height) for x, y, width, height in rectangles]


def iou(one: Box, other: Box) -> float:
    shared = np.prod(np.maximum(np.minimum(one[2:], other[2:]) - np.maximum(one[:2], other[:2]), 0))
    return float(shared / (sum((x1 - x0) * (y1 - y0) for x0, y0, x1, y1 in (one, other)) - shared))


def average_precision(cases: Sequence[Case], label: str) -> tuple[float, int]:
    """Return the average precision of the served boxes at an IoU of 0.5, and the number of true boxes."""
    unmatched = [true_boxes(case.mask(label)) for case in cases]
    total, right = sum(map(len, unmatched)), []
    found = [
        (each, at) for at, case in enumerate(cases) for each in case.verdict.regions if each.label == label
    ]
    for region, at in sorted(found, key=lambda pair: -pair[0].confidence):
        overlaps = [iou(region.box, box) for box in unmatched[at]]
        right.append(max(overlaps, default=0) >= 0.5)
        if right[-1]:
            del unmatched[at][int(np.argmax(overlaps))]
    precision = np.cumsum(right) / np.arange(1, len(right) + 1)
    return float(np.maximum.accumulate(precision[::-1])[::-1] @ np.array(right, float)) / max(total, 1), total


def duplicates_of_training(part: datasets.Part) -> set[str]:
    """Name the cells of `part` that also show in a training photo: same lab, row and column, and alike."""

    def textures(of: datasets.Part) -> dict[str, NDArray[np.float64]]:
        found = {}
        for name, pixels, _ in datasets.escdd_frames(data_folder(), of):
            small = cv2.resize(pixels[144:368, 144:368], (56, 56), interpolation=cv2.INTER_AREA).astype(float)
            # Remove the row and column means, since all cells of a type have the same busbars.
            small = small - small.mean(axis=0) - small.mean(axis=1, keepdims=True) + small.mean()
            found[name] = small.ravel() / (np.linalg.norm(small) or 1)
        return found

    def place(name: str) -> list[str]:
        lab, _, *rest = name.removesuffix("_rf").split("_")
        return [lab, *rest]

    seen = textures("train")
    return {
        name
        for name, texture in textures(part).items()
        if any(
            place(name) == place(other) and texture @ its > MIN_DUPLICATE_CORRELATION
            for other, its in seen.items()
        )
    }


def regions(judge: CellJudge, part: datasets.Part) -> None:
    cell = datasets.ESCDD_CELL
    cases = [
        Case(name, escdd_masks(classes[cell]), judge.judge([pixels[cell]])[0])
        for name, pixels, classes in datasets.escdd_frames(data_folder(), part)
    ]
    print(f"E-SCDD, {part}: {len(cases)} cells")
    show_hits(cases)
    (inactive, count), (edge, edges) = (average_precision(cases, label) for label in (INACTIVE, EDGE_DARK))
    print(
        f"  mAP50 {(inactive + edge) / 2:.3f}: inactive {inactive:.3f} of {count}, edge {edge:.3f} of {edges}"
    )
    truth = np.array([case.mask(INACTIVE).mean() for case in cases])
    errors = np.abs([case.verdict.inactive_share for case in cases] - truth)
    print(
        f"  inactive share: mean error {errors.mean():.2%} over all cells; in those that have some, "
        + ", ".join(
            f"{error:.1%} of {share:.1%}" for error, share in zip(errors, truth, strict=True) if share
        )
    )
    repeated = duplicates_of_training(part)
    print(f"Without the {len(repeated)} cells that a training photo seems to show too")
    show_hits([case for case in cases if case.name not in repeated])


def patterns(judge: CellJudge) -> None:
    """No photo has labels for patterns, so each one found is listed, to be looked at."""
    for photos, step in PHOTOS.items():
        severities: Counter[int] = Counter()
        for photo in sorted((data_folder() / "el").glob(photos))[::step]:
            for module in analyse_photo(decode_grey(photo.read_bytes(), 250), judge, dark_threshold=0.3):
                severities[module.rating.severity if module.rating else 0] += 1
                for pattern in module.patterns:
                    print(f"  {photo.name}: {pattern.name} in {len(pattern.cells)}, from {pattern.cells[0]}")
        print(f"{photos}: modules by severity, 0 for none: {dict(sorted(severities.items()))}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help="regions or patterns; by default both")
    parser.add_argument("--part", choices=["validation", "test"], default="test")
    parser.add_argument("--models", type=Path, default=SHIPPED_MODEL.parent, help="has the two ONNX files")
    options = parser.parse_args()
    cv2.setNumThreads(1)
    judge = CellJudge(options.models / "cells.onnx", options.models / "regions.onnx")
    checks = {
        "regions": lambda: regions(judge, options.part),
        "patterns": lambda: patterns(judge),
    }
    if unknown := set(options.checks) - set(checks):
        parser.error(f"there is no check named {', '.join(unknown)}")
    for name in options.checks or checks:
        checks[name]()


if __name__ == "__main__":
    main()
