"""A small residual network for 24×40 crops."""

from itertools import pairwise

import torch
from torch import Tensor, nn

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
