"""Draws the faults that the data has too few of: cut-off pieces, black cores and dark edges."""

import cv2
import numpy as np
from numpy.random import Generator

from pvscope_el.cell_input import Picture
from pvscope_el.training import cell_faults as faults
from pvscope_el.training.cell_faults import SIDE

_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32)
_SMALLEST_PIECE = 250


def _busbar_rows(pixels: Picture) -> list[int]:
    profile = pixels[:, 40:-40].mean(axis=1, keepdims=True)
    dip = (cv2.morphologyEx(profile, cv2.MORPH_BLACKHAT, np.ones((21, 1), np.uint8)))[20:-20, 0]
    return (20 + np.flatnonzero(dip > 0.6 * dip.max())).tolist()


def fracture(pixels: Picture, rng: Generator) -> tuple[Picture, Picture]:
    """Cracks from side to side, and how much light each piece between them and the busbars has lost."""
    cracks = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(rng.choice([1, 1, 2, 2, 3, 5])):
        through = rng.uniform(15, SIDE - 15, 2)
        heading = rng.choice([rng.normal(0, 0.2), rng.choice([-1, 1]) * np.pi / 4, rng.uniform(0, np.pi)])
        back, forth = (faults.crack_path(rng, through, heading + turn, 400) for turn in (np.pi, 0))
        points = np.vstack([back[::-1], forth])
        cv2.polylines(cracks, [(points * 16).astype(np.int32)], False, 255, 1, cv2.LINE_AA, 4)
    whole = (cracks < 40).astype(np.uint8)
    if rng.random() < 0.8:
        whole[_busbar_rows(pixels)] = 0
    count, pieces, figures, _ = cv2.connectedComponentsWithStats(whole, connectivity=4)
    areas = figures[:, cv2.CC_STAT_AREA]
    cracked = np.bincount(pieces[cv2.dilate(cracks, np.ones((3, 3), np.uint8)) > 40], minlength=count) > 12
    loss, room = np.zeros(count, np.float32), rng.choice([0.08, 0.2, 0.4, 0.65]) * SIDE**2
    for piece in rng.permutation(np.arange(1, count)):
        if cracked[piece] and _SMALLEST_PIECE < areas[piece] < room and rng.random() < 0.6:
            loss[piece] = rng.uniform(0.75, 1) if rng.random() < 0.65 else rng.uniform(0.08, 0.45)
            room -= areas[piece]
    lost = np.asarray(cv2.dilate(loss[pieces.astype(np.intp)], np.ones((3, 3), np.uint8)), np.float32)
    if rng.random() < 0.3:  # Some fingers still bridge the crack.
        streaks = cv2.GaussianBlur(rng.exponential(0.12, (1, SIDE)).astype(np.float32), (0, 0), 1.2)
        lost *= 1 - np.clip(streaks, 0, 1).astype(np.float32)
    return faults.thin_line(cracks, rng), np.asarray(cv2.GaussianBlur(lost, (0, 0), 1.3), np.float32)


def sliver(rng: Generator) -> Picture:
    """A narrow wedge that has split off along a side: 1 inside it, 0 elsewhere."""
    left, length = rng.uniform(-40, 200), rng.uniform(70, 280)
    outline = np.array([[left, -5], [left + rng.random() * length, rng.uniform(18, 40)], [left + length, -5]])
    layer = np.zeros((SIDE, SIDE), np.uint8)
    cv2.fillPoly(layer, [outline.astype(np.int32)], 255)
    return np.ascontiguousarray(np.rot90(faults.blurred(layer, 1.3), int(rng.choice([0, 0, 1, 2, 2, 3]))))


def black_core(rng: Generator) -> Picture:
    """A dark blot with a soft rim: 1 in its middle, 0 outside."""
    (x, y), (width, height) = rng.uniform(60, SIDE - 60, 2).tolist(), rng.uniform(18, 95, 2).tolist()
    distance = np.hypot((_X - x) / width, (_Y - y) / height) + 0.1 * faults.unevenness(rng, 8)
    return np.asarray(np.clip(0.5 + (1 - distance) * rng.uniform(1.5, 6), 0, 1), np.float32)


def dark_edge(rng: Generator) -> Picture:
    """A band along one or two sides that fades inwards: 1 at the rim, 0 inside."""
    width = rng.uniform(20, 52) * (1 + rng.uniform(0, 0.2) * faults.unevenness(rng, 5))
    sides = [_X, SIDE - 1 - _X] if rng.random() < 0.6 else [_Y, SIDE - 1 - _Y]
    distance = np.minimum(*sides) if rng.random() < 0.45 else sides[rng.integers(2)]
    return np.asarray(np.clip(0.5 + (1 - distance / width) * rng.uniform(0.8, 1.8), 0, 1), np.float32)


def dim_side(rng: Generator) -> Picture:
    """Light that falls away over much of the cell, as with a failed busbar. It is no region."""
    distance = (_Y, SIDE - _Y, _X, SIDE - _X)[rng.choice([0, 0, 1, 1, 2, 3])]
    return np.asarray(np.clip(1 - distance / rng.uniform(130, 300), 0, 1), np.float32)
