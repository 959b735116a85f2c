"""The crop classifier's residual network, with its training, calibration and export to ONNX."""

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

from pvscope_ir.arrays import Image
from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH, LABELS, TYPICAL_GREY
from pvscope_ir.training.crops.dataset import Subset
from pvscope_ir.training.muon import orthogonalise

_CLASSES = len(LABELS)
_WIDTHS = (32, 64, 96, 160)  # channels of the stem and of each stage
_GREY_SCALE = 48.0  # divides the grey levels, to bring them to about ±1
_MIN_STD = 2.0  # in grey levels; it keeps a flat crop's noise from being stretched into a pattern

_MAX_SHIFT_PX = 2
_MOMENTUM = 0.9
_WARM_UP_SHARE = 0.03

_OFFSET_PENALTY = 2.0  # an L2 penalty, since the tuning subset has only a dozen crops of some classes
_QUANTISATION_CROPS = 200


class CropNetwork(nn.Module):
    """Maps (n, 1, 40, 24) grey levels from 0 to 255 to the (n, 12) logits of the classes."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = _convolution(3, _WIDTHS[0])
        self.stages = nn.Sequential(*(_Stage(a, b) for a, b in pairwise(_WIDTHS)))
        self.head = nn.Sequential(nn.Dropout(0.2), nn.Linear(2 * _WIDTHS[-1], _CLASSES))

    def forward(self, grey: Tensor) -> Tensor:
        channels = _input_channels(grey).contiguous(memory_format=torch.channels_last)
        features = self.stages(self.stem(channels).relu_())
        logits: Tensor = self.head(torch.cat([features.mean((2, 3)), features.amax((2, 3))], 1))
        return logits


class Ensemble(nn.Module):
    """The exported model: a weighted mean of networks over a crop's four mirror images, then calibration."""

    def __init__(self, members: Mapping[CropNetwork, float]) -> None:
        super().__init__()
        self.networks = nn.ModuleList(members)
        self.shares = tuple(members.values())
        self.sharpness = nn.Parameter(torch.ones(()))  # the inverse of the softmax temperature
        self.offsets = nn.Parameter(torch.zeros(_CLASSES))

    def raw_logits(self, crops: Tensor) -> Tensor:
        views = torch.cat([crops, crops.flip(2), crops.flip(3), crops.flip(2, 3)])
        logits = [share * network(views) for network, share in zip(self.networks, self.shares, strict=True)]
        return torch.stack(logits).sum(0).reshape(4, -1, _CLASSES).mean(0)

    def forward(self, crops: Tensor) -> Tensor:
        return (self.raw_logits(crops) * self.sharpness + self.offsets).softmax(1)


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch: int = 128
    muon_rate: float = 0.02
    adam_rate: float = 0.003
    weight_decay: float = 0.05
    label_smoothing: float = 0.05
    seed: int = 0


def fit(network: CropNetwork, subset: Subset, schedule: Schedule) -> Iterator[float]:
    """Train in place, with Muon for the stages' filters and AdamW for the rest. Yield each epoch's loss."""
    images, classes = torch.from_numpy(subset.images), torch.from_numpy(subset.classes)
    network.to(memory_format=torch.channels_last)
    velocities = {w: torch.zeros_like(w) for w in network.stages.parameters() if w.ndim == 4}
    adam = torch.optim.AdamW([w for w in network.parameters() if w not in velocities], fused=True)
    batches = max(1, len(images) // schedule.batch)
    # Without the instructions for it, bfloat16 is emulated and slower than float32.
    has_bfloat16 = torch.cpu._is_avx512_bf16_supported()
    for epoch in range(schedule.epochs):
        network.train()
        total = 0.0
        for step, rows in enumerate(torch.split(torch.randperm(len(images)), schedule.batch)[:batches]):
            done = (epoch * batches + step + 1) / (schedule.epochs * batches + 1)
            rate_factor = min(done / _WARM_UP_SHARE, 1 - done)
            with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16):
                logits = network(_augment(images[rows]))
            loss = nn.functional.cross_entropy(
                logits.float(), classes[rows], label_smoothing=schedule.label_smoothing
            )
            network.zero_grad()
            torch.autograd.backward(loss)
            adam.param_groups[0]["lr"] = schedule.adam_rate * rate_factor
            adam.step()
            _muon_step(velocities, schedule.muon_rate * rate_factor, schedule.weight_decay)
            total += loss.item()
        yield total / batches


def calibrated(members: Mapping[CropNetwork, float], tuning: Subset) -> Ensemble:
    """Combine weighted networks, and fit a temperature and per-class offsets by maximum likelihood."""
    ensemble = Ensemble(members).eval()
    with torch.no_grad():
        crops = torch.from_numpy(tuning.images)[:, None].float()
        logits = torch.cat([ensemble.raw_logits(batch) for batch in torch.split(crops, 32)])
    classes = torch.from_numpy(tuning.classes)
    optimiser = torch.optim.Adam([ensemble.sharpness, ensemble.offsets], lr=0.02)
    for _ in range(300):
        optimiser.zero_grad()
        scaled = logits * ensemble.sharpness + ensemble.offsets
        loss = nn.functional.cross_entropy(scaled, classes, reduction="sum")
        torch.autograd.backward(loss + _OFFSET_PENALTY * ensemble.offsets.square().sum())
        optimiser.step()
    return ensemble


def export(ensemble: Ensemble, samples: Subset, destination: Path) -> None:
    """Write the model with its residual stages in int8. `samples` set the ranges of the activations."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        exact = Path(scratch) / "float.onnx"
        _export_float(ensemble, exact)
        quantization.quantize_static(
            exact,
            destination,
            _CalibrationReader(samples),
            nodes_to_quantize=[node.name for node in onnx.load(exact).graph.node if "/stages" in node.name],
            quant_format=quantization.QuantFormat.QOperator,
            per_channel=True,
            # With 7-bit weights, the 16-bit sums of a CPU without VNNI cannot saturate.
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            weight_type=quantization.QuantType.QInt8,
        )


def _convolution(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs))


class _Stage(nn.Module):
    """Halves the resolution, then applies one residual block."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.down = _convolution(inputs, outputs, 2)
        self.first = _convolution(outputs, outputs)
        self.second = _convolution(outputs, outputs)

    def forward(self, features: Tensor) -> Tensor:
        features = self.down(features).relu_()
        summed: Tensor = features + self.second(self.first(features).relu_())
        return summed.relu_()


def _input_channels(grey: Tensor) -> Tensor:
    """Return three input channels: brightness, the pattern at unit contrast, and detail for faint spots."""
    centred = grey - grey.mean((2, 3), keepdim=True)
    spread = centred.square().mean((2, 3), keepdim=True).sqrt() + _MIN_STD
    detail = grey - nn.functional.avg_pool2d(grey, 3, 1, 1, count_include_pad=False)
    return torch.cat([(grey - TYPICAL_GREY) / _GREY_SCALE, centred / spread, (detail / 4).tanh()], 1)


def _augment(images: Tensor) -> Tensor:
    """Flip and shift by whole pixels, which blurs nothing, and vary the gain, brightness and gradient."""
    count, height, width = images.shape
    rows, columns = _random_indices(height, count)[:, :, None], _random_indices(width, count)[:, None, :]
    grey = images[torch.arange(count)[:, None, None], rows, columns][:, None].float()
    level = grey.mean((2, 3), keepdim=True)
    slope = _uniform(count, 4) * torch.linspace(-1, 1, height)[:, None]
    slope = slope + _uniform(count, 3) * torch.linspace(-1, 1, width)
    return (grey - level) * _uniform(count, 0.25).exp() + level + _uniform(count, 20) + slope


def _uniform(count: int, limit: float) -> Tensor:
    return (2 * torch.rand(count, 1, 1, 1) - 1) * limit


def _random_indices(size: int, count: int) -> Tensor:
    """Return each crop's indices along one axis after a random shift and, half the time, a flip."""
    shifts = torch.randint(-_MAX_SHIFT_PX, _MAX_SHIFT_PX + 1, (count, 1)) * (torch.rand(count, 1) < 0.7)
    indices = (torch.arange(size) + shifts).clamp(0, size - 1)
    return torch.where(torch.rand(count, 1) < 0.5, indices.flip(1), indices)


@torch.no_grad()
def _muon_step(velocities: dict[nn.Parameter, Tensor], rate: float, decay: float) -> None:
    for weight, velocity in velocities.items():
        assert weight.grad is not None
        velocity.mul_(_MOMENTUM).add_(weight.grad)
        update = orthogonalise(weight.grad + _MOMENTUM * velocity).float()
        weight.mul_(1 - rate * decay).sub_(update, alpha=rate)


class _CalibrationReader:
    """Feeds sample crops to onnxruntime's quantiser, as its CalibrationDataReader."""

    def __init__(self, subset: Subset) -> None:
        crops = subset.images[:: max(1, len(subset.images) // _QUANTISATION_CROPS), None].astype(np.float32)
        self._feeds = ({"crops": crop[None]} for crop in crops)

    def get_next(self) -> dict[str, Image] | None:
        return next(self._feeds, None)


def _export_float(ensemble: Ensemble, destination: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The tracing exporter needs no further package, and writes no source paths into the file.
        torch.onnx.export(
            ensemble,
            (torch.zeros(2, 1, CROP_HEIGHT, CROP_WIDTH),),
            destination,
            input_names=["crops"],
            output_names=["probabilities"],
            dynamic_axes={"crops": {0: "count"}, "probabilities": {0: "count"}},
            opset_version=17,
            dynamo=False,
        )
