"""Cells with masks: E-SCDD's drawn ones, and what ELPV's labels imply."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope_el.cell_input import Picture
from pvscope_el.training import cell_data
from pvscope_el.training.cell_data import BREAKAGE, DARK_AREA, DEFECTIVE, ESCDD_CELL, HOT_SPOT, Example, Part
from pvscope_el.training.cell_faults import SIDE

Bytes = NDArray[np.uint8]

# The channels of a mask, in the order of pvscope_el.regions.KINDS.
CRACK, INACTIVE, EDGE_DARK, FINGER = range(4)
# E-SCDD's classes for each. A dead cell is wholly inactive.
ESCDD_CLASSES = ((14,), (11, 17), (20,), (15,))
# Small cracks at a ribbon, and stars: a class of their own in E-SCDD, but not wrong to call a crack.
_CRACK_LIKE = (10, 28)
_PADDING = 7
_HALF = 128


@dataclass(frozen=True)
class MaskedCell:
    """SIDE pixels square, with its busbars running across."""

    pixels: Bytes
    mask: Bytes  # a channel for each kind, 0 or 255
    known: Bytes  # how far to trust each entry of the mask, from 0 to 255
    somewhere: Picture  # for each kind, 1 where the cell has it in a place that the mask does not give
    weight: float  # how often to draw it
    plain: bool  # whether it fills the crop and has no fault that a drawn one would clash with


def escdd_masks(classes: Bytes) -> NDArray[np.bool_]:
    return np.dstack([np.isin(classes, values) for values in ESCDD_CLASSES])


def neighbours(frame: Bytes) -> list[Bytes]:
    """A frame shows half of each of four more cells. Mirroring makes each whole."""
    wide = np.pad(frame, _HALF, "symmetric")
    corners = ((0, 2), (4, 2), (2, 0), (2, 4))
    return [wide[row * _HALF : (row + 2) * _HALF, col * _HALF : (col + 2) * _HALF] for row, col in corners]


def escdd_windows(data: Path, part: Part) -> list[tuple[Bytes, Bytes, bool]]:
    """Pixels, classes, and whether the cell is a central one, for each cell that a frame shows."""
    windows = []
    for _, pixels, classes in cell_data.escdd_frames(data, part):
        windows.append((pixels[ESCDD_CELL], classes[ESCDD_CELL], True))
        windows += [
            (cell, its_classes, False)
            for cell, its_classes in zip(neighbours(pixels), neighbours(classes), strict=True)
            if np.mean(its_classes == _PADDING) < 0.05
        ]
    return windows


def _from_escdd(pixels: Bytes, classes: Bytes, central: bool) -> MaskedCell:
    pixels = np.asarray(cv2.resize(pixels.T.copy(), (SIDE, SIDE)), np.uint8)
    classes = np.asarray(cv2.resize(classes.T.copy(), (SIDE, SIDE), interpolation=cv2.INTER_NEAREST_EXACT))
    mask = escdd_masks(classes)
    known = np.full(mask.shape, 255, np.uint8)
    known[cv2.dilate(np.isin(classes, _CRACK_LIKE).astype(np.uint8), np.ones((9, 9))) > 0, CRACK] = 0
    has = mask.sum(axis=(0, 1)) > 40
    weight = (2.0 if central else 0.4) * max(1.0, *(has * [3.0, 5.0, 5.0, 1.0]))
    plain = not has[:FINGER].any() and _PADDING not in classes
    return MaskedCell(pixels, mask * np.uint8(255), known, np.zeros(4, np.float32), weight, plain)


def _unlit_parts(pixels: Bytes) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """What is surely inactive in a broken cell, and what may be, by brightness alone."""
    lit, black = np.percentile(pixels, [85, 0.5])
    # Closing takes out busbars and cracks, which are dark but narrow.
    light = cv2.morphologyEx(pixels, cv2.MORPH_CLOSE, np.ones((13, 13), np.uint8)).astype(np.float32)
    light = (light - 0.6 * black) / max(lit - 0.6 * black, 1)
    from_edge = np.minimum(np.arange(SIDE), np.arange(SIDE)[::-1])
    inside = (np.minimum.outer(from_edge, from_edge) > 10) & (np.add.outer(from_edge, from_edge) > 55)
    # Opening takes out what is left of the gap round the cell.
    surely = cv2.morphologyEx(((light < 0.36) & inside).astype(np.uint8), cv2.MORPH_OPEN, np.ones((9, 9)))
    return surely > 0, light < 0.62


def _from_elpv(example: Example) -> MaskedCell:
    pixels = np.asarray(cv2.resize(example.pixels, (SIDE, SIDE)), np.uint8)
    mask, known = np.zeros((2, SIDE, SIDE, 4), np.uint8)
    somewhere, target = np.zeros(4, np.float32), example.target
    known[..., INACTIVE] = 255
    if target[BREAKAGE] or target[DARK_AREA]:
        surely, perhaps = _unlit_parts(pixels)
        mask[surely, INACTIVE], known[perhaps & ~surely, INACTIVE] = 255, 0
    if target[cell_data.CRACK] or target[BREAKAGE]:
        somewhere[CRACK] = 1
    elif not target[HOT_SPOT]:  # A dark dot is often the start of a crack.
        known[..., CRACK] = 100 if target[DEFECTIVE] else 255
    if not target[DEFECTIVE]:
        # ELPV calls a cell with a faint broken finger or a dim edge healthy.
        known[..., EDGE_DARK], known[..., FINGER] = 128, 30
    elif target[BREAKAGE] or target[cell_data.CRACK]:
        known[..., EDGE_DARK] = 60
    weight = 3.0 if target[BREAKAGE] or target[DARK_AREA] else 1.0
    return MaskedCell(pixels, mask, known, somewhere, weight, not target[DEFECTIVE])


def training_cells(data: Path) -> list[MaskedCell]:
    """The cell model's own training part, so that the test parts stay unseen by both."""
    elpv = cell_data.split_by_module(cell_data.elpv_cells(data)).train
    return [_from_escdd(*window) for window in escdd_windows(data, "train")] + list(map(_from_elpv, elpv))
