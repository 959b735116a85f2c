"""Rebuilds the shipped crop model: python -m pvscope_ir.training.crops"""

import argparse
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file

from pvscope_ir.crops import SHIPPED_MODEL, CropClassifier
from pvscope_ir.training.crops.data import Part, data_folder, load_split
from pvscope_ir.training.crops.export import calibrated, export
from pvscope_ir.training.crops.fit import Schedule, fit
from pvscope_ir.training.crops.network import CropNetwork
from pvscope_ir.training.crops.scores import score, show


def trained(part: Part, schedule: Schedule, weights: Path | None) -> CropNetwork:
    torch.manual_seed(schedule.seed)
    network = CropNetwork()
    if weights and weights.exists():
        network.load_state_dict(load_file(weights))
        return network
    for epoch, loss in enumerate(fit(network, part, schedule), 1):
        print(f"epoch {epoch} of {schedule.epochs}: loss {loss:.3f}", flush=True)
    if weights:
        save_file({name: tensor.contiguous() for name, tensor in network.state_dict().items()}, weights)
    return network


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write")
    parser.add_argument("--epochs", type=int, default=Schedule.epochs)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--weights", type=Path, help="keep the weights here; if it exists, skip training")
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)

    split = load_split(data_folder())
    network = trained(split.train, Schedule(options.epochs), options.weights)
    export(calibrated(network, split.tuning), options.model)
    verdicts = CropClassifier(options.model).classify(list(split.tuning.images))
    show("tuning part", score(verdicts, split.tuning.classes))


if __name__ == "__main__":
    main()
