"""Labels of EL cells: the shipped files through the serving code, beside the baselines' kept predictions.

    python -m benchmarks.el_cells [--models FOLDER] [--part validation]

Intervals draw cells, not modules: with six test modules, a new plant can differ by more.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from benchmarks.intervals import share_with_interval, with_interval
from benchmarks.kept import kept
from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import DEFECTS, SHIPPED_MODEL, CellJudge, CellVerdict
from pvscope_el.training import datasets
from pvscope_el.training.datasets import CRACK, DEFECTIVE, GRADE, Example, calibration_error, f1

BASELINES = {"ResNet-50, fine-tuned": "resnet50", "Visual words and SVM": "visual_words"}

Rows = NDArray[np.intp]
# The probability that each cell is defective; and the predicted labels: defective, then each defect.
Answers = tuple[NDArray[np.float64], NDArray[np.bool_]]


def ours(verdicts: list[CellVerdict]) -> Answers:
    predicted = [[bool(each.labels), *(name in each.labels for name in DEFECTS)] for each in verdicts]
    return np.array([each.defect_probability for each in verdicts]), np.array(predicted)


def theirs(name: str, examples: list[Example]) -> Answers:
    """Label a baseline's probabilities by our rule: each defect from 0.4, or else the likeliest one."""
    probabilities = kept(name).loc[[example.name for example in examples]].to_numpy()
    kinds, defective = probabilities[:, CRACK:], probabilities[:, [DEFECTIVE]] >= 0.5
    threshold = 0.5 if name == "visual_words" else 0.4  # An SVM's threshold is its own.
    named = (kinds >= threshold) | (kinds == kinds.max(axis=1, keepdims=True))
    return probabilities[:, DEFECTIVE], np.column_stack([defective, named & defective])


def show(title: str, answers: Answers, targets: NDArray[np.float32]) -> None:
    (probabilities, predicted), known, truth = answers, ~np.isnan(targets), targets == 1
    judged, right = known[:, DEFECTIVE], predicted == truth

    def bootstrapped(figure: Callable[[Rows], float], style: str) -> str:
        return with_interval(figure, range(len(truth)), style)

    def f1_of(label: int, rows: Rows) -> float:
        rows = rows[known[rows, label]]
        return f1(predicted[rows, label], truth[rows, label])

    everything, defects = np.arange(len(truth)), range(CRACK, GRADE)
    print(
        f"  {title}\n"
        f"    healthy accuracy {share_with_interval(right[judged, DEFECTIVE].sum(), judged.sum())} "
        f"of {judged.sum()}, AUC {roc_auc_score(truth[judged, DEFECTIVE], probabilities[judged]):.3f}, "
        f"calibration error {calibration_error(probabilities[judged], truth[judged, DEFECTIVE]):.3f}\n"
        f"    sound cells flagged {predicted[judged & ~truth[:, DEFECTIVE], DEFECTIVE].mean():.1%}, "
        f"defective ones missed {1 - predicted[truth[:, DEFECTIVE], DEFECTIVE].mean():.1%}\n"
        f"    Hamming {bootstrapped(lambda rows: 1 - right[rows][known[rows]].mean(), '.3f')}, "
        f"crack F1 {bootstrapped(lambda rows: f1_of(CRACK, rows), '.2f')}, "
        f"macro-F1 {bootstrapped(lambda rows: np.mean([f1_of(label, rows) for label in defects]), '.2f')}\n"
        "    F1 " + ", ".join(f"{DEFECTS[label - CRACK]} {f1_of(label, everything):.2f}" for label in defects)
    )


def show_lead(own: Answers, other: Answers, targets: NDArray[np.float32]) -> None:
    truth = targets[:, DEFECTIVE]
    lead = ((own[1][:, DEFECTIVE] == truth) * 100.0 - (other[1][:, DEFECTIVE] == truth) * 100)[
        ~np.isnan(truth)
    ]
    points = with_interval(lambda rows: lead[rows].mean(), range(len(lead)), "+.1f")
    print(f"    pvscope's lead in healthy accuracy, on the same cells: {points} points")


def compare(judge: CellJudge, examples: list[Example], baselines: dict[str, str]) -> None:
    targets = np.stack([example.target[:GRADE] for example in examples])
    verdicts = judge.judge([example.pixels for example in examples])
    show("pvscope", own := ours(verdicts), targets)
    healthy = [each for each, target in zip(verdicts, targets, strict=True) if target[DEFECTIVE] == 0]
    marks = Counter(label for each in healthy for label in {region.label for region in each.regions})
    print(f"    of {len(healthy)} sound cells, with a region: {dict(marks)}")
    for title, name in baselines.items():
        show(title, other := theirs(name, examples), targets)
        show_lead(own, other, targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=SHIPPED_MODEL.parent, help="has the two ONNX files")
    parser.add_argument("--part", choices=["validation", "test"], default="test")
    options = parser.parse_args()
    data, judge = data_folder(), CellJudge(options.models / "cells.onnx", options.models / "regions.onnx")
    splits = {
        "ELPV": datasets.split_by_module(datasets.elpv_cells(data)),
        "E-SCDD": datasets.escdd_split(data),
    }
    for name, split in splits.items():
        examples = getattr(split, options.part)
        print(f"{name}, {options.part} part: {len(examples)} cells")
        compare(judge, examples, BASELINES if options.part == "test" else {})


if __name__ == "__main__":
    main()
