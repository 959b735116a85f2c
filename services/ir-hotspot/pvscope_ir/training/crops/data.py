"""InfraredSolarModules, in three parts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pvscope_ir.crops import LABELS

_TUNING_EVERY = 14


@dataclass(frozen=True)
class Part:
    images: NDArray[np.uint8]
    classes: NDArray[np.int64]


@dataclass(frozen=True)
class Split:
    """`tuning` calibrates and compares recipes. `held_out` is only ever scored."""

    train: Part
    tuning: Part
    held_out: Part


def load_split(data: Path) -> Split:
    with np.load(data / "ir" / "infrared_solar_modules" / "modules.npz") as stored:
        images, names, held_out = stored["images"], stored["labels"], stored["validation"]
    classes = np.array([LABELS.index(name.lower().replace("-", "_")) for name in names], np.int64)
    rest = np.flatnonzero(~held_out)
    # Taking every nth of a list sorted by class keeps the classes' shares.
    tuning = rest[np.argsort(classes[rest], kind="stable")][::_TUNING_EVERY]
    chosen = (np.setdiff1d(rest, tuning), tuning, np.flatnonzero(held_out))
    return Split(*(Part(images[rows], classes[rows]) for rows in chosen))
