"""Adds the region decoder to the wide cell model, the second step: python -m pvscope_el.training.regions"""

import argparse
import tempfile
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.torch import load_file

from pvscope.image_models.real_data import data_folder
from pvscope_el.training.cells import WIDE_MODEL
from pvscope_el.training.optimising import Schedule, to_the_end
from pvscope_el.training.region_augment import augmented, donors_among
from pvscope_el.training.region_data import training_cells
from pvscope_el.training.region_export import write_region_model
from pvscope_el.training.region_fit import fit
from pvscope_el.training.region_network import Backbone, RegionDecoder

STEPS = 5000
WIDE_REGION_MODEL = WIDE_MODEL.with_name("regions.onnx")
_LEARNING_RATE = 1.2e-2


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=WIDE_REGION_MODEL, help="the ONNX file to write")
    parser.add_argument("--cells", type=Path, default=WIDE_MODEL, help="the cell model to build on")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="keep the float weights here while training")
    parser.add_argument("--resume", type=Path, help="start from these weights; with --steps 0, only export")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)

    torch.manual_seed(options.seed)
    backbone = Backbone(options.cells)
    decoder, cells = RegionDecoder(backbone.widths()), training_cells(data_folder())
    schedule = Schedule(options.steps, learning_rate=_LEARNING_RATE, seed=options.seed)
    if options.resume:
        decoder.load_state_dict(load_file(options.resume))
    if options.steps:
        decoder = to_the_end(fit(decoder, backbone, cells, schedule), options.steps, options.checkpoint)
    rng, donors = np.random.default_rng(0), donors_among(cells)
    views = [augmented(cell, donors, schedule.side, rng).pixels for cell in cells[::20]]
    with tempfile.TemporaryDirectory() as scratch:
        write_region_model(decoder, options.cells, views, Path(scratch), options.model)
    print(f"wrote {options.model}")


if __name__ == "__main__":
    main()
