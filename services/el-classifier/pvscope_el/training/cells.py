"""Trains the wide cell model, the first of three steps to the shipped files:

python -m pvscope_el.training.cells
"""

import argparse
import math
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from pvscope.image_models.datasets import data_folder
from pvscope_el.cell_judge import SHIPPED_MODEL, CellClassifier
from pvscope_el.training import datasets
from pvscope_el.training.augmentation import CellSample, augment_example, example_donors
from pvscope_el.training.datasets import CRACK, DEFECTIVE, GRADE, Example, print_scores, score
from pvscope_el.training.export import export_int8, fit_calibrations, predict_logits, write_cell_model
from pvscope_el.training.networks import (
    BINARY,
    GRADE_LOGIT,
    JOINT,
    SECOND_STAGE,
    CellNetwork,
    pretrained_network,
)
from pvscope_el.training.optimising import BFLOAT16, Schedule, Trainer, run_training, save_weights

STEPS = 2400
WIDE_MODEL = Path("out/wide/cells.onnx")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--model", type=Path, help=f"the ONNX file to write ({WIDE_MODEL}) or score (the shipped one)"
    )
    parser.add_argument("--split", choices=["module", "random"], default="module")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--side", type=int, default=Schedule.side, help="the network's input, in pixels")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument(
        "--weights", type=Path, help="keep the float weights here; if it exists, skip training"
    )
    parser.add_argument("--score-only", action="store_true", help="score --model on the test parts")
    options = parser.parse_args(arguments)
    options.model = options.model or (SHIPPED_MODEL if options.score_only else WIDE_MODEL)
    if options.split == "random" and options.model.resolve() == SHIPPED_MODEL.resolve():
        parser.error("the random split only scores the recipe: name another file with --model")
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)

    data = data_folder()
    split = datasets.split_by_module if options.split == "module" else datasets.split_at_random
    elpv, escdd = split(datasets.elpv_cells(data)), datasets.escdd_split(data)
    if not options.score_only:
        seen = elpv.train + escdd.train
        if options.weights and options.weights.exists():
            network = CellNetwork()
            network.load_state_dict(load_file(options.weights))
        else:
            torch.manual_seed(Schedule.seed)
            steps = fit(pretrained_network(), seen, Schedule(options.steps, options.side))
            network = run_training(steps, options.steps)
            if options.weights:
                save_weights(network, options.weights)
        export_best_classifier(network, options.side, seen, elpv.validation + escdd.validation, options.model)
    classifier = CellClassifier(options.model, options.threads)
    print_scores(f"test, ELPV, {options.split} split", score(classifier, elpv.test))
    print_scores("test, E-SCDD", score(classifier, escdd.test))


def fit(
    network: CellNetwork, examples: list[Example], schedule: Schedule
) -> Iterator[tuple[float, CellNetwork]]:
    """Train `network`. After each step, yield the loss and the running average of the weights."""
    rng = np.random.default_rng(schedule.seed)
    trainer = Trainer(network, schedule, adam_rate=2e-3, weight_decay=0.02)
    donors = example_donors(examples)
    queue: list[int] = []
    for step in range(schedule.steps):
        while len(queue) < schedule.batch:
            queue += rng.permutation(len(examples)).tolist()
        batch, queue = queue[: schedule.batch], queue[schedule.batch :]
        loss = _loss(
            network, [augment_example(examples[i], donors, schedule.side_at(step), rng) for i in batch]
        )
        yield trainer.learn(loss)


def label_loss(logits: Tensor, targets: Tensor) -> Tensor:
    """Return the weighted loss of all four heads. The second stage learns only from defective cells."""
    kinds = targets[:, CRACK:GRADE].masked_fill(targets[:, [DEFECTIVE]] != 1, math.nan)
    return (
        0.5 * _bce_of_known(logits[:, BINARY], targets[:, DEFECTIVE])
        + 0.3 * _bce_of_known(logits[:, SECOND_STAGE], kinds)
        + 0.7 * _bce_of_known(logits[:, JOINT], targets[:, :GRADE])
        + 0.5 * _bce_of_known(logits[:, GRADE_LOGIT], targets[:, GRADE])
    )


def export_best_classifier(
    network: CellNetwork, side: int, seen: list[Example], validation: list[Example], out: Path
) -> None:
    """Quantise the network, calibrate each classifier, and write the one that does best on `validation`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        int8 = export_int8(network, side, seen[:: max(1, len(seen) // 100)], folder)
        targets = np.stack([example.target for example in validation])
        errors = {}
        for readout in fit_calibrations(predict_logits(int8, validation, side), targets):
            candidate = folder / f"{readout.name}.onnx"
            write_cell_model(int8, readout, side, candidate)
            scores = score(CellClassifier(candidate), validation)
            print_scores(f"validation, {readout.name}", scores)
            # On a few hundred cells, the Brier score is steadier than a count of errors.
            errors[candidate] = scores["brier"]
        best = min(errors, key=errors.__getitem__)
        out.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(best, out)
    print(f"wrote the {best.stem} classifier to {out}")


def _bce_of_known(logits: Tensor, targets: Tensor) -> Tensor:
    """Return the binary cross-entropy per cell, summed over the labels that are not NaN."""
    losses = binary_cross_entropy_with_logits(logits, targets.nan_to_num(), reduction="none")
    return (losses * ~targets.isnan()).sum() / len(logits)


def _loss(network: CellNetwork, samples: list[CellSample]) -> Tensor:
    cells = torch.from_numpy(np.stack([sample.pixels for sample in samples]))[:, None]
    targets = torch.from_numpy(np.stack([sample.target for sample in samples]))
    with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
        features = network.features(cells.contiguous(memory_format=torch.channels_last)).float()
    loss = label_loss(network.logits(features), targets)
    masks = {index: sample.mask for index, sample in enumerate(samples) if sample.mask is not None}
    if masks:
        truth = torch.from_numpy(np.stack(list(masks.values()))).permute(0, 3, 1, 2)
        loss = loss + 15 * binary_cross_entropy_with_logits(network.regions(features[list(masks)]), truth)
    return loss


if __name__ == "__main__":
    main()
