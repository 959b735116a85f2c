"""Augments training cells with synthetic faults, and with the look of other makers and other cameras."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pvscope_el.preprocessing import Array32, busbars_are_vertical, standardise
from pvscope_el.training import synthetic
from pvscope_el.training.datasets import (
    BREAKAGE,
    CRACK,
    CRACK_MAP,
    DEFECTIVE,
    EDGE_DARK_MAP,
    GRADE,
    HOT_SPOT,
    INACTIVE_MAP,
    OTHER,
    Bytes,
    Example,
    MaskedCell,
)
from pvscope_el.training.synthetic import SIDE

_CELL_STRIDE = 16  # input pixels per pixel of the cell network's last features
_MAP_STRIDE = 4  # and per pixel of the region model's maps
_MASK_GAIN = np.array([2.5, 1, 1, 1.6], np.float32)  # a thin line should fill a map pixel that it crosses


@dataclass
class CellSample:
    """An augmented cell for the cell model."""

    pixels: Array32
    target: Array32
    mask: Array32 | None  # where cracks and inactive parts are, if that is known


@dataclass(frozen=True)
class RegionSample:
    """An augmented cell for the region model. Its targets are as in `MaskedCell`, but from 0 to 1."""

    pixels: Array32
    mask: Array32
    known: Array32
    somewhere: Array32


def augment_example(example: Example, donors: list[Example], side: int, rng: Generator) -> CellSample:
    """Return a random variant, `side` pixels square. A healthy cell may gain a fault and its label."""
    sample = _oriented_sample(example)
    if example.target[DEFECTIVE] == 0:
        roll = rng.random()
        if roll < 0.17:
            _draw_fault(sample, rng)
        elif roll < 0.32 and donors:
            _overlay_donor(sample, donors[rng.integers(len(donors))], rng)
    if rng.random() < 0.005:
        sample = CellSample(synthetic.unlit(rng), np.array([1, 0, 0, 1, 0, 0, 1], np.float32), None)
    else:
        _vary_design(sample.pixels, rng)
    if rng.random() < 0.5:
        sample.pixels *= 1 + rng.uniform(0, 0.06) * synthetic.smooth_noise(rng, 2)
    _warp_sample(sample, side, rng)
    # A poor camera wipes out faint marks. Keeping their label would teach that blur itself is a defect.
    faint = sample.target[OTHER] == 1 or 0 < sample.target[GRADE] < 1
    harsh = rng.random() < (0.1 if faint else 0.35)
    sample.pixels = standardise(_vary_camera(sample.pixels, rng, harsh))
    sample.pixels *= np.float32(np.exp(rng.normal(0, 0.15)))
    return sample


def augment_masked_cell(
    cell: MaskedCell, donors: list[MaskedCell], side: int, rng: Generator
) -> RegionSample:
    """Return a random variant, `side` pixels square, with its targets at the size of the model's maps."""
    canvas = _Canvas(
        _float32(cell.pixels) / max(float(cell.pixels.mean()), 1), cell.mask.copy(), cell.known.copy()
    )
    if cell.plain:
        _add_fault(canvas, donors, rng)
    if rng.random() < 0.6 and not canvas.mask[..., INACTIVE_MAP].all():
        _vary_design(canvas.pixels, rng)
    if rng.random() < 0.5:
        canvas.pixels *= 1 + rng.uniform(0, 0.06) * synthetic.smooth_noise(rng, 2)
    matrix = _random_affine(side, rng)
    if busbars_are_vertical(canvas.pixels):  # as serving would turn it
        matrix = matrix[::-1].copy()
    border = int(rng.choice([cv2.BORDER_WRAP, cv2.BORDER_REPLICATE]))
    pixels = _float32(cv2.warpAffine(canvas.pixels, matrix, (side, side), borderMode=border))
    pixels = standardise(_vary_camera(pixels, rng, harsh=rng.random() < 0.3))

    def to_map_size(layers: Bytes) -> Array32:
        moved = cv2.warpAffine(layers, matrix, (side, side), flags=cv2.INTER_NEAREST, borderMode=border)
        return _float32(cv2.resize(moved, (side // _MAP_STRIDE,) * 2, interpolation=cv2.INTER_AREA) / 255)

    gain = np.float32(np.exp(rng.normal(0, 0.12)))
    mask = np.minimum(to_map_size(canvas.mask) * _MASK_GAIN, 1)
    return RegionSample(pixels * gain, mask, to_map_size(canvas.known), cell.somewhere)


def example_donors(examples: list[Example]) -> list[Example]:
    """Return the mono cells whose labels survive an overlay. The faint marks called "other" do not."""
    mono = [example for example in examples if example.mono and example.target[OTHER] == 0]
    defective = [example for example in mono if example.target[DEFECTIVE] == 1]
    # Healthy donors keep the overlay itself from giving the label away.
    healthy = [example for example in mono if example.target[DEFECTIVE] == 0]
    return defective + healthy[:: max(1, 2 * len(healthy) // max(1, len(defective)))]


def masked_donors(cells: list[MaskedCell]) -> list[MaskedCell]:
    """Return the cells whose cracks are large enough to be transplanted to other cells."""
    return [cell for cell in cells if np.count_nonzero(cell.mask[..., CRACK_MAP]) > 300]


@dataclass
class _Canvas:
    """A masked cell on which faults are being drawn."""

    pixels: Array32
    mask: Bytes
    known: Bytes

    def darken(self, loss: Array32, rng: Generator) -> None:
        """Darken by `loss`, from 0 to 1, towards the camera's black, which glow can lift well above zero."""
        black = np.float32(
            rng.uniform(0.3, 1.05) * min(float(np.percentile(self.pixels[::3, ::3], 0.7)), 0.6)
        )
        self.pixels -= np.maximum(self.pixels - black, 0) * loss

    def mark(self, kind: int, amount: Array32, min_marked: float, max_unmarked: float) -> None:
        """Mark the mask where `amount` is high. Between the two limits, either answer counts as right."""
        self.known[..., kind][amount > max_unmarked] = 0
        self.mask[..., kind][amount > min_marked] = self.known[..., kind][amount > min_marked] = 255


def _float32(array: object) -> Array32:
    return np.asarray(array, dtype=np.float32)


def _oriented_sample(example: Example) -> CellSample:
    pixels = _float32(cv2.resize(example.pixels, (SIDE, SIDE)))
    pixels /= max(float(pixels.mean()), 1.0)
    mask = None
    if example.mask is not None:
        mask = _float32(cv2.resize(example.mask, (SIDE, SIDE))) / np.float32(255)
    elif example.target[DEFECTIVE] == 0:
        mask = np.zeros((SIDE, SIDE, 2), np.float32)
    if example.mask is not None and busbars_are_vertical(pixels):
        pixels, mask = pixels.T.copy(), None if mask is None else mask.transpose(1, 0, 2).copy()
    return CellSample(pixels, example.target.copy(), mask)


def _draw_fault(sample: CellSample, rng: Generator) -> None:
    assert sample.mask is not None
    label = rng.choice([CRACK, BREAKAGE, HOT_SPOT], p=[0.66, 0.14, 0.2])
    if label == CRACK:
        # A faint line would be lost in the grain of a poly cell, and the label would then be noise.
        grain = float(np.abs(sample.pixels[30:-30, 34:-26] - sample.pixels[30:-30, 30:-30]).mean())
        if rng.random() < 0.25:
            shape, shade = synthetic.crack_along_busbars(rng)
            sample.pixels *= 1 - rng.uniform(0, 0.25) * shade
        else:
            shape = synthetic.crack(rng, shortest=min(24 + 1200 * grain, 80))
        sample.mask[..., 0] = shape
        depth = (0.03 + 2.5 * grain) * rng.uniform(1, 3) * (1 + 0.25 * synthetic.smooth_noise(rng, 6))
        sample.pixels *= 1 - np.clip(depth, 0.03, 0.6) * shape
    elif label == BREAKAGE:
        shape = sample.mask[..., 1] = synthetic.broken_part(rng)
        sample.pixels *= 1 - rng.uniform(0.45, 0.9) * shape
    else:
        sample.pixels *= 1 - rng.uniform(0.35, 0.7) * synthetic.shunt(rng)
    sample.target[[DEFECTIVE, label, GRADE]] = 1, 1, np.nan


def _overlay_donor(sample: CellSample, donor: Example, rng: Generator) -> None:
    """Put real faults on a new background, by multiplying in a mono cell, which has no grain."""
    pixels = _oriented_sample(donor).pixels[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    # Dividing by each row's median takes out the donor's busbars.
    factor = pixels / np.maximum(np.median(pixels[:, ::6], axis=1, keepdims=True), 0.05)
    sample.pixels *= np.clip(factor, 0, 1.08)
    sample.target = donor.target.copy()
    if donor.target[DEFECTIVE]:
        sample.mask = None


def _vary_design(pixels: Array32, rng: Generator) -> None:
    """Sometimes add busbars or a gap with cut corners, in place, as on another maker's cell."""
    if rng.random() < 0.15:
        pixels *= 1 - rng.uniform(0.1, 0.5) * synthetic.busbars(rng)
    if rng.random() < 0.2:
        pixels *= 1 - rng.uniform(0.4, 0.95) * synthetic.gap(rng)


def _random_affine(side: int, rng: Generator) -> NDArray[np.float64]:
    """Return a (2, 3) matrix that mirrors, rotates and shifts a crop a little, and scales it to `side`."""
    turn = np.deg2rad(rng.normal(0, 0.8))
    linear = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    linear = linear * rng.choice([1, -1], 2) * rng.uniform(0.965, 1.035, 2) * side / SIDE
    if rng.random() < 0.06:  # serving can misjudge which way the busbars run
        linear = linear[::-1]
    shift = (side - 1) / 2 - linear @ np.full(2, (SIDE - 1) / 2) + rng.normal(0, 0.01 * side, 2)
    return np.column_stack([linear, shift])


def _warp_sample(sample: CellSample, side: int, rng: Generator) -> None:
    """Apply a random affine warp. A border that wraps round stands in for the neighbouring cells."""
    matrix = _random_affine(side, rng)
    border = int(rng.choice([cv2.BORDER_WRAP, cv2.BORDER_REPLICATE]))
    sample.pixels = _float32(cv2.warpAffine(sample.pixels, matrix, (side, side), borderMode=border))
    if sample.mask is not None:
        mask = cv2.warpAffine(sample.mask, matrix, (side, side))
        cover = _float32(cv2.resize(mask, (side // _CELL_STRIDE,) * 2, interpolation=cv2.INTER_AREA))
        sample.mask = np.clip(cover * np.array([14, 3], np.float32), 0, 1)


def _vary_camera(pixels: Array32, rng: Generator, harsh: bool) -> Array32:
    """Apply a random gamma and, if `harsh`, also blur, low resolution, noise and JPEG compression."""
    side = len(pixels)
    pixels = np.maximum(pixels, 1e-3) ** np.float32(np.exp(rng.normal(-0.05, 0.35 if harsh else 0.15)))
    if not harsh:
        return pixels
    if rng.random() < 0.5:
        pixels = _float32(cv2.GaussianBlur(pixels, (0, 0), rng.uniform(0.4, 1.3)))
    elif rng.random() < 0.3:  # a camera's sharpening
        pixels = pixels + rng.uniform(0.3, 1.2) * (pixels - _float32(cv2.GaussianBlur(pixels, (0, 0), 1.5)))
    to_map_size = min(side, int(rng.uniform(80, 330)))
    pixels = _float32(cv2.resize(pixels, (to_map_size, to_map_size), interpolation=cv2.INTER_AREA))
    noise = rng.standard_normal((to_map_size, to_map_size), dtype=np.float32)
    if rng.random() < 0.5:
        noise = 2 * _float32(cv2.GaussianBlur(noise, (0, 0), 0.8))
    pixels = pixels + noise * np.float32(pixels.std() * min(rng.exponential(0.1), 0.45))
    if rng.random() < 0.5:
        levels = np.clip(pixels * rng.uniform(50, 210) / pixels.mean(), 0, 255).astype(np.uint8)
        _, jpeg = cv2.imencode(".jpg", levels, [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(55, 96))])
        pixels = _float32(cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE))
    return _float32(cv2.resize(pixels, (side, side)))


def _draw_crack(canvas: _Canvas, line: Array32, rng: Generator) -> None:
    # A faint line would be lost in the grain of a poly cell, and the mask would then be noise.
    grain = float(np.abs(canvas.pixels[30:-30:3, 34:-26] - canvas.pixels[30:-30:3, 30:-30]).mean())
    depth = (0.03 + 2.5 * grain) * rng.uniform(1, 3) * (1 + 0.25 * synthetic.smooth_noise(rng, 6))
    if rng.random() < 0.15:  # A crack that has opened is as dark as a busbar.
        depth *= 4
    canvas.pixels *= 1 - np.clip(depth, 0.03, 0.6) * line
    canvas.mark(CRACK_MAP, line, 0.5, 0.5)


def _cut_off(canvas: _Canvas, loss: Array32, rng: Generator) -> None:
    # The gap round the cell is dark already, and is no part of it.
    gap = cv2.blur(canvas.pixels, (5, 5)) < 0.55
    gap[14:-14, 40:-40] = gap[40:-40, 14:-14] = False
    canvas.darken(loss, rng)
    canvas.mark(INACTIVE_MAP, loss * ~gap, 0.55, 0.4)


def _transplant(canvas: _Canvas, donor: MaskedCell, rng: Generator) -> None:
    """Copy a real fault onto this cell. Dividing by each row's light removes the donor's busbars."""
    flip = np.s_[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    pixels, mask = _float32(donor.pixels[flip]), donor.mask[flip]
    ratio = pixels / np.maximum(np.percentile(pixels[:, ::10], 75, axis=1, keepdims=True), 1)
    near = cv2.blur(
        cv2.dilate(mask[..., CRACK_MAP] | mask[..., INACTIVE_MAP], np.ones((13, 13), np.uint8)), (9, 9)
    )
    canvas.pixels *= 1 - (1 - np.clip(ratio, 0, 1.05)) * _float32(near) / 255
    for kind in (CRACK_MAP, INACTIVE_MAP):
        canvas.mark(kind, _float32(mask[..., kind]), 127, 127)


def _add_fault(canvas: _Canvas, donors: list[MaskedCell], rng: Generator) -> None:
    roll = rng.random()
    if roll < 0.13:
        _draw_crack(canvas, synthetic.crack(rng, shortest=45), rng)
    elif roll < 0.17:
        line, shade = synthetic.crack_along_busbars(rng)
        canvas.pixels *= 1 - rng.uniform(0, 0.25) * shade
        _draw_crack(canvas, line, rng)
    elif roll < 0.28:
        lines, loss = synthetic.fracture(canvas.pixels, rng)
        _cut_off(canvas, loss, rng)
        _draw_crack(canvas, lines, rng)
    elif roll < 0.33:
        piece = synthetic.broken_part(rng) if rng.random() < 0.55 else synthetic.sliver(rng)
        _cut_off(canvas, rng.uniform(0.7, 1) * piece, rng)
        canvas.known[..., CRACK_MAP][cv2.dilate(piece, np.ones((7, 7), np.uint8)) > 0.1] = 0
    elif roll < 0.35:
        _cut_off(canvas, rng.uniform(0.75, 1) * synthetic.black_core(rng), rng)
    elif roll < 0.41:
        band = synthetic.dark_edge(rng)
        canvas.darken(rng.uniform(0.3, 0.75) * band, rng)
        canvas.mark(EDGE_DARK_MAP, band, 0.45, 0.25)
    elif roll < 0.44:
        canvas.darken(rng.uniform(0.2, 0.7) * synthetic.dim_side(rng), rng)
    elif roll < 0.52:
        _transplant(canvas, donors[rng.integers(len(donors))], rng)
    elif roll < 0.535:
        canvas.pixels = synthetic.unlit(rng)
        canvas.mask[:], canvas.known[:] = 0, 255
        canvas.mask[..., INACTIVE_MAP] = 255
