"""Rebuilds the shipped outline model: python -m pvscope_ir.training.outlines"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import torch

from pvscope.errors import InputError
from pvscope.image_models.datasets import data_folder
from pvscope_ir.outline import SHIPPED_MODEL
from pvscope_ir.training.outlines.network import OutlineNetwork, export, fit
from pvscope_ir.training.outlines.sampler import Sampler
from pvscope_ir.training.outlines.scenes import (
    RealViews,
    Scene,
    load_backdrops,
    load_crops,
    simulate,
    validation_frames,
)

SIMULATED_STEPS, MIXED_STEPS = 6000, 7000
_REAL_SHARE = 0.2  # of the scenes in the second, mixed stage
_MIXED_RATE = 0.5  # that stage starts at this share of the full learning rate
_REPORT_EVERY = 250


def _mixed_scene(rng: Sampler, simulated: Callable[[], Scene], real: list[RealViews]) -> Scene:
    return real[rng.index(len(real))].scene(rng) if rng.happens(_REAL_SHARE) else simulated()


def _train(
    network: OutlineNetwork, new_scene: Callable[[], Scene], rng: Sampler, steps: int, rate: float
) -> None:
    losses = []
    for loss in fit(network, new_scene, rng, np.linspace(rate, 0, steps, endpoint=False).tolist()):
        losses.append(loss)
        if len(losses) % _REPORT_EVERY == 0:
            print(f"step {len(losses)} of {steps}: loss {np.mean(losses[-_REPORT_EVERY:]):.3f}", flush=True)


def _parse_options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=SHIPPED_MODEL, help="the ONNX file to write")
    parser.add_argument("--labels", type=Path, default=Path("benchmarks/labels/ir_frames"))
    parser.add_argument("--simulated-steps", type=int, default=SIMULATED_STEPS)
    parser.add_argument("--mixed-steps", type=int, default=MIXED_STEPS, help="0 leaves the real plants out")
    parser.add_argument(
        "--weights",
        type=Path,
        help="keep each stage's weights in this folder, and skip a stage that is there",
    )
    parser.add_argument("--threads", type=int, default=1)
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> None:
    options = _parse_options(arguments)
    folder = data_folder()
    frames = validation_frames(folder, options.labels) if options.mixed_steps else []
    real = [RealViews(frame) for frame in frames]
    if options.mixed_steps and not real:
        raise InputError(f"There are no labels in {options.labels}. Name their folder with --labels.")
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)
    torch.manual_seed(0)
    network, crops, backdrops = OutlineNetwork(), load_crops(folder), load_backdrops(folder)

    stages = {"simulated": options.simulated_steps, "mixed": options.mixed_steps}
    for seed, (stage, steps) in enumerate(stages.items()):
        rng = Sampler(seed)
        simulated = partial(simulate, rng, crops, backdrops)
        checkpoint = options.weights / f"{stage}.pt" if options.weights else None
        if steps and checkpoint and checkpoint.exists():
            network.load_state_dict(torch.load(checkpoint, weights_only=True))
        elif steps:
            if stage == "simulated":
                _train(network, simulated, rng, steps, 1.0)
            else:
                _train(network, partial(_mixed_scene, rng, simulated, real), rng, steps, _MIXED_RATE)
            if checkpoint:
                checkpoint.parent.mkdir(parents=True, exist_ok=True)
                torch.save(network.state_dict(), checkpoint)
    export(network, options.model)
    print(f"wrote {options.model}")


if __name__ == "__main__":
    main()
