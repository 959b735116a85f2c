"""The optimiser of all three EL networks: Muon for the filters, AdamW for the rest, and a weight average."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Generic, TypeVar, cast

import torch
from safetensors.torch import save_file
from torch import Tensor, nn
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

Network = TypeVar("Network", bound=nn.Module)

_REPORT_EVERY = 100

# Without hardware support, bfloat16 is emulated and far slower than float32.
BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


@dataclass(frozen=True)
class Schedule:
    """The settings of a training run. `side` is the final input size, in pixels."""

    steps: int
    side: int = 256
    batch: int = 16
    learning_rate: float = 1e-2
    seed: int = 0

    def side_at(self, step: int) -> int:
        """Return the input size at a step. Small ones come first, and teach coarse faults at half cost."""
        progress = step / self.steps
        return self.side - (64 if progress < 0.35 else 32 if progress < 0.65 else 0)

    def rate_at(self, step: int) -> float:
        """Return the factor on the learning rate at a step: a linear warm-up, then cosine decay."""
        progress = step / self.steps
        return min(1.0, (step + 1) / 40) * (0.02 + 0.49 * (1 + math.cos(math.pi * progress)))


class Muon:
    """Momentum with each update made orthogonal (Keller Jordan's Muon), which learns fast in a short run."""

    def __init__(self, filters: list[nn.Parameter]) -> None:
        self._momenta = [(weight, torch.zeros_like(weight)) for weight in filters]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Move each layer by about `rate` times its own norm."""
        for weight, momentum in self._momenta:
            assert weight.grad is not None
            momentum.lerp_(weight.grad, 0.1)
            update = weight.grad.lerp(momentum, 0.9).flatten(1)
            update = (update / (update.norm() + 1e-12)).to(torch.bfloat16 if BFLOAT16 else torch.float32)
            for _ in range(4):  # Newton-Schulz steps, which push every singular value towards 1
                gram = update @ update.T
                update = 3.4445 * update + (2.0315 * gram @ gram - 4.775 * gram) @ update
            scale = rate * weight.norm() / (update.float().norm() + 1e-12)
            weight.sub_(update.reshape(weight.shape).float() * scale)


class Trainer(Generic[Network]):
    """Updates a network step by step, and keeps an exponential moving average of its weights."""

    def __init__(self, network: Network, schedule: Schedule, adam_rate: float, weight_decay: float) -> None:
        network.to(memory_format=torch.channels_last).train()
        self._trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
        # A convolution without a bias is followed by a batch norm, so its scale does not matter.
        layers = (each for each in network.modules() if isinstance(each, nn.Conv2d) and each.bias is None)
        filters = [layer.get_parameter("weight") for layer in layers]
        rest = [parameter for parameter in self._trained if all(parameter is not each for each in filters)]
        self._network, self._schedule, self._muon = network, schedule, Muon(filters)
        self._adam = torch.optim.AdamW(rest, adam_rate, weight_decay=weight_decay, fused=True)
        self._scheduler = torch.optim.lr_scheduler.LambdaLR(self._adam, schedule.rate_at)
        average_fn = get_ema_multi_avg_fn(max(0.0, 1 - 12 / schedule.steps))  # type: ignore[no-untyped-call]
        self._average = AveragedModel(network, multi_avg_fn=average_fn, use_buffers=True).eval()

    def learn(self, loss: Tensor) -> tuple[float, Network]:
        """Take one step. Returns the loss and the running average of the weights."""
        self._network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(self._trained, 5.0)
        self._muon.step(self._schedule.learning_rate * self._schedule.rate_at(self._scheduler.last_epoch))
        self._adam.step()
        self._scheduler.step()
        self._average.update_parameters(self._network)
        return loss.item(), cast(Network, self._average.module)


def run_training(
    steps: Iterator[tuple[float, Network]], count: int, checkpoint: Path | None = None
) -> Network:
    """Run a loop of `count` steps and return the network. Every so often, report and save a checkpoint."""
    losses = []
    for step, (loss, network) in enumerate(steps, start=1):
        losses.append(loss)
        if step % _REPORT_EVERY == 0 or step == count:
            print(f"step {step} of {count}: loss {fmean(losses[-_REPORT_EVERY:]):.3f}", flush=True)
            if checkpoint:
                save_weights(network, checkpoint)
    return network


def save_weights(network: nn.Module, path: Path) -> None:
    save_file({name: each.contiguous() for name, each in network.state_dict().items()}, path)
