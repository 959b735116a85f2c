"""Makes each training cell look as if another maker had built it and another camera had taken it."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture, busbars_run_down, standardised
from pvscope_el.training import cell_faults as faults
from pvscope_el.training.cell_data import BREAKAGE, CRACK, DEFECTIVE, GRADE, HOT_SPOT, OTHER, Example
from pvscope_el.training.cell_faults import SIDE

STRIDE = 16


@dataclass
class Sample:
    pixels: Picture
    target: Picture
    mask: Picture | None  # where cracks and inactive parts are, if that is known


def floats(array: object) -> Picture:
    return np.asarray(array, dtype=np.float32)


def _upright(example: Example) -> Sample:
    pixels = floats(cv2.resize(example.pixels, (SIDE, SIDE)))
    pixels /= max(float(pixels.mean()), 1.0)
    mask = None
    if example.mask is not None:
        mask = floats(cv2.resize(example.mask, (SIDE, SIDE))) / np.float32(255)
    elif example.target[DEFECTIVE] == 0:
        mask = np.zeros((SIDE, SIDE, 2), np.float32)
    if example.mask is not None and busbars_run_down(pixels):
        pixels, mask = pixels.T.copy(), None if mask is None else mask.transpose(1, 0, 2).copy()
    return Sample(pixels, example.target.copy(), mask)


def _draw_fault(sample: Sample, rng: Generator) -> None:
    assert sample.mask is not None
    label = rng.choice([CRACK, BREAKAGE, HOT_SPOT], p=[0.66, 0.14, 0.2])
    if label == CRACK:
        # A faint line would be lost in the grain of a poly cell, and the label would then be noise.
        grain = float(np.abs(sample.pixels[30:-30, 34:-26] - sample.pixels[30:-30, 30:-30]).mean())
        if rng.random() < 0.25:
            shape, shade = faults.crack_along_busbars(rng)
            sample.pixels *= 1 - rng.uniform(0, 0.25) * shade
        else:
            shape = faults.crack(rng, shortest=min(24 + 1200 * grain, 80))
        sample.mask[..., 0] = shape
        depth = (0.03 + 2.5 * grain) * rng.uniform(1, 3) * (1 + 0.25 * faults.unevenness(rng, 6))
        sample.pixels *= 1 - np.clip(depth, 0.03, 0.6) * shape
    elif label == BREAKAGE:
        shape = sample.mask[..., 1] = faults.broken_part(rng)
        sample.pixels *= 1 - rng.uniform(0.45, 0.9) * shape
    else:
        sample.pixels *= 1 - rng.uniform(0.35, 0.7) * faults.shunt(rng)
    sample.target[[DEFECTIVE, label, GRADE]] = 1, 1, np.nan


def _overlay(sample: Sample, donor: Example, rng: Generator) -> None:
    """Multiply in a mono cell, which has no grain of its own: real faults on a new background."""
    pixels = _upright(donor).pixels[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    # Dividing by each row's median takes out the donor's busbars.
    factor = pixels / np.maximum(np.median(pixels[:, ::6], axis=1, keepdims=True), 0.05)
    sample.pixels *= np.clip(factor, 0, 1.08)
    sample.target = donor.target.copy()
    if donor.target[DEFECTIVE]:
        sample.mask = None


def rebuild(pixels: Picture, rng: Generator) -> None:
    if rng.random() < 0.15:
        pixels *= 1 - rng.uniform(0.1, 0.5) * faults.busbars(rng)
    if rng.random() < 0.2:
        pixels *= 1 - rng.uniform(0.4, 0.95) * faults.gap(rng)


def reframing(side: int, rng: Generator) -> NDArray[np.float64]:
    """An affine matrix that mirrors, turns and shifts a crop a little, and scales it to `side`."""
    turn = np.deg2rad(rng.normal(0, 0.8))
    linear = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    linear = linear * rng.choice([1, -1], 2) * rng.uniform(0.965, 1.035, 2) * side / SIDE
    if rng.random() < 0.06:  # serving can misjudge which way the busbars run
        linear = linear[::-1]
    shift = (side - 1) / 2 - linear @ np.full(2, (SIDE - 1) / 2) + rng.normal(0, 0.01 * side, 2)
    return np.column_stack([linear, shift])


def _reframe(sample: Sample, side: int, rng: Generator) -> None:
    """Wrapping around stands in for the neighbouring cells."""
    matrix = reframing(side, rng)
    border = int(rng.choice([cv2.BORDER_WRAP, cv2.BORDER_REPLICATE]))
    sample.pixels = floats(cv2.warpAffine(sample.pixels, matrix, (side, side), borderMode=border))
    if sample.mask is not None:
        mask = cv2.warpAffine(sample.mask, matrix, (side, side))
        cover = floats(cv2.resize(mask, (side // STRIDE,) * 2, interpolation=cv2.INTER_AREA))
        sample.mask = np.clip(cover * np.array([14, 3], np.float32), 0, 1)


def rephotograph(pixels: Picture, rng: Generator, harsh: bool) -> Picture:
    side = len(pixels)
    pixels = np.maximum(pixels, 1e-3) ** np.float32(np.exp(rng.normal(-0.05, 0.35 if harsh else 0.15)))
    if not harsh:
        return pixels
    if rng.random() < 0.5:
        pixels = floats(cv2.GaussianBlur(pixels, (0, 0), rng.uniform(0.4, 1.3)))
    elif rng.random() < 0.3:  # a camera's sharpening
        pixels = pixels + rng.uniform(0.3, 1.2) * (pixels - floats(cv2.GaussianBlur(pixels, (0, 0), 1.5)))
    small = min(side, int(rng.uniform(80, 330)))
    pixels = floats(cv2.resize(pixels, (small, small), interpolation=cv2.INTER_AREA))
    noise = rng.standard_normal((small, small), dtype=np.float32)
    if rng.random() < 0.5:
        noise = 2 * floats(cv2.GaussianBlur(noise, (0, 0), 0.8))
    pixels = pixels + noise * np.float32(pixels.std() * min(rng.exponential(0.1), 0.45))
    if rng.random() < 0.5:
        levels = np.clip(pixels * rng.uniform(50, 210) / pixels.mean(), 0, 255).astype(np.uint8)
        _, jpeg = cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 96))])
        pixels = floats(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))
    return floats(cv2.resize(pixels, (side, side)))


def augmented(example: Example, donors: list[Example], side: int, rng: Generator) -> Sample:
    """A new view of `example`, `side` pixels square. A healthy cell may gain a fault and its label."""
    sample = _upright(example)
    if example.target[DEFECTIVE] == 0:
        lot = rng.random()
        if lot < 0.17:
            _draw_fault(sample, rng)
        elif lot < 0.32 and donors:
            _overlay(sample, donors[rng.integers(len(donors))], rng)
    if rng.random() < 0.005:
        sample = Sample(faults.unlit(rng), np.array([1, 0, 0, 1, 0, 0, 1], np.float32), None)
    else:
        rebuild(sample.pixels, rng)
    if rng.random() < 0.5:
        sample.pixels *= 1 + rng.uniform(0, 0.06) * faults.unevenness(rng, 2)
    _reframe(sample, side, rng)
    # A poor camera wipes out faint marks. Keeping their label would teach that blur itself is a defect.
    faint = sample.target[OTHER] == 1 or 0 < sample.target[GRADE] < 1
    harsh = rng.random() < (0.1 if faint else 0.35)
    sample.pixels = standardised(rephotograph(sample.pixels, rng, harsh))
    sample.pixels *= np.float32(np.exp(rng.normal(0, 0.15)))
    return sample


def donors_among(examples: list[Example]) -> list[Example]:
    """Mono cells whose label survives an overlay: the faint marks called "other" do not."""
    mono = [example for example in examples if example.mono and example.target[OTHER] == 0]
    defective = [example for example in mono if example.target[DEFECTIVE] == 1]
    # Healthy donors keep the overlay itself from giving the label away.
    healthy = [example for example in mono if example.target[DEFECTIVE] == 0]
    return defective + healthy[:: max(1, 2 * len(healthy) // max(1, len(defective)))]
