"""The training loop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from pvscope_el.training.cell_augment import Sample, augmented, donors_among
from pvscope_el.training.cell_data import CRACK, DEFECTIVE, GRADE, Example
from pvscope_el.training.cell_network import BINARY, GRADE_LOGIT, JOINT, SECOND_STAGE, CellNetwork

# Without hardware support, bfloat16 is emulated and far slower than float32.
BFLOAT16 = torch.cpu._is_avx512_bf16_supported()


@dataclass(frozen=True)
class Schedule:
    steps: int
    side: int = 256
    batch: int = 16
    learning_rate: float = 1e-2
    seed: int = 0

    def side_at(self, step: int) -> int:
        """Small pictures first: they teach the coarse faults at half the cost."""
        progress = step / self.steps
        return self.side - (64 if progress < 0.35 else 32 if progress < 0.65 else 0)

    def rate_at(self, step: int) -> float:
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


def _known_loss(logits: Tensor, targets: Tensor) -> Tensor:
    """Cross-entropy for each cell, summed over the labels that are known."""
    losses = binary_cross_entropy_with_logits(logits, targets.nan_to_num(), reduction="none")
    return (losses * ~targets.isnan()).sum() / len(logits)


def _loss(network: CellNetwork, samples: list[Sample]) -> Tensor:
    cells = torch.from_numpy(np.stack([sample.pixels for sample in samples]))[:, None]
    targets = torch.from_numpy(np.stack([sample.target for sample in samples]))
    with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
        features = network.features(cells.contiguous(memory_format=torch.channels_last)).float()
    logits = network.logits(features)
    kinds = targets[:, CRACK:GRADE].masked_fill(targets[:, [DEFECTIVE]] != 1, math.nan)
    loss = (
        0.5 * _known_loss(logits[:, BINARY], targets[:, DEFECTIVE])
        + 0.3 * _known_loss(logits[:, SECOND_STAGE], kinds)
        + 0.7 * _known_loss(logits[:, JOINT], targets[:, :GRADE])
        + 0.5 * _known_loss(logits[:, GRADE_LOGIT], targets[:, GRADE])
    )
    masks = {index: sample.mask for index, sample in enumerate(samples) if sample.mask is not None}
    if masks:
        truth = torch.from_numpy(np.stack(list(masks.values()))).permute(0, 3, 1, 2)
        loss = loss + 15 * binary_cross_entropy_with_logits(network.regions(features[list(masks)]), truth)
    return loss


def fit(
    network: CellNetwork, examples: list[Example], schedule: Schedule
) -> Iterator[tuple[float, CellNetwork]]:
    """Train `network`. After each step, yield the loss and the running average of the weights."""
    rng = np.random.default_rng(schedule.seed)
    network.to(memory_format=torch.channels_last).train()
    trained = [parameter for parameter in network.parameters() if parameter.requires_grad]
    filters = [p for name, p in network.named_parameters() if name.startswith("layer") and p.ndim == 4]
    rest = [parameter for parameter in trained if all(parameter is not other for other in filters)]
    optimiser = torch.optim.AdamW(rest, 2e-3, weight_decay=0.02, fused=True)
    rates = torch.optim.lr_scheduler.LambdaLR(optimiser, schedule.rate_at)
    muon = Muon(filters)
    blend = get_ema_multi_avg_fn(max(0.0, 1 - 12 / schedule.steps))  # type: ignore[no-untyped-call]
    average = AveragedModel(network, multi_avg_fn=blend, use_buffers=True).eval()
    assert isinstance(average.module, CellNetwork)
    donors = donors_among(examples)
    queue: list[int] = []
    for step in range(schedule.steps):
        while len(queue) < schedule.batch:
            queue += rng.permutation(len(examples)).tolist()
        batch, queue = queue[: schedule.batch], queue[schedule.batch :]
        loss = _loss(network, [augmented(examples[i], donors, schedule.side_at(step), rng) for i in batch])
        network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(trained, 5.0)
        optimiser.step()
        rates.step()
        muon.step(schedule.learning_rate * schedule.rate_at(step))
        average.update_parameters(network)
        yield loss.item(), average.module
