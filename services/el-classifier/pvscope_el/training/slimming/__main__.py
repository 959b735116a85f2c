"""Slims the wide region model into the two shipped files: python -m pvscope_el.training.slimming"""

import argparse
import tempfile
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import onnx
import torch
from safetensors.torch import load_file

from pvscope.image_models.real_data import data_folder
from pvscope_el.cells import SHIPPED_MODEL
from pvscope_el.region_finder import SHIPPED_REGION_MODEL
from pvscope_el.training import cell_data
from pvscope_el.training.cells import ship
from pvscope_el.training.optimising import Schedule, to_the_end
from pvscope_el.training.region_data import training_cells
from pvscope_el.training.region_export import write_region_model
from pvscope_el.training.region_network import TAP_SCALE
from pvscope_el.training.regions import WIDE_REGION_MODEL
from pvscope_el.training.slimming.fit import batches, fit
from pvscope_el.training.slimming.network import slim_network, tap_readers
from pvscope_el.training.slimming.pruning import pruned
from pvscope_el.training.slimming.teacher import Teacher, tap_steps

STEPS = 8000
_LEARNING_RATE = 6e-3


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", type=Path, default=WIDE_REGION_MODEL, help="the region model to learn from")
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL.parent, help="the folder to write to")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--side", type=int, default=Schedule.side, help="the network's input, in pixels")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="keep the float weights here while training")
    parser.add_argument("--resume", type=Path, help="start from these weights; with --steps 0, only export")
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)
    torch.manual_seed(0)

    data, teacher = data_folder(), Teacher(options.wide)
    elpv, escdd = cell_data.split_by_module(cell_data.elpv_cells(data)), cell_data.escdd_split(data)
    seen = elpv.train + escdd.train
    schedule = Schedule(options.steps, options.side, learning_rate=_LEARNING_RATE)
    fresh = batches(seen, training_cells(data), schedule)
    square = (batch.pictures for batch in fresh if batch.pictures.shape[-1] == options.side)
    samples = np.concatenate(list(islice(square, 12)))
    if options.resume:
        network = slim_network()
        network.load_state_dict(load_file(options.resume))
    else:
        network = pruned(teacher.in_floats(), torch.from_numpy(samples[::4]))
    if options.steps:
        network = to_the_end(fit(network, teacher, fresh, schedule), options.steps, options.checkpoint)

    cell_model = options.out / SHIPPED_MODEL.name
    ship(network.cells, options.side, seen, elpv.validation + escdd.validation, cell_model)
    # The served decoder reads the cell model's bytes, not the features that they stand for.
    for weights, step in zip(tap_readers(network.decoder), tap_steps(onnx.load(cell_model)), strict=True):
        weights.data *= step / TAP_SCALE
    with tempfile.TemporaryDirectory() as scratch:
        region_model = options.out / SHIPPED_REGION_MODEL.name
        write_region_model(network.decoder, cell_model, list(samples[:, 0]), Path(scratch), region_model)


if __name__ == "__main__":
    main()
