"""The restorer's network, its loss, its training loop and its export to ONNX."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from pvscope_stereo.colour import YCBCR_TO_RGB
from pvscope_stereo.restoring import restorer
from pvscope_stereo.restoring.restorer import ALIGNMENT, CONDITION_COUNT, PLANE_COUNT
from pvscope_stereo.training.data import CHANGE, LEFT_MARKS, RIGHT_MARKS, Example

_FINE, _MIDDLE, _COARSE = 32, 48, 64  # Channels at the U-Net's three levels.
_OUTPUTS = 8  # For each pixel: a change of Y, Cb and Cr, and five gates.

_BATCH_SIZE, _CROP_SIDE = 16, 64
_LEARNING_RATE = 2e-3
_WARM_UP_STEPS = 100
_REPORT_EVERY = 500
_INVENTING_WEIGHT, _ERASING_WEIGHT = 250, 80  # For copying or erasing a mark; other errors weigh 1.


class Convolution(nn.Module):
    """A 2-D convolution that keeps its weights as a matrix, as the Muon optimiser requires."""

    def __init__(self, inputs: int, outputs: int, side: int = 3, stride: int = 1, gain: float = 1) -> None:
        super().__init__()
        self.shape, self.stride, self.padding = (outputs, inputs, side, side), stride, (side - stride) // 2
        fan_in = inputs * side * side
        self.weight = nn.Parameter(torch.randn(outputs, fan_in) * gain / fan_in**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, planes: Tensor) -> Tensor:
        return functional.conv2d(planes, self.weight.view(self.shape), self.bias, self.stride, self.padding)


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Convolution(width, width), Convolution(width, width, gain=0.3)

    def forward(self, planes: Tensor) -> Tensor:
        return planes + self.second(self.first(planes).relu())


class Network(nn.Module):
    """A small U-Net from `input_planes` to a change of YCbCr, in typical quantisation steps.

    Its coarsest cells coincide with the JPEG's blocks, so it knows where their edges lie.
    """

    def __init__(self) -> None:
        super().__init__()
        self.entry = Convolution(PLANE_COUNT + 2, _FINE, 4, 2)
        self.condition = nn.Linear(CONDITION_COUNT, _FINE)
        self.fine = Residual(_FINE)
        self.middle = nn.Sequential(Convolution(_FINE, _MIDDLE, 2, 2), Residual(_MIDDLE))
        self.coarse = nn.Sequential(
            Convolution(_MIDDLE, _COARSE, 2, 2), Residual(_COARSE), _upsample(_COARSE, _MIDDLE)
        )
        self.middle_again = nn.Sequential(Residual(_MIDDLE), _upsample(_MIDDLE, _FINE))
        self.fine_again = Residual(_FINE)
        self.exit = Convolution(_FINE, 4 * _OUTPUTS, gain=0.02)

    def forward(self, evidence: Tensor, conditions: Tensor) -> Tensor:
        difference, lost, clipped = (
            evidence[:, restorer.DIFFERENCE],
            evidence[:, restorer.COMPRESSION_LOSS],
            evidence[:, restorer.CLIPPED_DIFFERENCE],
        )
        # Both conflicts are zero where the left view is consistent with the right view's JPEG.
        conflicts = (difference[:, :1] - torch.cat([clipped, lost[:, :1]], 1)).abs()
        unbounded = torch.cat([evidence[:, restorer.DETAIL] / 2, difference, lost, clipped, conflicts], 1)
        inputs = torch.cat([3 * functional.softsign(unbounded), evidence[:, restorer.BRIGHTNESS]], 1)

        fine = self.fine(self.entry(inputs) + 0.2 * self.condition(conditions)[..., None, None])
        middle = self.middle(fine)
        fine = self.fine_again(fine + self.middle_again(middle + self.coarse(middle)))
        outputs = functional.pixel_shuffle(self.exit(fine), 2).float()

        # The result is a direct change, plus a gated share of each plane derived from the left view.
        direct, gates = 0.25 * outputs[:, :3], (outputs[:, 3:] - 2).sigmoid()
        from_left = torch.cat([clipped, difference[:, :1], lost[:, :1]], 1)
        luma = (gates[:, :3] * from_left).sum(1, keepdim=True)
        chroma = gates[:, 3:4] * difference[:, 1:] + gates[:, 4:] * lost[:, 1:]
        return direct + torch.cat([luma, chroma], 1)


def fit(network: Network, examples: Sequence[Example], steps: int, random: Generator) -> None:
    """Train the network in place, with Muon for the inner weight matrices and AdamW for the rest."""
    matrices = [
        weights
        for name, weights in network.named_parameters()
        if weights.ndim == 2 and not name.startswith(("exit", "condition"))
    ]
    others = [weights for weights in network.parameters() if all(weights is not each for each in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, lr=_LEARNING_RATE, weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, lr=_LEARNING_RATE, betas=(0.9, 0.99), weight_decay=0),
    ]
    losses = []
    for step in range(steps):
        planes, conditions, plain_errors = _batch(examples, random)
        with torch.autocast("cpu", torch.bfloat16):
            change = network(planes[:, :PLANE_COUNT], conditions)
        # Relative to the plain decode's error, so that a decibel counts the same in every picture.
        loss = (_crop_losses(change, planes) / (plain_errors + 0.01)).mean()
        network.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min(
                (step + 1) / _WARM_UP_STEPS, 1 - step / steps
            )
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % _REPORT_EVERY == 0:
            print(f"step {step + 1}: loss {np.mean(losses[-_REPORT_EVERY:]):.4f}", flush=True)


def export(network: Network, path: Path) -> None:
    sides = {2: "height", 3: "width"}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            (torch.zeros(1, PLANE_COUNT, _CROP_SIDE, _CROP_SIDE), torch.zeros(1, CONDITION_COUNT)),
            path,
            input_names=["evidence", "conditions"],
            output_names=["change"],
            dynamic_axes={"evidence": sides, "change": sides},
            opset_version=17,
            dynamo=False,
        )


def _upsample(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(Convolution(inputs, 4 * outputs, 1, gain=0.5), nn.PixelShuffle(2))


def _crop_losses(change: Tensor, planes: Tensor) -> Tensor:
    """Return each crop's squared error, plus penalties for copying or erasing a mark of one view only."""
    error = change - planes[:, CHANGE]
    squared = (error.permute(0, 2, 3, 1) @ torch.from_numpy(YCBCR_TO_RGB).T).square().mean((1, 2, 3))
    invented = _project(error[:, 0], planes[:, LEFT_MARKS])
    erased = _project(-change[:, 0], planes[:, RIGHT_MARKS]).relu()
    return (
        squared + (_INVENTING_WEIGHT * invented.square() + _ERASING_WEIGHT * erased.square()) / _CROP_SIDE**2
    )


def _project(luma: Tensor, marks: Tensor) -> Tensor:
    """Return how much of the marks' pattern each crop's luma contains, as a normalised dot product."""
    return (luma * marks).sum((1, 2)) / (marks.square().sum((1, 2)) + 10).sqrt()


def _batch(examples: Sequence[Example], random: Generator) -> tuple[Tensor, Tensor, Tensor]:
    crops, chosen = [], [examples[index] for index in random.integers(len(examples), size=_BATCH_SIZE)]
    for example in chosen:
        top, left = (
            ALIGNMENT * random.integers((side - _CROP_SIDE) // ALIGNMENT + 1)
            for side in example.planes.shape[:2]
        )
        crop = torch.from_numpy(example.planes[top : top + _CROP_SIDE, left : left + _CROP_SIDE])
        # Flipping is valid, because JPEG compresses the mirror image of whole blocks in the same way.
        crops.append(crop.flip([axis for axis in (0, 1) if random.random() < 0.5]))
    conditions = np.stack([example.conditions for example in chosen])
    plain_errors = torch.tensor([example.plain_error for example in chosen])
    return torch.stack(crops).float().permute(0, 3, 1, 2), torch.from_numpy(conditions), plain_errors
