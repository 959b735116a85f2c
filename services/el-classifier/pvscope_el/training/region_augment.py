"""New views of masked cells, with faults drawn on them or taken from other cells."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from pvscope_el.cell_input import Picture, busbars_run_down, standardised
from pvscope_el.training import cell_faults, region_faults
from pvscope_el.training.cell_augment import floats, rebuild, reframing, rephotograph
from pvscope_el.training.region_data import CRACK, EDGE_DARK, INACTIVE, Bytes, MaskedCell

STRIDE = 4
# A line covers little of a map's pixel, but should fill it.
_GAIN = np.array([2.5, 1, 1, 1.6], np.float32)


@dataclass
class Canvas:
    pixels: Picture
    mask: Bytes
    known: Bytes

    def darken(self, loss: Picture, rng: Generator) -> None:
        """Towards the camera's black, which glow can lift well above zero."""
        black = np.float32(
            rng.uniform(0.3, 1.05) * min(float(np.percentile(self.pixels[::3, ::3], 0.7)), 0.6)
        )
        self.pixels -= np.maximum(self.pixels - black, 0) * loss

    def mark(self, kind: int, amount: Picture, least: float, most_unmarked: float) -> None:
        """Between the two bounds, either answer is right."""
        self.known[..., kind][amount > most_unmarked] = 0
        self.mask[..., kind][amount > least] = self.known[..., kind][amount > least] = 255


@dataclass(frozen=True)
class View:
    pixels: Picture
    mask: Picture
    known: Picture
    somewhere: Picture


def _draw_crack(canvas: Canvas, line: Picture, rng: Generator) -> None:
    # A faint line would be lost in the grain of a poly cell, and the mask would then be noise.
    grain = float(np.abs(canvas.pixels[30:-30:3, 34:-26] - canvas.pixels[30:-30:3, 30:-30]).mean())
    depth = (0.03 + 2.5 * grain) * rng.uniform(1, 3) * (1 + 0.25 * cell_faults.unevenness(rng, 6))
    if rng.random() < 0.15:  # A crack that has opened is as dark as a busbar.
        depth *= 4
    canvas.pixels *= 1 - np.clip(depth, 0.03, 0.6) * line
    canvas.mark(CRACK, line, 0.5, 0.5)


def _cut_off(canvas: Canvas, loss: Picture, rng: Generator) -> None:
    # The gap round the cell is dark already, and is no part of it.
    gap = cv2.blur(canvas.pixels, (5, 5)) < 0.55
    gap[14:-14, 40:-40] = gap[40:-40, 14:-14] = False
    canvas.darken(loss, rng)
    canvas.mark(INACTIVE, loss * ~gap, 0.55, 0.4)


def _transplant(canvas: Canvas, donor: MaskedCell, rng: Generator) -> None:
    """A real fault on a new background. Dividing by each row's light takes out the donor's busbars."""
    flip = np.s_[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    pixels, mask = floats(donor.pixels[flip]), donor.mask[flip]
    ratio = pixels / np.maximum(np.percentile(pixels[:, ::10], 75, axis=1, keepdims=True), 1)
    near = cv2.blur(cv2.dilate(mask[..., CRACK] | mask[..., INACTIVE], np.ones((13, 13), np.uint8)), (9, 9))
    canvas.pixels *= 1 - (1 - np.clip(ratio, 0, 1.05)) * floats(near) / 255
    for kind in (CRACK, INACTIVE):
        canvas.mark(kind, floats(mask[..., kind]), 127, 127)


def _add_fault(canvas: Canvas, donors: list[MaskedCell], rng: Generator) -> None:
    lot = rng.random()
    if lot < 0.13:
        _draw_crack(canvas, cell_faults.crack(rng, shortest=45), rng)
    elif lot < 0.17:
        line, shade = cell_faults.crack_along_busbars(rng)
        canvas.pixels *= 1 - rng.uniform(0, 0.25) * shade
        _draw_crack(canvas, line, rng)
    elif lot < 0.28:
        lines, loss = region_faults.fracture(canvas.pixels, rng)
        _cut_off(canvas, loss, rng)
        _draw_crack(canvas, lines, rng)
    elif lot < 0.33:
        piece = cell_faults.broken_part(rng) if rng.random() < 0.55 else region_faults.sliver(rng)
        _cut_off(canvas, rng.uniform(0.7, 1) * piece, rng)
        canvas.known[..., CRACK][cv2.dilate(piece, np.ones((7, 7), np.uint8)) > 0.1] = 0
    elif lot < 0.35:
        _cut_off(canvas, rng.uniform(0.75, 1) * region_faults.black_core(rng), rng)
    elif lot < 0.41:
        band = region_faults.dark_edge(rng)
        canvas.darken(rng.uniform(0.3, 0.75) * band, rng)
        canvas.mark(EDGE_DARK, band, 0.45, 0.25)
    elif lot < 0.44:
        canvas.darken(rng.uniform(0.2, 0.7) * region_faults.dim_side(rng), rng)
    elif lot < 0.52:
        _transplant(canvas, donors[rng.integers(len(donors))], rng)
    elif lot < 0.535:
        canvas.pixels = cell_faults.unlit(rng)
        canvas.mask[:], canvas.known[:] = 0, 255
        canvas.mask[..., INACTIVE] = 255


def donors_among(cells: list[MaskedCell]) -> list[MaskedCell]:
    return [cell for cell in cells if np.count_nonzero(cell.mask[..., CRACK]) > 300]


def augmented(cell: MaskedCell, donors: list[MaskedCell], side: int, rng: Generator) -> View:
    """The network's input, `side` pixels square, and its targets at the size of the maps."""
    canvas = Canvas(
        floats(cell.pixels) / max(float(cell.pixels.mean()), 1), cell.mask.copy(), cell.known.copy()
    )
    if cell.plain:
        _add_fault(canvas, donors, rng)
    if rng.random() < 0.6 and not canvas.mask[..., INACTIVE].all():
        rebuild(canvas.pixels, rng)
    if rng.random() < 0.5:
        canvas.pixels *= 1 + rng.uniform(0, 0.06) * cell_faults.unevenness(rng, 2)
    matrix = reframing(side, rng)
    if busbars_run_down(canvas.pixels):  # as serving would turn it
        matrix = matrix[::-1].copy()
    border = int(rng.choice([cv2.BORDER_WRAP, cv2.BORDER_REPLICATE]))
    pixels = floats(cv2.warpAffine(canvas.pixels, matrix, (side, side), borderMode=border))
    pixels = standardised(rephotograph(pixels, rng, harsh=rng.random() < 0.3))

    def small(layers: Bytes) -> Picture:
        moved = cv2.warpAffine(layers, matrix, (side, side), flags=cv2.INTER_NEAREST, borderMode=border)
        return floats(cv2.resize(moved, (side // STRIDE,) * 2, interpolation=cv2.INTER_AREA) / 255)

    gain = np.float32(np.exp(rng.normal(0, 0.12)))
    return View(pixels * gain, np.minimum(small(canvas.mask) * _GAIN, 1), small(canvas.known), cell.somewhere)
