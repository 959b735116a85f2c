"""Estimates under another camera or exposure: python -m benchmarks.power_robustness

The changes are simulated on every 24th photo outside the held-out part. Each changed photo goes the whole
way, from finding its grid on.
"""

from collections.abc import Callable

import cv2
import numpy as np

from benchmarks.power_data import labelled_photos, picture_in
from pvscope.errors import InputError
from pvscope.pictures import decode_grey
from pvscope.plant.module_types import ModuleType
from pvscope_power.circuit import Floats
from pvscope_power.estimator import PowerEstimator

_EVERY = 24


def _vignetted(light: Floats) -> Floats:
    rows, cols = (np.linspace(-1, 1, side) ** 2 for side in light.shape)
    return light * (1 - 0.25 * (rows[:, None] + cols))


# Each takes light whose white is 1.
CHANGES: dict[str, Callable[[Floats], Floats]] = {
    "a quarter of the exposure, with noise": lambda light: (
        light / 4 + np.random.default_rng(0).normal(0, 0.01, light.shape)
    ),
    "gamma 0.5": np.sqrt,
    "gamma 2": np.square,
    "corners at half the light": _vignetted,
    "stray light of a fifth": lambda light: 0.8 * light + 0.2,
    "turned by a quarter": np.rot90,
}


def main() -> None:
    estimator = PowerEstimator()
    photos = [photo for photo in labelled_photos() if not photo.held_out][6::_EVERY]
    greys = [decode_grey(photo.path.read_bytes(), 250) for photo in photos]
    plain = [estimator.estimate(photo.picture, ModuleType()).relative_power for photo in photos]
    for name, change in CHANGES.items():
        shifts = []
        for grey, before in zip(greys, plain, strict=True):
            changed = np.rint(change(grey / grey.max()).clip(0, 1) * 255).astype(np.uint8)
            try:
                picture = picture_in(cv2.imencode(".bmp", changed)[1].tobytes())
            except InputError:
                continue
            shifts.append(abs(estimator.estimate(picture, ModuleType()).relative_power - before))
        print(
            f"{name}: moves by {np.mean(shifts):.3f}, at most {max(shifts):.3f}; "
            f"{len(shifts)} of {len(photos)} judged"
        )


if __name__ == "__main__":
    main()
