"""From a trained network to the calibrated ONNX file that is served."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch
from onnxruntime import quantization
from torch import Tensor, nn

from pvscope_ir.crop_input import HEIGHT, WIDTH, Picture
from pvscope_ir.training.crops.data import Part
from pvscope_ir.training.crops.network import CLASSES, CropNetwork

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


def calibrated(members: Mapping[CropNetwork, float], tuning: Part) -> Served:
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
    def __init__(self, part: Part) -> None:
        crops = part.images[:: max(1, len(part.images) // _RANGE_CROPS), None].astype(np.float32)
        self._feeds = ({"crops": crop[None]} for crop in crops)

    def get_next(self) -> dict[str, Picture] | None:
        return next(self._feeds, None)


def _export_float(served: Served, destination: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The tracing exporter needs no further package, and writes no source paths into the file.
        torch.onnx.export(
            served,
            (torch.zeros(2, 1, HEIGHT, WIDTH),),
            destination,
            input_names=["crops"],
            output_names=["probabilities"],
            dynamic_axes={"crops": {0: "count"}, "probabilities": {0: "count"}},
            opset_version=17,
            dynamo=False,
        )


def export(served: Served, seen: Part, destination: Path) -> None:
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
