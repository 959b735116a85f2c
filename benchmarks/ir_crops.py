"""The shipped crop classifier on the held-out part of InfraredSolarModules, beside Manno's networks.

python -m benchmarks.ir_crops [--part tuning]
"""

import argparse
import time
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from benchmarks.intervals import mean_with_interval, share_with_interval, with_interval
from benchmarks.kept import kept
from pvscope.image_models.datasets import data_folder
from pvscope_ir.crops import LABELS, CropClassifier, CropVerdict
from pvscope_ir.training.crops.dataset import evaluate, f1_by_class, load_split, print_metrics


def show_intervals(verdicts: Sequence[CropVerdict], classes: NDArray[np.int64]) -> None:
    given = np.array([LABELS.index(verdict.label) for verdict in verdicts])

    def macro_f1(rows: NDArray[np.intp]) -> float:
        hits, said, true = (
            np.bincount(each, minlength=len(LABELS))
            for each in (given[rows][given[rows] == classes[rows]], given[rows], classes[rows])
        )
        return np.mean(2 * hits / (said + true))

    print(
        f"12-class accuracy {share_with_interval(np.sum(given == classes), len(classes))}, "
        f"macro-F1 {with_interval(macro_f1, range(len(classes)), '.3f')}"
    )


def show_baselines(verdicts: Sequence[CropVerdict], faulty: NDArray[np.bool_]) -> None:
    own = (np.array([verdict.anomaly_probability for verdict in verdicts]) >= 0.5) == faulty
    print(f"Faulty or not\n  {'pvscope':24}{share_with_interval(own.sum(), len(own))}")
    for name, chances in kept("manno").items():
        right = (chances.to_numpy() >= 0.5) == faulty
        lead = mean_with_interval(100.0 * own - 100.0 * right, "+.1f")
        print(f"  {name:24}{share_with_interval(right.sum(), len(right))}; pvscope's lead {lead} points")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=["tuning", "held_out"], default="held_out")
    name = parser.parse_args().part
    part, classifier = getattr(load_split(data_folder()), name), CropClassifier()
    start = time.process_time()
    verdicts = classifier.classify(list(part.images))
    print(f"{len(verdicts) / (time.process_time() - start):.0f} crops a second of CPU")
    print_metrics(f"{classifier.version}, {len(verdicts)} crops", evaluate(verdicts, part.classes))
    show_intervals(verdicts, part.classes)
    print_metrics("F1", f1_by_class(verdicts, part.classes))
    # The data set has no temperatures, so this shows only what is lost with the level and the gain.
    celsius = [20.3 + image / 6.0 for image in part.images]
    print_metrics(
        "as simulated deg C, 6 grey levels a kelvin", evaluate(classifier.classify(celsius), part.classes)
    )
    if name == "held_out":
        show_baselines(verdicts, part.classes > 0)


if __name__ == "__main__":
    main()
