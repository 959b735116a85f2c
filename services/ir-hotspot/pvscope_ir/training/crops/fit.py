"""The training loop: Muon on the convolutions, AdamW on the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from pvscope_ir.training.crops.data import Part
from pvscope_ir.training.crops.network import CropNetwork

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


def fit(network: CropNetwork, part: Part, schedule: Schedule) -> Iterator[float]:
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
