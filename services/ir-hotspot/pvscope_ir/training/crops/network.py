"""A small residual network for 24×40 crops.

The training loop: Muon on the convolutions, AdamW on the rest.

From a trained network to the calibrated ONNX file that is served.
"""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import onnx
import torch
from onnxruntime import quantization
from torch import Tensor, nn

from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH, Picture
from pvscope_ir.training.crops.dataset import Subset

CLASSES = 12
WIDTHS = (32, 64, 96, 160)
_TYPICAL_GREY, _TYPICAL_SPREAD = 165.0, 48.0
# Keeps a flat crop's noise from being stretched into a pattern.
_LEAST_SPREAD = 2.0


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs))


class _Stage(nn.Module):
    """Halves the picture, then adds one residual block."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.down = _convolution(inputs, outputs, 2)
        self.first = _convolution(outputs, outputs)
        self.second = _convolution(outputs, outputs)

    def forward(self, features: Tensor) -> Tensor:
        features = self.down(features).relu_()
        summed: Tensor = features + self.second(self.first(features).relu_())
        return summed.relu_()


def _channels(grey: Tensor) -> Tensor:
    """The level, the pattern at unit contrast, and the fine detail that faint spots live in."""
    centred = grey - grey.mean((2, 3), keepdim=True)
    spread = centred.square().mean((2, 3), keepdim=True).sqrt() + _LEAST_SPREAD
    detail = grey - nn.functional.avg_pool2d(grey, 3, 1, 1, count_include_pad=False)
    return torch.cat([(grey - _TYPICAL_GREY) / _TYPICAL_SPREAD, centred / spread, (detail / 4).tanh()], 1)


class CropNetwork(nn.Module):
    """Grey levels from 0 to 255, shaped (n, 1, 40, 24), to the logits of the classes."""

    def __init__(self, widths: tuple[int, ...] = WIDTHS) -> None:
        super().__init__()
        self.stem = _convolution(3, widths[0])
        self.stages = nn.Sequential(*(_Stage(a, b) for a, b in pairwise(widths)))
        self.head = nn.Sequential(nn.Dropout(0.2), nn.Linear(2 * widths[-1], CLASSES))

    def forward(self, grey: Tensor) -> Tensor:
        channels = _channels(grey).contiguous(memory_format=torch.channels_last)
        features = self.stages(self.stem(channels).relu_())
        logits: Tensor = self.head(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))
        return logits


_SHIFT = 2
_MOMENTUM = 0.9
_WARM_UP_SHARE = 0.03
# The quintic Newton-Schulz step of Jordan et al., "Muon: an optimizer for hidden layers" (2024).
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch: int = 128
    muon_rate: float = 0.02
    adam_rate: float = 0.003
    decay: float = 0.05
    smoothing: float = 0.05
    seed: int = 0


def _uniform(count: int, reach: float) -> Tensor:
    return (2 * torch.rand(count, 1, 1, 1) - 1) * reach


def _moved(size: int, count: int) -> Tensor:
    """For each crop, the indices along one axis after a shift and, half the time, a flip."""
    shifts = torch.randint(-_SHIFT, _SHIFT + 1, (count, 1)) * (torch.rand(count, 1) < 0.7)
    indices = (torch.arange(size) + shifts).clamp(0, size - 1)
    return torch.where(torch.rand(count, 1) < 0.5, indices.flip(1), indices)


def augment(images: Tensor) -> Tensor:
    """Flips and shifts by whole pixels, which blur nothing, and another gain, level and gradient."""
    count, height, width = images.shape
    rows, columns = _moved(height, count)[:, :, None], _moved(width, count)[:, None, :]
    grey = images[torch.arange(count)[:, None, None], rows, columns][:, None].float()
    level = grey.mean((2, 3), keepdim=True)
    slope = _uniform(count, 4) * torch.linspace(-1, 1, height)[:, None]
    slope = slope + _uniform(count, 3) * torch.linspace(-1, 1, width)
    return (grey - level) * _uniform(count, 0.25).exp() + level + _uniform(count, 20) + slope


def _orthogonalised(gradient: Tensor) -> Tensor:
    matrix = gradient.flatten(1).bfloat16()
    matrix = matrix / (matrix.norm() + 1e-7)
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(4):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix.reshape(gradient.shape).float()


@torch.no_grad()
def _muon_step(velocities: dict[nn.Parameter, Tensor], rate: float, decay: float) -> None:
    for weight, velocity in velocities.items():
        assert weight.grad is not None
        velocity.mul_(_MOMENTUM).add_(weight.grad)
        weight.mul_(1 - rate * decay).sub_(_orthogonalised(weight.grad + _MOMENTUM * velocity), alpha=rate)


def fit(network: CropNetwork, part: Subset, schedule: Schedule) -> Iterator[float]:
    """Train `network` in place, and yield each epoch's mean loss."""
    images, classes = torch.from_numpy(part.images), torch.from_numpy(part.classes)
    network.to(memory_format=torch.channels_last)
    velocities = {w: torch.zeros_like(w) for w in network.stages.parameters() if w.ndim == 4}
    adam = torch.optim.AdamW([w for w in network.parameters() if w not in velocities], fused=True)
    batches = max(1, len(images) // schedule.batch)
    # Without the instructions for it, bfloat16 is emulated and slower than float32.
    fast = torch.cpu._is_avx512_bf16_supported()
    for epoch in range(schedule.epochs):
        network.train()
        total = 0.0
        for step, rows in enumerate(torch.split(torch.randperm(len(images)), schedule.batch)[:batches]):
            done = (epoch * batches + step + 1) / (schedule.epochs * batches + 1)
            pace = min(done / _WARM_UP_SHARE, 1 - done)
            with torch.autocast("cpu", torch.bfloat16, enabled=fast):
                logits = network(augment(images[rows]))
            loss = nn.functional.cross_entropy(
                logits.float(), classes[rows], label_smoothing=schedule.smoothing
            )
            network.zero_grad()
            torch.autograd.backward(loss)
            adam.param_groups[0]["lr"] = schedule.adam_rate * pace
            adam.step()
            _muon_step(velocities, schedule.muon_rate * pace, schedule.decay)
            total += loss.item()
        yield total / batches


# Holds back the offsets of classes that the tuning part has a dozen crops of.
_OFFSET_PENALTY = 2.0
_RANGE_CROPS = 200


class Served(nn.Module):
    """Averages the networks by their shares, over the four mirror images so that no flip matters."""

    def __init__(self, members: Mapping[CropNetwork, float]) -> None:
        super().__init__()
        self.networks = nn.ModuleList(members)
        self.shares = tuple(members.values())
        self.sharpness = nn.Parameter(torch.ones(()))
        self.offsets = nn.Parameter(torch.zeros(CLASSES))

    def raw_logits(self, crops: Tensor) -> Tensor:
        views = torch.cat([crops, crops.flip(2), crops.flip(3), crops.flip(2, 3)])
        logits = [share * network(views) for network, share in zip(self.networks, self.shares, strict=True)]
        return torch.stack(logits).sum(0).reshape(4, -1, CLASSES).mean(0)

    def forward(self, crops: Tensor) -> Tensor:
        return (self.raw_logits(crops) * self.sharpness + self.offsets).softmax(1)


def calibrated(members: Mapping[CropNetwork, float], tuning: Subset) -> Served:
    """Fit one temperature and an offset a class by maximum likelihood."""
    served = Served(members).eval()
    with torch.no_grad():
        crops = torch.from_numpy(tuning.images)[:, None].float()
        logits = torch.cat([served.raw_logits(batch) for batch in torch.split(crops, 32)])
    classes = torch.from_numpy(tuning.classes)
    optimiser = torch.optim.Adam([served.sharpness, served.offsets], lr=0.02)
    for _ in range(300):
        optimiser.zero_grad()
        scaled = logits * served.sharpness + served.offsets
        misfit = nn.functional.cross_entropy(scaled, classes, reduction="sum")
        torch.autograd.backward(misfit + _OFFSET_PENALTY * served.offsets.square().sum())
        optimiser.step()
    return served


class _Feeds:
    def __init__(self, part: Subset) -> None:
        crops = part.images[:: max(1, len(part.images) // _RANGE_CROPS), None].astype(np.float32)
        self._feeds = ({"crops": crop[None]} for crop in crops)

    def get_next(self) -> dict[str, Picture] | None:
        return next(self._feeds, None)


def _export_float(served: Served, destination: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The tracing exporter needs no further package, and writes no source paths into the file.
        torch.onnx.export(
            served,
            (torch.zeros(2, 1, CROP_HEIGHT, CROP_WIDTH),),
            destination,
            input_names=["crops"],
            output_names=["probabilities"],
            dynamic_axes={"crops": {0: "count"}, "probabilities": {0: "count"}},
            opset_version=17,
            dynamo=False,
        )


def export(served: Served, seen: Subset, destination: Path) -> None:
    """Write the model with its residual stages in int8. `seen` sets the ranges of the activations."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        exact = Path(scratch) / "float.onnx"
        _export_float(served, exact)
        quantization.quantize_static(
            exact,
            destination,
            _Feeds(seen),
            nodes_to_quantize=[node.name for node in onnx.load(exact).graph.node if "/stages" in node.name],
            quant_format=quantization.QuantFormat.QOperator,
            per_channel=True,
            # With 7-bit weights, the 16-bit sums of a CPU without VNNI cannot saturate.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
        )
