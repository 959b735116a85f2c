"""Rebuilds the shipped region model on the shipped cell model: python -m pvscope_el.training.regions"""

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.torch import load_file, save_file

from pvscope.real_data import data_folder
from pvscope_el.cells import SHIPPED_MODEL
from pvscope_el.region_finder import SHIPPED_REGION_MODEL
from pvscope_el.training.cell_fit import Schedule
from pvscope_el.training.region_augment import augmented, donors_among
from pvscope_el.training.region_data import MaskedCell, training_cells
from pvscope_el.training.region_export import write_region_model
from pvscope_el.training.region_fit import fit
from pvscope_el.training.region_network import Backbone, RegionDecoder

STEPS = 5000
_LEARNING_RATE = 1.2e-2
_REPORT_EVERY = 200


def train(
    decoder: RegionDecoder, cells: list[MaskedCell], schedule: Schedule, checkpoint: Path | None
) -> RegionDecoder:
    losses = []
    for step, (loss, average) in enumerate(fit(decoder, Backbone(SHIPPED_MODEL), cells, schedule), start=1):
        decoder = average
        losses.append(loss)
        if step % _REPORT_EVERY == 0 or step == schedule.steps:
            print(f"step {step} of {schedule.steps}: loss {np.mean(losses[-_REPORT_EVERY:]):.3f}", flush=True)
            if checkpoint:
                save_file({name: t.contiguous() for name, t in decoder.state_dict().items()}, checkpoint)
    return decoder


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_REGION_MODEL, help="the ONNX file to write")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="keep the float weights here while training")
    parser.add_argument("--resume", type=Path, help="start from these weights; with --steps 0, only export")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)

    torch.manual_seed(options.seed)
    decoder, cells = RegionDecoder(), training_cells(data_folder())
    schedule = Schedule(options.steps, learning_rate=_LEARNING_RATE, seed=options.seed)
    if options.resume:
        decoder.load_state_dict(load_file(options.resume))
    if options.steps:
        decoder = train(decoder, cells, schedule, options.checkpoint)
    rng, donors = np.random.default_rng(0), donors_among(cells)
    views = [augmented(cell, donors, schedule.side, rng).pixels for cell in cells[::20]]
    with tempfile.TemporaryDirectory() as scratch:
        write_region_model(decoder, SHIPPED_MODEL, views, Path(scratch), options.model)
    print(f"wrote {options.model}; `python -m benchmarks.el_regions` scores it")


if __name__ == "__main__":
    main()
