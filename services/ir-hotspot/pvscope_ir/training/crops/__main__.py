"""Rebuilds the shipped crop model: python -m pvscope_ir.training.crops"""

import argparse
from pathlib import Path

import torch
from safetensors.torch import load_file, save_file

from pvscope.image_models.datasets import data_folder
from pvscope_ir.crops import SHIPPED_MODEL, CropClassifier
from pvscope_ir.training.crops.dataset import Subset, evaluate, load_split, print_metrics
from pvscope_ir.training.crops.network import CropNetwork, Schedule, calibrated, export, fit

# Each network's weight in the ensemble. The briefly trained one makes other mistakes, and tempers the first.
SHARES = {"long": 0.65, "short": 0.35}
EPOCHS = (56, 12)


def _load_or_train(subset: Subset, schedule: Schedule, weights: Path | None) -> CropNetwork:
    torch.manual_seed(schedule.seed)
    network = CropNetwork()
    if weights and weights.exists():
        network.load_state_dict(load_file(weights))
        return network
    for epoch, loss in enumerate(fit(network, subset, schedule), 1):
        print(f"epoch {epoch} of {schedule.epochs}: loss {loss:.3f}", flush=True)
    if weights:
        weights.parent.mkdir(parents=True, exist_ok=True)
        save_file({name: tensor.contiguous() for name, tensor in network.state_dict().items()}, weights)
    return network


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write")
    parser.add_argument("--epochs", type=int, nargs=2, default=EPOCHS, metavar=("LONG", "SHORT"))
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--weights", type=Path, help="a folder to keep the weights in, and to take them from")
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)

    split = load_split(data_folder())
    members = {}
    for (name, share), epochs in zip(SHARES.items(), options.epochs, strict=True):
        weights = options.weights and options.weights / f"{name}.safetensors"
        members[_load_or_train(split.train, Schedule(epochs), weights)] = share
    export(calibrated(members, split.tuning), split.train, options.model)
    verdicts = CropClassifier(options.model).classify(list(split.tuning.images))
    print_metrics("tuning part", evaluate(verdicts, split.tuning.classes))


if __name__ == "__main__":
    main()
