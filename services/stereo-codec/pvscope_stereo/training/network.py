"""A small U-Net. Its coarsest cells are the JPEG's blocks, so it knows where their edges lie."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from pvscope_stereo.restoring.evidence import (
    ALLOWED,
    BRIGHTNESS,
    CONDITIONS,
    DETAIL,
    DIFFERENCE,
    PLANES,
    STRIPPED,
)

_FINE, _MIDDLE, _COARSE = 32, 48, 64
_OUTPUTS = 8


class Convolution(nn.Module):
    """Keeps its weights as a matrix, which is what Muon optimises."""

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


def _upwards(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(Convolution(inputs, 4 * outputs, 1, gain=0.5), nn.PixelShuffle(2))


class Network(nn.Module):
    """From the evidence to a change of Y, Cb and Cr, in typical steps."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = Convolution(PLANES + 2, _FINE, 4, 2)
        self.condition = nn.Linear(CONDITIONS, _FINE)
        self.fine = Residual(_FINE)
        self.middle = nn.Sequential(Convolution(_FINE, _MIDDLE, 2, 2), Residual(_MIDDLE))
        self.coarse = nn.Sequential(
            Convolution(_MIDDLE, _COARSE, 2, 2), Residual(_COARSE), _upwards(_COARSE, _MIDDLE)
        )
        self.middle_again = nn.Sequential(Residual(_MIDDLE), _upwards(_MIDDLE, _FINE))
        self.fine_again = Residual(_FINE)
        self.exit = Convolution(_FINE, 4 * _OUTPUTS, gain=0.02)

    def forward(self, evidence: Tensor, conditions: Tensor) -> Tensor:
        difference, stripped, allowed = evidence[:, DIFFERENCE], evidence[:, STRIPPED], evidence[:, ALLOWED]
        # Both are zero where the left view agrees with all that the right view's JPEG says.
        conflicts = (difference[:, :1] - torch.cat([allowed, stripped[:, :1]], 1)).abs()
        unbounded = torch.cat([evidence[:, DETAIL] / 2, difference, stripped, allowed, conflicts], 1)
        seen = torch.cat([3 * functional.softsign(unbounded), evidence[:, BRIGHTNESS]], 1)

        fine = self.fine(self.entry(seen) + 0.2 * self.condition(conditions)[..., None, None])
        middle = self.middle(fine)
        fine = self.fine_again(fine + self.middle_again(middle + self.coarse(middle)))
        outputs = functional.pixel_shuffle(self.exit(fine), 2).float()

        # A change of its own, and how far to trust each thing that the left view offers.
        own, trust = 0.25 * outputs[:, :3], (outputs[:, 3:] - 2).sigmoid()
        offered = torch.cat([allowed, difference[:, :1], stripped[:, :1]], 1)
        luma = (trust[:, :3] * offered).sum(1, keepdim=True)
        chroma = trust[:, 3:4] * difference[:, 1:] + trust[:, 4:] * stripped[:, 1:]
        return own + torch.cat([luma, chroma], 1)
