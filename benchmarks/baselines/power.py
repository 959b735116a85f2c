"""The papers' ways from an EL photo to power and to series resistance. Each fits on one list of photos and
answers for another.

The text of Ozturk 2024 at hand lacks his table of layers, so the substring network here is a small one of
the same kind. Its flags come from pvscope's cell model. ResNet-18 stands in for his VGG16.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np
import torch
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

from benchmarks.power_data import Photo
from pvscope_el.training.networks import CellNetwork, pretrained_network
from pvscope_power.circuit import Floats, build_wiring
from pvscope_power.fitting import grey_levels

Photos = Sequence[Photo]
_SUBSTRING_CELLS = 24
_EPOCHS = 300
_features: dict[Path, Floats] = {}


def _powers(photos: Photos) -> Floats:
    return np.array([photo.relative_power for photo in photos])


def mean_power(train: Photos, test: Photos) -> Floats:
    """It is told which data set a photo is from."""
    return np.array(
        [_powers([each for each in train if each.source == photo.source]).mean() for photo in test]
    )


def dark_pixel_rule(train: Photos, test: Photos) -> Floats:
    """Giacalone §4.4: the loss is the share of dark pixels. Each data set gets its own best threshold."""
    thresholds = {}
    for source in {photo.source for photo in test}:
        own = [photo for photo in train if photo.source == source]
        errors = np.abs(_bright_shares(own) - _powers(own)[:, None])
        thresholds[source] = errors.mean(axis=0).argmin()
    return _bright_shares(test)[np.arange(len(test)), [thresholds[photo.source] for photo in test]]


def _bright_shares(photos: Photos) -> Floats:
    return 1 - np.array([grey_levels(photo.picture).sweeps["dark_count"] for photo in photos])


def substring_network(train: Photos, test: Photos) -> Floats:
    """Ozturk §4.3.2: each cell's four flags, with a channel for each substring."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network = nn.Sequential(
        nn.Conv2d(3, 16, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d((2, 1)),
        nn.Conv2d(16, 16, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Dropout(0.2),
        nn.Linear(16 * _SUBSTRING_CELLS // 4 * 2, 32),
        nn.ReLU(),
        nn.Linear(32, 1),
    )
    mean = _powers(train).mean()
    flags, targets = _flags(train), torch.tensor(_powers(train) - mean).float()
    optimiser = torch.optim.AdamW(network.parameters(), 3e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _EPOCHS)
    for _ in range(_EPOCHS):
        # The order of the substrings, and of the cells in them, makes no difference to the power.
        shuffled = flags[:, torch.randperm(3)][:, :, torch.randperm(_SUBSTRING_CELLS)]
        optimiser.zero_grad()
        nn.functional.l1_loss(network(shuffled)[:, 0], targets).backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        return network.eval()(_flags(test))[:, 0].numpy() + mean


def _flags(photos: Photos) -> torch.Tensor:
    """Breakage and dark area stand for his black core and dark edge; then come crack and no fault."""
    stacked = np.zeros((len(photos), 3, _SUBSTRING_CELLS, 4), np.float32)
    for flags, photo in zip(stacked, photos, strict=True):
        picture = photo.picture
        faults = picture.probabilities[..., [2, 3, 1]] >= 0.4
        cells = np.dstack([faults, ~faults.any(axis=2)])
        substrings = build_wiring(picture.rows, picture.cols, half_cut=False).substring
        for number in range(3):
            members = cells[substrings == number]
            flags[number, : len(members)] = members
    return torch.from_numpy(stacked)


def image_regression(train: Photos, test: Photos, quantity: str = "relative_power") -> Floats:
    """Ozturk's regression from the picture: frozen ImageNet features, and a ridge."""
    model = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 4, 11)))
    model.fit([_image_features(photo) for photo in train], [getattr(photo, quantity) for photo in train])
    return model.predict([_image_features(photo) for photo in test])


@cache
def _backbone() -> CellNetwork:
    return pretrained_network().eval()


def _image_features(photo: Photo) -> Floats:
    if photo.path not in _features:
        light = photo.picture.light if photo.picture.cols > photo.picture.rows else photo.picture.light.T
        small = cv2.resize(light, (320, 192), interpolation=cv2.INTER_AREA)
        standard = (small / np.quantile(small, 0.999) - 0.45) / 0.225
        with torch.no_grad():
            maps = _backbone().features(torch.from_numpy(standard).float()[None, None])[0]
        _features[photo.path] = torch.cat([maps.mean((1, 2)), maps.amax((1, 2))]).numpy()
    return _features[photo.path]
