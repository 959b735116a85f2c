"""The training loop, and the export of its result."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from pvscope_stereo.coded import TO_RGB
from pvscope_stereo.restoring.evidence import ALIGNMENT, CONDITIONS, PLANES
from pvscope_stereo.training.examples import CHANGE, LEFT_MARKS, RIGHT_MARKS, Example
from pvscope_stereo.training.network import Network

_BATCH, _SIDE = 16, 64
_RATE = 2e-3
_WARM_UP_STEPS = 100
_REPORT_EVERY = 500
# How many times more these faults count than any other error of their size.
_INVENTING, _ERASING = 250, 80


def fit(network: Network, examples: Sequence[Example], steps: int, random: Generator) -> None:
    matrices = [
        weights
        for name, weights in network.named_parameters()
        if weights.ndim == 2 and not name.startswith(("exit", "condition"))
    ]
    others = [weights for weights in network.parameters() if all(weights is not each for each in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, lr=_RATE, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, lr=_RATE, betas=(0.9, 0.99), weight_decay=0),
    ]
    losses = []
    for step in range(steps):
        planes, conditions, plain_errors = _batch(examples, random)
        with torch.autocast("cpu", torch.bfloat16):
            change = network(planes[:, :PLANES], conditions)
        # Relative to the plain decode's error, so that a decibel counts the same in every picture.
        loss = (_penalties(change, planes) / (plain_errors + 0.01)).mean()
        network.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _RATE * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % _REPORT_EVERY == 0:
            print(f"step {step + 1}: loss {np.mean(losses[-_REPORT_EVERY:]):.4f}", flush=True)


def export(network: Network, path: Path) -> None:
    sides = {2: "height", 3: "width"}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, PLANES, _SIDE, _SIDE), torch.zeros(1, CONDITIONS)),
            path,
            input_names=["evidence", "conditions"],
            output_names=["change"],
            dynamic_axes={"evidence": sides, "change": sides},
            opset_version=17,
            dynamo=False,
        )


def _penalties(change: Tensor, planes: Tensor) -> Tensor:
    """For each crop: the squared error, and far more for copying or erasing what only one view shows."""
    error = change - planes[:, CHANGE]
    squared = (error.permute(0, 2, 3, 1) @ torch.from_numpy(TO_RGB).T).square().mean((1, 2, 3))
    invented = _along(error[:, 0], planes[:, LEFT_MARKS])
    erased = _along(-change[:, 0], planes[:, RIGHT_MARKS]).relu()
    return squared + (_INVENTING * invented.square() + _ERASING * erased.square()) / _SIDE**2


def _along(luma: Tensor, marks: Tensor) -> Tensor:
    return (luma * marks).sum((1, 2)) / (marks.square().sum((1, 2)) + 10).sqrt()


def _batch(examples: Sequence[Example], random: Generator) -> tuple[Tensor, Tensor, Tensor]:
    crops, chosen = [], [examples[index] for index in random.integers(len(examples), size=_BATCH)]
    for example in chosen:
        top, left = (
            ALIGNMENT * random.integers((side - _SIDE) // ALIGNMENT + 1) for side in example.planes.shape[:2]
        )
        crop = torch.from_numpy(example.planes[top : top + _SIDE, left : left + _SIDE])
        # JPEG treats the mirror image of whole blocks alike.
        crops.append(crop.flip([axis for axis in (0, 1) if random.random() < 0.5]))
    conditions = np.stack([example.conditions for example in chosen])
    plain_errors = torch.tensor([example.plain_error for example in chosen])
    return torch.stack(crops).float().permute(0, 3, 1, 2), torch.from_numpy(conditions), plain_errors
