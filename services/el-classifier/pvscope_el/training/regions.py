"""Adds the region decoder to the wide cell model, the second step: python -m pvscope_el.training.regions"""

import argparse
import tempfile
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import cv2
import numpy as np
import torch
from safetensors.torch import load_file
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import softplus

from pvscope.image_models.datasets import data_folder
from pvscope_el.training.augmentation import RegionSample, augment_masked_cell, masked_donors
from pvscope_el.training.cells import WIDE_MODEL
from pvscope_el.training.datasets import MaskedCell, masked_training_cells
from pvscope_el.training.export import write_region_model
from pvscope_el.training.networks import Backbone, RegionDecoder, decoder_inputs
from pvscope_el.training.optimising import BFLOAT16, Schedule, Trainer, run_training

Batch = tuple[list[Tensor], Tensor, Tensor, Tensor]  # the decoder's inputs, then mask, known and somewhere

_STEPS = 5000
WIDE_REGION_MODEL = WIDE_MODEL.with_name("regions.onnx")
_LEARNING_RATE = 1.2e-2
_PEAK_PIXELS = (10, 16, 100, 6)  # for each label; with too few, a dark edge is learnt as a dot
_HALF_CUT_SHARE = 0.1  # of the batches, which are cropped to look like half-cut cells
# Making a batch costs more than learning from it, so each is used once more, this many steps later.
_REPLAY_AFTER = 60


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, default=WIDE_REGION_MODEL, help="the ONNX file to write")
    parser.add_argument("--cells", type=Path, default=WIDE_MODEL, help="the cell model to build on")
    parser.add_argument("--steps", type=int, default=_STEPS)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--checkpoint", type=Path, help="keep the float weights here while training")
    parser.add_argument("--resume", type=Path, help="start from these weights; with --steps 0, only export")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    torch.set_num_threads(options.threads)
    cv2.setNumThreads(options.threads)

    torch.manual_seed(options.seed)
    backbone = Backbone(options.cells)
    decoder, cells = RegionDecoder(backbone.widths()), masked_training_cells(data_folder())
    schedule = Schedule(options.steps, learning_rate=_LEARNING_RATE, seed=options.seed)
    if options.resume:
        decoder.load_state_dict(load_file(options.resume))
    if options.steps:
        decoder = run_training(_fit(decoder, backbone, cells, schedule), options.steps, options.checkpoint)
    rng, donors = np.random.default_rng(0), masked_donors(cells)
    samples = [augment_masked_cell(cell, donors, schedule.side, rng).pixels for cell in cells[::20]]
    with tempfile.TemporaryDirectory() as scratch:
        write_region_model(decoder, options.cells, samples, Path(scratch), options.model)
    print(f"wrote {options.model}")


def peak_logits(logits: Tensor, where: Tensor) -> Tensor:
    """Return (batch, 4) means of the highest logits of each map, among the pixels in `where`."""
    kinds = logits.masked_fill(~where, -12.0).flatten(2).unbind(1)
    peaks = [kind.topk(count).values.mean(1) for kind, count in zip(kinds, _PEAK_PIXELS, strict=True)]
    return torch.stack(peaks, 1)


def mask_loss(logits: Tensor, mask: Tensor, known: Tensor, somewhere: Tensor) -> Tensor:
    """Return the decoder's loss: cross-entropy and Dice for the masks, and peaks for a region's presence."""
    pixels = (cross_entropy(logits, mask, reduction="none") * known).mean()
    probability, axes = logits.sigmoid() * known, (0, 2, 3)
    overlap = (2 * (probability * mask).sum(axes) + 20) / (
        probability.sum(axes) + (mask * known).sum(axes) + 20
    )

    marked = (mask > 0.5) & (known > 0.5)
    present = (marked.sum((2, 3)) >= torch.tensor(_PEAK_PIXELS)) + 0.5 * somewhere
    found = peak_logits(logits, marked | somewhere.bool()[..., None, None])
    # A cell's other regions may be unmarked, so only a cell with none at all counts against a peak.
    absent = (mask.amax((2, 3)) == 0) * known.mean((2, 3))
    false_peaks = peak_logits(logits, known > 0.05)
    peaks = (present * softplus(-found) + absent * softplus(false_peaks)).mean()
    return 12 * pixels + (1 - overlap).mean() + peaks


def _batch(backbone: Backbone, samples: list[RegionSample], half_cut: bool) -> Batch:
    def cut(layers: np.ndarray) -> np.ndarray:
        return layers[:, : layers.shape[1] // 2] if half_cut else layers

    def stacked(layers: list[np.ndarray]) -> Tensor:
        return torch.from_numpy(np.stack([cut(each) for each in layers])).permute(0, 3, 1, 2).contiguous()

    dtype = torch.bfloat16 if BFLOAT16 else torch.float32
    somewhere = torch.from_numpy(np.stack([sample.somewhere for sample in samples])) * (not half_cut)
    return (
        decoder_inputs(backbone, [cut(sample.pixels) for sample in samples], dtype),
        stacked([sample.mask for sample in samples]),
        stacked([sample.known for sample in samples]),
        somewhere,
    )


def _batches(backbone: Backbone, cells: list[MaskedCell], schedule: Schedule) -> Iterator[Batch]:
    rng, donors = np.random.default_rng(schedule.seed), masked_donors(cells)
    weights = np.array([cell.weight for cell in cells])
    earlier: deque[Batch] = deque()
    while True:
        chosen = rng.choice(len(cells), schedule.batch, p=weights / weights.sum())
        samples = [augment_masked_cell(cells[index], donors, schedule.side, rng) for index in chosen]
        earlier.append(_batch(backbone, samples, rng.random() < _HALF_CUT_SHARE))
        yield earlier[-1]
        if len(earlier) > _REPLAY_AFTER // 2:
            yield earlier.popleft()


def _fit(
    decoder: RegionDecoder, backbone: Backbone, cells: list[MaskedCell], schedule: Schedule
) -> Iterator[tuple[float, RegionDecoder]]:
    """Train the decoder. After each step, yield the loss and the running average of the weights."""
    trainer = Trainer(decoder, schedule, adam_rate=6e-3, weight_decay=0.01)
    for inputs, *targets in islice(_batches(backbone, cells, schedule), schedule.steps):
        with torch.autocast("cpu", torch.bfloat16, enabled=BFLOAT16):
            logits = decoder(*inputs)
        yield trainer.learn(mask_loss(logits.float().contiguous(), *targets))


if __name__ == "__main__":
    main()
