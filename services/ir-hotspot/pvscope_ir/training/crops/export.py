"""From a trained network to the calibrated ONNX file that is served."""

import warnings
from pathlib import Path

import torch
from torch import Tensor, nn

from pvscope_ir.crop_input import HEIGHT, WIDTH
from pvscope_ir.training.crops.data import Part
from pvscope_ir.training.crops.network import CLASSES, CropNetwork

# Holds back the offsets of classes that the tuning part has a dozen crops of.
_OFFSET_PENALTY = 2.0


class Served(nn.Module):
    """Averages the four mirror images, so that no way of holding the camera changes the answer."""

    def __init__(self, network: CropNetwork) -> None:
        super().__init__()
        self.network = network
        self.sharpness = nn.Parameter(torch.ones(()))
        self.offsets = nn.Parameter(torch.zeros(CLASSES))

    def raw_logits(self, crops: Tensor) -> Tensor:
        views = torch.cat([crops, crops.flip(2), crops.flip(3), crops.flip(2, 3)])
        logits: Tensor = self.network(views).reshape(4, -1, CLASSES).mean(0)
        return logits

    def forward(self, crops: Tensor) -> Tensor:
        return (self.raw_logits(crops) * self.sharpness + self.offsets).softmax(1)


def calibrated(network: CropNetwork, tuning: Part) -> Served:
    """Fit one temperature and an offset a class by maximum likelihood."""
    served = Served(network).eval()
    with torch.no_grad():
        crops = torch.from_numpy(tuning.images)[:, None].float()
        logits = torch.cat([served.raw_logits(batch) for batch in crops.split(32)])
    classes = torch.from_numpy(tuning.classes)
    optimiser = torch.optim.Adam([served.sharpness, served.offsets], lr=0.02)
    for _ in range(300):
        optimiser.zero_grad()
        scaled = logits * served.sharpness + served.offsets
        misfit = nn.functional.cross_entropy(scaled, classes, reduction="sum")
        torch.autograd.backward(misfit + _OFFSET_PENALTY * served.offsets.square().sum())
        optimiser.step()
    return served


def export(served: Served, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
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
