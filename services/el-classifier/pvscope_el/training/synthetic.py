"""Draws synthetic faults, and harmless features that resemble them, for augmentation.

Each function returns (SIDE, SIDE) layers, from 0 where the cell is untouched to 1 where it is darkest, unless
it says otherwise. Busbars are horizontal.
"""

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pvscope_el.preprocessing import Array32

SIDE = 300  # in pixels, the size at which cells are augmented

_Y, _X = np.mgrid[:SIDE, :SIDE].astype(np.float32)
_MIN_PIECE_PIXELS = 250


def crack(rng: Generator, shortest: float) -> Array32:
    """Draw one to three thin cracks, from about `shortest` pixels long."""
    layer = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        start = rng.uniform(10, SIDE - 10, 2)
        if rng.random() < 0.6:
            start[rng.choice([0, 0, 1])] = rng.choice([4, SIDE - 4])
        inwards = rng.uniform(70, SIDE - 70, 2) - start
        length = shortest * (SIDE / shortest) ** rng.random()
        points = _crack_path(rng, start, np.arctan2(inwards[1], inwards[0]), length)
        cv2.polylines(layer, [(points * 16).astype(np.int32)], False, 255, 1, cv2.LINE_AA, 4)
    return _thin_line(layer, rng)


def crack_along_busbars(rng: Generator) -> tuple[Array32, Array32]:
    """Draw a crack across the fingers, and the shade beyond it, which less current reaches."""
    start = np.array([rng.uniform(-10, 120), rng.uniform(15, SIDE - 15)])
    points = _crack_path(rng, start, rng.choice([-1, 1]) * rng.uniform(0.06, 0.45), rng.uniform(150, 330))
    points[:, 1] = points[:, 1].clip(-5, SIDE + 5)
    line, shade = np.zeros((2, SIDE, SIDE), np.uint8)
    cv2.polylines(line, [(points * 16).astype(np.int32)], False, 255, 1, cv2.LINE_AA, 4)
    beyond = np.clip(points[:, 1].mean() + rng.choice([-1, 1]) * rng.uniform(15, 50), 0, SIDE)
    outline = np.vstack([points, [points[-1, 0], beyond], [points[0, 0], beyond]])
    cv2.fillPoly(shade, [outline.astype(np.int32)], 255)
    fading = np.clip(np.abs(_Y - np.float32(beyond)) / 25, 0, 1)
    return _thin_line(line, rng), _blurred(shade, 1.2) * fading


def broken_part(rng: Generator) -> Array32:
    """Draw a corner, or a piece of an edge, that is cut off."""
    if rng.random() < 0.5:
        start, end = np.array([0, rng.uniform(50, 130)]), np.array([rng.uniform(60, 150), 0])
        anchor = np.array([-20.0, -20.0])
    else:
        left = rng.uniform(0, 170)
        start, end = np.array([left, 0]), np.array([left + rng.uniform(60, 200), 0])
        anchor = (start + end) / 2 + [rng.uniform(-50, 50), rng.uniform(30, 70)]
    edge = np.linspace(start, end, 6) + rng.normal(0, 3, (6, 2))
    layer = np.zeros((SIDE, SIDE), np.uint8)
    cv2.fillPoly(layer, [np.vstack([edge, anchor]).astype(np.int32)], 255)
    return np.ascontiguousarray(np.rot90(_blurred(layer, 1.2), int(rng.integers(4))))


def shunt(rng: Generator) -> Array32:
    """Draw the small, soft, dark dot that ELPV's labels call a hot spot."""
    x, y = rng.uniform(12, SIDE - 12, 2)
    distance = np.hypot(_X - x, _Y - y) / rng.uniform(3, 7)
    return np.asarray(np.exp(-(distance ** rng.uniform(1.2, 2))), dtype=np.float32)


def busbars(rng: Generator) -> Array32:
    """Draw evenly spaced lines across the cell, some with solder pads."""
    count = int(rng.choice([2, 4, 5, 6, 9, 10, 12]))
    layer = np.zeros((SIDE, SIDE), np.uint8)
    thickness = int(rng.integers(1, 3 if count > 6 else 5))
    pads = int(rng.choice([0, 0, 4, 6, 8]))
    for y in ((np.arange(count) + 0.5) * SIDE / count).astype(int):
        layer[y : y + thickness] = 255
        for x in ((np.arange(pads) + 0.5) * SIDE / max(pads, 1)).astype(int):
            layer[y - 1 : y + thickness + 1, x - 6 : x + 6] = 255
    return _blurred(layer, 1.0)


def gap(rng: Generator) -> Array32:
    """Draw the dark gap round a cell, with the evenly cut corners of a mono wafer."""
    across, down = np.minimum(_X, SIDE - 1 - _X), np.minimum(_Y, SIDE - 1 - _Y)
    corners = (across + down - rng.uniform(0, 52)) / np.sqrt(2)
    if rng.random() < 0.3:  # cut from a round ingot
        corners = rng.uniform(172, 200) - np.hypot(_X - SIDE / 2, _Y - SIDE / 2)
    elif rng.random() < 0.2:  # a half-cut cell keeps two of the four
        corners = (_X + down - rng.uniform(8, 36)) / np.sqrt(2)
    depth = np.minimum(np.minimum(across - rng.uniform(0, 8), down - rng.uniform(0, 6)), corners)
    if rng.random() < 0.2:  # the solder pads of a back-contact cell
        pads = np.minimum(np.abs(down - rng.uniform(50, 75)), SIDE / 2 - down)
        depth = np.minimum(depth, np.hypot(across - 4, 0.7 * pads) - rng.uniform(7, 14))
    return np.asarray(np.clip(0.5 - depth / 3, 0, 1), dtype=np.float32)


def unlit(rng: Generator) -> Array32:
    """Return the brightness of a dead cell: noise and glow, perhaps with a strip of each lit neighbour."""
    rim = np.zeros((SIDE, SIDE), np.uint8)
    for turns in range(4):
        np.rot90(rim, turns)[: rng.choice([0, 0, 2, 4, 7])] = 255
    glow = rng.exponential(0.4) * _blurred(rim, rng.uniform(1, 9)) + rng.exponential(0.02) * smooth_noise(
        rng, 2
    )
    return np.asarray(1 + glow + rng.normal(0, 0.04, rim.shape), dtype=np.float32)


def smooth_noise(rng: Generator, knots: int) -> Array32:
    """Return a smooth random field with a standard deviation of about 1, for vignetting and glow."""
    coarse = rng.normal(size=(knots, knots)).astype(np.float32)
    return np.asarray(cv2.resize(coarse, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC), dtype=np.float32)


def fracture(pixels: Array32, rng: Generator) -> tuple[Array32, Array32]:
    """Draw cracks from side to side, and the light lost by each piece between them and the busbars."""
    cracks = np.zeros((SIDE, SIDE), np.uint8)
    for _ in range(rng.choice([1, 1, 2, 2, 3, 5])):
        through = rng.uniform(15, SIDE - 15, 2)
        heading = rng.choice([rng.normal(0, 0.2), rng.choice([-1, 1]) * np.pi / 4, rng.uniform(0, np.pi)])
        back, forth = (_crack_path(rng, through, heading + turn, 400) for turn in (np.pi, 0))
        points = np.vstack([back[::-1], forth])
        cv2.polylines(cracks, [(points * 16).astype(np.int32)], False, 255, 1, cv2.LINE_AA, 4)
    whole = (cracks < 40).astype(np.uint8)
    if rng.random() < 0.8:
        whole[_busbar_rows(pixels)] = 0
    count, pieces, stats, _ = cv2.connectedComponentsWithStats(whole, connectivity=4)
    areas = stats[:, cv2.CC_STAT_AREA]
    cracked = np.bincount(pieces[cv2.dilate(cracks, np.ones((3, 3), np.uint8)) > 40], minlength=count) > 12
    loss, room = np.zeros(count, np.float32), rng.choice([0.08, 0.2, 0.4, 0.65]) * SIDE**2
    for piece in rng.permutation(np.arange(1, count)):
        if cracked[piece] and _MIN_PIECE_PIXELS < areas[piece] < room and rng.random() < 0.6:
            loss[piece] = rng.uniform(0.75, 1) if rng.random() < 0.65 else rng.uniform(0.08, 0.45)
            room -= areas[piece]
    lost = np.asarray(cv2.dilate(loss[pieces.astype(np.intp)], np.ones((3, 3), np.uint8)), np.float32)
    if rng.random() < 0.3:  # Some fingers still bridge the crack.
        streaks = cv2.GaussianBlur(rng.exponential(0.12, (1, SIDE)).astype(np.float32), (0, 0), 1.2)
        lost *= 1 - np.clip(streaks, 0, 1).astype(np.float32)
    return _thin_line(cracks, rng), np.asarray(cv2.GaussianBlur(lost, (0, 0), 1.3), np.float32)


def sliver(rng: Generator) -> Array32:
    """Draw a narrow wedge that has split off along a side."""
    left, length = rng.uniform(-40, 200), rng.uniform(70, 280)
    outline = np.array([[left, -5], [left + rng.random() * length, rng.uniform(18, 40)], [left + length, -5]])
    layer = np.zeros((SIDE, SIDE), np.uint8)
    cv2.fillPoly(layer, [outline.astype(np.int32)], 255)
    return np.ascontiguousarray(np.rot90(_blurred(layer, 1.3), int(rng.choice([0, 0, 1, 2, 2, 3]))))


def black_core(rng: Generator) -> Array32:
    """Draw a dark blot with a soft rim."""
    (x, y), (width, height) = rng.uniform(60, SIDE - 60, 2).tolist(), rng.uniform(18, 95, 2).tolist()
    distance = np.hypot((_X - x) / width, (_Y - y) / height) + 0.1 * smooth_noise(rng, 8)
    return np.asarray(np.clip(0.5 + (1 - distance) * rng.uniform(1.5, 6), 0, 1), np.float32)


def dark_edge(rng: Generator) -> Array32:
    """Draw a band along one or two sides that fades inwards."""
    width = rng.uniform(20, 52) * (1 + rng.uniform(0, 0.2) * smooth_noise(rng, 5))
    sides = [_X, SIDE - 1 - _X] if rng.random() < 0.6 else [_Y, SIDE - 1 - _Y]
    distance = np.minimum(*sides) if rng.random() < 0.45 else sides[rng.integers(2)]
    return np.asarray(np.clip(0.5 + (1 - distance / width) * rng.uniform(0.8, 1.8), 0, 1), np.float32)


def dim_side(rng: Generator) -> Array32:
    """Draw a fade over much of the cell, as from a failed busbar. It must not be learnt as a region."""
    distance = (_Y, SIDE - _Y, _X, SIDE - _X)[rng.choice([0, 0, 1, 1, 2, 3])]
    return np.asarray(np.clip(1 - distance / rng.uniform(130, 300), 0, 1), np.float32)


def _blurred(layer: NDArray[np.uint8], sigma: float) -> Array32:
    return np.asarray(cv2.GaussianBlur(layer.astype(np.float32) / 255, (0, 0), sigma), dtype=np.float32)


def _crack_path(
    rng: Generator, start: NDArray[np.float64], heading: float, length: float
) -> NDArray[np.float64]:
    """Return (n, 2) points of a crack: straight as in a mono cell, or wandering as in a poly cell."""
    steps = max(3, int(length / 6))
    wander = rng.choice([0.01, 0.06, 0.14])
    headings = heading + np.cumsum(rng.normal(0, wander, steps)) + rng.normal(0, 1.5 * wander, steps)
    points: NDArray[np.float64] = start + 6 * np.cumsum(np.c_[np.cos(headings), np.sin(headings)], axis=0)
    return points


def _thin_line(layer: NDArray[np.uint8], rng: Generator) -> Array32:
    line = _blurred(layer, rng.uniform(0.7, 1.5))
    return line / np.float32(max(line.max(), 1e-3))


def _busbar_rows(pixels: Array32) -> list[int]:
    profile = pixels[:, 40:-40].mean(axis=1, keepdims=True)
    dip = (cv2.morphologyEx(profile, cv2.MORPH_BLACKHAT, np.ones((21, 1), np.uint8)))[20:-20, 0]
    return (20 + np.flatnonzero(dip > 0.6 * dip.max())).tolist()
