"""Trains Manno's CNN and MLP (2021) with each kind of pre-processing, on the crop model's own training part.

    python -m benchmarks.baselines.manno [--epochs 15]

The CNN is the paper's for single modules (§3.4), and the epochs are its too. The paper gives neither the
MLP's size nor the threshold's level, so the level is chosen on the tuning part. The crops are mirrored at
random, Adam follows one cycle in batches of 64, and the epoch with the least tuning loss counts.
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import pairwise

import cv2
import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from benchmarks.kept import keep
from pvscope.image_models.datasets import data_folder
from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH, TYPICAL_GREY
from pvscope_ir.training.crops.dataset import Split, load_split

Crop = NDArray[np.uint8]
Preparation = Callable[[Crop], NDArray]

_BATCH = 64
_FILTERS = (1, 16, 32, 64)
_HIDDEN = 192  # a fifth of the pixels, as in §2
_RISES = (None, 6, 12, 24, 36, 48)
_TRIAL_EPOCHS = 2


def thresholded(crop: Crop, rise: int | None) -> NDArray:
    """At `rise` grey levels over the crop's median, or else at Otsu's level. Then dilated and eroded."""
    level, method = (0, cv2.THRESH_OTSU) if rise is None else (np.median(crop) + rise, cv2.THRESH_BINARY)
    return cv2.morphologyEx(cv2.threshold(crop, level, 255, method)[1], cv2.MORPH_CLOSE, None)


def wavelet(crop: Crop) -> NDArray:
    """One level of Haar's: the approximation and the three details as one picture, on the scale of grey."""
    a, b, c, d = (crop[row::2, column::2].astype(np.float32) for row in (0, 1) for column in (0, 1))
    details = [4 * detail for detail in (a - b + c - d, a + b - c - d, a - b - c + d)]
    return np.block([[(a + b + c + d) / 4 - TYPICAL_GREY, details[0]], details[1:]])


def blur_and_sobel(crop: Crop) -> NDArray:
    blurred = cv2.blur(crop.astype(np.float32), (3, 3))
    return cv2.magnitude(cv2.Sobel(blurred, -1, 1, 0), cv2.Sobel(blurred, -1, 0, 1))


def cnn() -> nn.Module:
    stages = [
        nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1), nn.MaxPool2d(2), nn.ReLU())
        for inputs, outputs in pairwise(_FILTERS)
    ]
    features = CROP_HEIGHT * CROP_WIDTH // 4 ** len(stages) * _FILTERS[-1]
    head = nn.Flatten(), nn.Linear(features, _HIDDEN), nn.ReLU(), nn.Linear(_HIDDEN, 2)
    return nn.Sequential(*stages, *head).to(memory_format=torch.channels_last)


def mlp() -> nn.Module:
    hidden = nn.Linear(CROP_HEIGHT * CROP_WIDTH, _HIDDEN), nn.Tanh(), nn.Linear(_HIDDEN, _HIDDEN), nn.Tanh()
    return nn.Sequential(nn.Flatten(), *hidden, nn.Linear(_HIDDEN, 2))


_RATES = {cnn: 3e-3, mlp: 1e-3}


def prepared(split: Split, prepare: Preparation) -> tuple[Tensor, Tensor, Tensor]:
    """The training part in its four mirror images, the tuning part and the held-out part, on one scale."""

    def pictures(crops: Crop) -> Tensor:
        return torch.from_numpy(np.stack([prepare(crop) for crop in crops.copy()])).float()[:, None]

    seen = torch.stack([pictures(split.train.images[:, ::y, ::x]) for y in (1, -1) for x in (1, -1)])
    spread, mean = torch.std_mean(seen[0])
    parts = seen, pictures(split.tuning.images), pictures(split.held_out.images)
    return tuple(part.sub_(mean).div_(spread) for part in parts)


@torch.inference_mode()
def logits_of(network: nn.Module, pictures: Tensor) -> Tensor:
    return torch.cat([network(batch) for batch in pictures.split(_BATCH)])


def fit(
    new_network: Callable[[], nn.Module], split: Split, parts: tuple[Tensor, Tensor, Tensor], epochs: int
) -> tuple[float, int, Tensor]:
    """Of the best epoch: the tuning loss, its number, and each held-out crop's probability of a fault."""
    torch.manual_seed(0)
    network, (seen, tuning, held_out) = new_network(), parts
    faulty, tuning_faulty = (
        torch.from_numpy(part.classes > 0).long() for part in (split.train, split.tuning)
    )
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    batches = len(faulty) // _BATCH
    rates = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _RATES[new_network], epochs * batches, pct_start=0.15
    )
    least, best, weights = np.inf, 0, {}
    for epoch in range(1, epochs + 1):
        for rows in torch.randperm(len(faulty)).split(_BATCH)[:batches]:
            optimiser.zero_grad()
            cross_entropy(network(seen[torch.randint(4, rows.shape), rows]), faulty[rows]).backward()
            optimiser.step()
            rates.step()
        if (loss := float(cross_entropy(logits_of(network, tuning), tuning_faulty))) < least:
            least, best = loss, epoch
            weights = {name: each.clone() for name, each in network.state_dict().items()}
    network.load_state_dict(weights)
    return least, best, logits_of(network, held_out).softmax(1)[:, 1]


def best_threshold(split: Split) -> Preparation:
    losses = {
        rise: fit(cnn, split, prepared(split, partial(thresholded, rise=rise)), _TRIAL_EPOCHS)[0]
        for rise in _RISES
    }
    print(f"tuning loss by the threshold's rise: {losses}", flush=True)
    return partial(thresholded, rise=min(losses, key=losses.get))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=15)
    epochs = parser.parse_args().epochs
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    split = load_split(data_folder())
    preparations = {
        "grey": np.asarray,
        "threshold": best_threshold(split),
        "wavelet": wavelet,
        "blur and Sobel": blur_and_sobel,
    }
    predictions = {}
    for kind, prepare in preparations.items():
        parts = prepared(split, prepare)
        for network in (cnn, mlp):
            name = f"{network.__name__.upper()} on {kind}"
            loss, epoch, faulty = fit(network, split, parts, epochs)
            predictions[name] = faulty.numpy().round(3)
            print(f"{name}: tuning loss {loss:.3f} at epoch {epoch}", flush=True)
    keep("manno", pd.DataFrame(predictions).rename_axis("held_out_crop"))


if __name__ == "__main__":
    main()
