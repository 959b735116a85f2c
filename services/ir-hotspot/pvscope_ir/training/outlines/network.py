"""The outline model's U-Net, with its training on a stream of scenes and its export to ONNX."""

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, interpolate, pixel_shuffle

from pvscope_ir.outline_tracing import SIDE_MULTIPLE, STRIDE, SegmentationMaps
from pvscope_ir.training.muon import orthogonalise
from pvscope_ir.training.outlines.sampler import Sampler
from pvscope_ir.training.outlines.scenes import Scene

_STEM = 16  # channels
_WIDTHS = (32, 48, 64, 96)  # channels at strides 4, 8, 16 and 32

_BATCH, _PATCH_PX = 12, 160
_POOL = 5000  # a scene costs more to make than to learn from, so each is used about a dozen times
_FIRST_SCENES = 400
_MUON_RATE, _ADAM_RATE = 0.012, 0.004
_WARM_UP_STEPS = 40
_MOMENTUM, _WEIGHT_DECAY = 0.92, 0.02
_MAP_WEIGHTS = torch.tensor([1.0, 1.5, 0.7]).view(1, 3, 1, 1)  # of face, core and tiny in the loss


class OutlineNetwork(nn.Module):
    """Maps two input planes to three maps of logits. It decodes to stride 4, and a pixel shuffle gives 2."""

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
        self.head = nn.Conv2d(_WIDTHS[0], 4 * len(SegmentationMaps._fields), 3, padding=1)

    def forward(self, planes: Tensor) -> Tensor:
        levels = [self.stem(planes)]
        for stage in self.down:
            levels.append(stage(levels[-1]))
        features = levels.pop()
        for narrow, stage in zip(self.narrow, self.up, strict=True):
            features = stage(interpolate(narrow(features), scale_factor=2.0) + levels.pop())
        return pixel_shuffle(self.head(features), 2)


def fit(
    network: OutlineNetwork, new_scene: Callable[[], Scene], rng: Sampler, rate_factors: Sequence[float]
) -> Iterator[float]:
    """Take one step for each of `rate_factors`, which scale the learning rate, and yield its loss."""
    network.to(memory_format=torch.channels_last).train()
    inner = {
        name: weight
        for name, weight in network.named_parameters()
        if weight.ndim == 4 and not name.startswith(("stem", "head"))
    }
    muon = _Muon(inner.values())
    adam = torch.optim.Adam([w for name, w in network.named_parameters() if name not in inner], fused=True)
    pool = deque((new_scene() for _ in range(min(_FIRST_SCENES, _BATCH * len(rate_factors)))), _POOL)
    for step, factor in enumerate(rate_factors):
        pool.append(new_scene())
        loss = _loss(network, rng, pool)
        network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        share = factor * min(1, (step + 1) / _WARM_UP_STEPS)
        adam.param_groups[0]["lr"] = _ADAM_RATE * share
        adam.step()
        muon.step(_MUON_RATE * share)
        yield loss.item()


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


def _convolution(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.branch = _convolution(width, width)

    def forward(self, features: Tensor) -> Tensor:
        return features.add(self.branch(features))


class _Muon:
    """Nesterov momentum with orthogonalised updates, for all filters but the first and the last layer's."""

    def __init__(self, filters: Iterable[nn.Parameter]) -> None:
        self._momenta = [(weight, torch.zeros_like(weight)) for weight in filters]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        for weight, momentum in self._momenta:
            assert weight.grad is not None
            momentum.mul_(_MOMENTUM).add_(weight.grad)
            update = orthogonalise(weight.grad.add(momentum, alpha=_MOMENTUM))
            weight.mul_(1 - rate * _WEIGHT_DECAY).sub_(update, alpha=rate)


def _loss(network: OutlineNetwork, rng: Sampler, pool: Sequence[Scene]) -> Tensor:
    patches = [_random_patch(rng, pool[rng.index(len(pool))]) for _ in range(_BATCH)]
    planes, maps = (torch.stack(part) for part in zip(*patches, strict=True))
    with torch.autocast("cpu", torch.bfloat16):
        logits = network(planes.contiguous(memory_format=torch.channels_last).bfloat16() / 127)
    targets = maps / 255
    weights = targets[:, 3:] * _MAP_WEIGHTS
    return binary_cross_entropy_with_logits(logits.float().contiguous(), targets[:, :3], weights)


def _random_patch(rng: Sampler, scene: Scene) -> tuple[Tensor, Tensor]:
    """Return the input and the targets of a random part of the scene, in one of its eight orientations."""
    side = _PATCH_PX // STRIDE
    top, left = (rng.index(length - side + 1) for length in scene.maps.shape[1:])
    down, right, transposed = rng.one_of(1, -1), rng.one_of(1, -1), rng.happens(0.5)
    parts = []
    for array, zoom in ((scene.planes, STRIDE), (scene.maps, 1)):
        part = array[:, zoom * top : zoom * (top + side), zoom * left : zoom * (left + side)]
        part = part[:, ::down, ::right]
        parts.append(torch.from_numpy(np.ascontiguousarray(part.swapaxes(1, 2) if transposed else part)))
    return parts[0], parts[1]
