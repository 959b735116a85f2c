"""The training loop of the slim network, which learns from the wide one's answers and from the labels."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import mse_loss

from pvscope_el.cell_input import standardised
from pvscope_el.training import cell_augment, region_augment
from pvscope_el.training.cell_data import Example
from pvscope_el.training.cell_fit import label_loss
from pvscope_el.training.cell_network import WIDE
from pvscope_el.training.optimising import BFLOAT16, Learner, Schedule
from pvscope_el.training.region_data import MaskedCell
from pvscope_el.training.region_fit import mask_loss, peak
from pvscope_el.training.slimming.network import SLIM, WholeNetwork
from pvscope_el.training.slimming.teacher import Teacher

# A batch has cells with labels, then cells with masks, then blends of two, which only the teacher can judge.
_LABELLED, _MASKED, _BLENDED = 6, 4, 2
_HALF_CUT_SHARE = 0.06
_REPLAY_AFTER = 40
_SOFTENING = 2.0


@dataclass(frozen=True)
class Batch:
    pictures: NDArray[np.float32]
    targets: Tensor
    masks: Tensor
    known: Tensor
    somewhere: Tensor


def batches(examples: list[Example], cells: list[MaskedCell], schedule: Schedule) -> Iterator[Batch]:
    rng, side = np.random.default_rng(schedule.seed), schedule.side
    donors, masked_donors = cell_augment.donors_among(examples), region_augment.donors_among(cells)
    weights = np.array([cell.weight for cell in cells])
    while True:
        chosen = rng.integers(len(examples), size=_LABELLED + 2 * _BLENDED)
        samples = [cell_augment.augmented(examples[index], donors, side, rng) for index in chosen]
        chosen = rng.choice(len(cells), _MASKED, p=weights / weights.sum())
        views = [region_augment.augmented(cells[index], masked_donors, side, rng) for index in chosen]
        pictures = [each.pixels for each in samples[:_LABELLED]] + [view.pixels for view in views]
        for one, other in zip(samples[_LABELLED::2], samples[_LABELLED + 1 :: 2], strict=True):
            pictures.append(standardised(one.pixels + np.float32(rng.uniform(0.2, 1)) * other.pixels))
        targets = torch.from_numpy(np.stack([sample.target for sample in samples[:_LABELLED]]))
        masks, known, somewhere = (
            torch.from_numpy(np.stack([getattr(view, name) for view in views])).movedim(-1, 1)
            for name in ("mask", "known", "somewhere")
        )
        if rng.random() < _HALF_CUT_SHARE:  # The fault may have been in the other half.
            halves = np.stack(pictures)[:, None, :, : side // 2].copy()
            yield Batch(halves, targets * np.nan, masks.chunk(2, -1)[0], known.chunk(2, -1)[0], 0 * somewhere)
        else:
            yield Batch(np.stack(pictures)[:, None], targets, masks, known, somewhere)


def _lessons(teacher: Teacher, fresh: Iterator[Batch]) -> Iterator[tuple[Batch, list[Tensor]]]:
    """Each batch comes again, mirrored. That spares the teacher a pass, and averages two of its views."""
    earlier: deque[tuple[Batch, list[Tensor]]] = deque()
    for number, batch in enumerate(fresh):
        logits, maps, *features = teacher.answers(batch.pictures)
        yield batch, [logits, maps, *features]
        axes = [(-1,), (-2,), (-1, -2)][number % 3]
        pictures = np.flip(batch.pictures, axes).copy()
        mirrored = Batch(
            pictures, batch.targets, batch.masks.flip(axes), batch.known.flip(axes), batch.somewhere
        )
        earlier.append((mirrored, [logits, maps.flip(axes)]))
        if len(earlier) > _REPLAY_AFTER:
            yield earlier.popleft()


def _gap(logits: Tensor, taught: Tensor) -> Tensor:
    """The mean divergence of the softened chances."""
    chances = (taught / _SOFTENING).sigmoid()
    least = cross_entropy(taught / _SOFTENING, chances)
    return _SOFTENING**2 * (cross_entropy(logits / _SOFTENING, chances) - least)


class _Pupil(nn.Module):
    """The slim network, with layers that widen its features to compare them with the teacher's."""

    def __init__(self, network: WholeNetwork) -> None:
        super().__init__()
        self.network = network
        self.widening = nn.ModuleList(nn.Conv2d(slim, wide, 1) for slim, wide in zip(SLIM, WIDE, strict=True))

    def forward(self, batch: Batch, taught: list[Tensor]) -> Tensor:
        pictures = torch.from_numpy(batch.pictures).contiguous(memory_format=torch.channels_last)
        with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
            logits, maps, *features = (each.float() for each in self.network(pictures))
        maps, everywhere = maps.contiguous(), torch.ones_like(taught[1], dtype=torch.bool)
        # The teacher's maps end at -8, so any lower logit agrees with them.
        floored = torch.where(taught[1] < -7.9, maps.clamp(min=-8), maps)
        loss = (
            6 * _gap(logits, taught[0])
            + 30 * _gap(floored, taught[1])
            + 2 * _gap(peak(maps, everywhere), peak(taught[1], everywhere))
            + 0.4 * label_loss(logits[:_LABELLED], batch.targets)
            + 0.5 * mask_loss(maps[_LABELLED:-_BLENDED], batch.masks, batch.known, batch.somewhere)
        )
        for widen, own, wanted in zip(self.widening, features, taught[2:], strict=False):
            loss = loss + mse_loss(widen(own).relu(), wanted)
        return loss


def fit(
    network: WholeNetwork, teacher: Teacher, fresh: Iterator[Batch], schedule: Schedule
) -> Iterator[tuple[float, WholeNetwork]]:
    """After each step, yield the loss and the running average of the weights."""
    pupil = _Pupil(network)
    learner = Learner(pupil, schedule, adam_rate=3e-3, weight_decay=0.01)
    for batch, taught in islice(_lessons(teacher, fresh), schedule.steps):
        loss, average = learner.learn(pupil(batch, taught))
        yield loss, average.network
