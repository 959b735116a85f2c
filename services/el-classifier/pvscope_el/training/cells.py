"""Trains the wide cell model, the first of three steps to the shipped files:

python -m pvscope_el.training.cells
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.torch import load_file

from pvscope.image_models.real_data import data_folder
from pvscope_el.cells import SHIPPED_MODEL, CellClassifier
from pvscope_el.training import cell_data
from pvscope_el.training.cell_calibration import readouts
from pvscope_el.training.cell_data import Example
from pvscope_el.training.cell_export import export_int8, logits_of, write_served_model
from pvscope_el.training.cell_fit import fit
from pvscope_el.training.cell_network import CellNetwork, pretrained_network
from pvscope_el.training.cell_scores import score, show
from pvscope_el.training.optimising import Schedule, save_weights, to_the_end

STEPS = 2400
WIDE_MODEL = Path("out/wide/cells.onnx")


def ship(network: CellNetwork, side: int, seen: list[Example], validation: list[Example], out: Path) -> None:
    """Quantise, calibrate each classifier, and write the one that does best on `validation`."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        int8 = export_int8(network, side, seen[:: max(1, len(seen) // 100)], folder)
        targets = np.stack([example.target for example in validation])
        errors = {}
        for readout in readouts(logits_of(int8, validation, side), targets):
            candidate = folder / f"{readout.name}.onnx"
            write_served_model(int8, readout, side, candidate)
            figures = score(CellClassifier(candidate), validation)
            show(f"validation, {readout.name}", figures)
            # On a few hundred cells, the Brier score is steadier than a count of errors.
            errors[candidate] = figures["brier"]
        best = min(errors, key=errors.__getitem__)
        out.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(best, out)
    print(f"wrote the {best.stem} classifier to {out}")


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
    divide = cell_data.split_by_module if options.split == "module" else cell_data.split_at_random
    elpv, escdd = divide(cell_data.elpv_cells(data)), cell_data.escdd_split(data)
    if not options.score_only:
        seen = elpv.train + escdd.train
        if options.weights and options.weights.exists():
            network = CellNetwork()
            network.load_state_dict(load_file(options.weights))
        else:
            torch.manual_seed(Schedule.seed)
            steps = fit(pretrained_network(), seen, Schedule(options.steps, options.side))
            network = to_the_end(steps, options.steps)
            if options.weights:
                save_weights(network, options.weights)
        ship(network, options.side, seen, elpv.validation + escdd.validation, options.model)
    classifier = CellClassifier(options.model, options.threads)
    show(f"test, ELPV, {options.split} split", score(classifier, elpv.test))
    show("test, E-SCDD", score(classifier, escdd.test))


if __name__ == "__main__":
    main()
