"""A small U-Net from the two input planes to the three maps, and its export."""

import warnings
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, pixel_shuffle

from pvscope_ir.outline_maps import SIDE_MULTIPLE, Maps

_STEM = 16
_WIDTHS = (32, 48, 64, 96)  # at strides 4, 8, 16 and 32


def _convolution(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.branch = _convolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return features.add(self.branch(features))


class OutlineNetwork(nn.Module):
    """Gives logits. It decodes to stride 4 only, and each place there answers for 2×2 pixels of a map."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = _convolution(2, _STEM, 4, 2)
        self.down = nn.ModuleList(
            nn.Sequential(_convolution(inputs, width, 3, 2), *(_Residual(width) for _ in range(blocks)))
            for (inputs, width), blocks in zip(pairwise((_STEM, *_WIDTHS)), (1, 2, 2, 2), strict=True)
        )
        steps = list(pairwise(reversed(_WIDTHS)))
        self.narrow = nn.ModuleList(_convolution(coarse, fine, 1) for coarse, fine in steps)
        self.up = nn.ModuleList(_convolution(fine, fine) for _, fine in steps)
        self.head = nn.Conv2d(_WIDTHS[0], 4 * len(Maps._fields), 3, padding=1)

    def forward(self, planes: Tensor) -> Tensor:
        levels = [self.stem(planes)]
        for stage in self.down:
            levels.append(stage(levels[-1]))
        features = levels.pop()
        for narrow, stage in zip(self.narrow, self.up, strict=True):
            features = stage(interpolate(narrow(features), scale_factor=2.0) + levels.pop())
        return pixel_shuffle(self.head(features), 2)


def export(network: OutlineNetwork, destination: Path) -> None:
    """Write the network, ending in probabilities, for pictures of any size."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # The tracing exporter writes no source paths into the file.
        torch.onnx.export(
            nn.Sequential(network, nn.Sigmoid()).eval(),
            (torch.zeros(1, 2, SIDE_MULTIPLE, SIDE_MULTIPLE),),
            destination,
            input_names=["planes"],
            output_names=["maps"],
            dynamic_axes={"planes": {2: "height", 3: "width"}, "maps": {2: "rows", 3: "columns"}},
            opset_version=17,
            dynamo=False,
        )
