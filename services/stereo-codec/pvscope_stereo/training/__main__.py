"""Rebuilds models/restorer.onnx: `python -m pvscope_stereo.training`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from pvscope.image_models.datasets import data_folder
from pvscope_stereo.restoring.restorer import SHIPPED_MODEL
from pvscope_stereo.training.data import Scenes, make_example
from pvscope_stereo.training.network import Network, export, fit


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=400, help="how many to draw; each takes 5 MB of memory")
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--out", type=Path, default=SHIPPED_MODEL)
    arguments = parser.parse_args(argv)

    random = np.random.default_rng(0)
    torch.manual_seed(0)
    scenes, network = Scenes(data_folder() / "stereo" / "pairs"), Network()
    examples = [make_example(scenes.draw(random), random) for _ in range(arguments.pairs)]
    fit(network, examples, arguments.steps, random)
    export(network, arguments.out)


if __name__ == "__main__":
    main()
