"""The training loop of the cell network."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from pvscope_el.training.cell_augment import Sample, augmented, donors_among
from pvscope_el.training.cell_data import CRACK, DEFECTIVE, GRADE, Example
from pvscope_el.training.cell_network import BINARY, GRADE_LOGIT, JOINT, SECOND_STAGE, CellNetwork
from pvscope_el.training.optimising import BFLOAT16, Learner, Schedule


def _known_loss(logits: Tensor, targets: Tensor) -> Tensor:
    """Cross-entropy for each cell, summed over the labels that are known."""
    losses = binary_cross_entropy_with_logits(logits, targets.nan_to_num(), reduction="none")
    return (losses * ~targets.isnan()).sum() / len(logits)


def label_loss(logits: Tensor, targets: Tensor) -> Tensor:
    kinds = targets[:, CRACK:GRADE].masked_fill(targets[:, [DEFECTIVE]] != 1, math.nan)
    return (
        0.5 * _known_loss(logits[:, BINARY], targets[:, DEFECTIVE])
        + 0.3 * _known_loss(logits[:, SECOND_STAGE], kinds)
        + 0.7 * _known_loss(logits[:, JOINT], targets[:, :GRADE])
        + 0.5 * _known_loss(logits[:, GRADE_LOGIT], targets[:, GRADE])
    )


def _loss(network: CellNetwork, samples: list[Sample]) -> Tensor:
    cells = torch.from_numpy(np.stack([sample.pixels for sample in samples]))[:, None]
    targets = torch.from_numpy(np.stack([sample.target for sample in samples]))
    with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
        features = network.features(cells.contiguous(memory_format=torch.channels_last)).float()
    loss = label_loss(network.logits(features), targets)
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
    learner = Learner(network, schedule, adam_rate=2e-3, weight_decay=0.02)
    donors = donors_among(examples)
    queue: list[int] = []
    for step in range(schedule.steps):
        while len(queue) < schedule.batch:
            queue += rng.permutation(len(examples)).tolist()
        batch, queue = queue[: schedule.batch], queue[schedule.batch :]
        loss = _loss(network, [augmented(examples[i], donors, schedule.side_at(step), rng) for i in batch])
        yield learner.learn(loss)
