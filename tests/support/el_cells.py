"""Single cells for tests: simulated ones, and ELPV's."""

import csv
from importlib.resources import files

import cv2
import numpy as np


def read_table(path):
    with path.open(newline="") as table:
        return list(csv.DictReader(table))


def elpv_cell(name):
    return cv2.imread(str(files("elpv_dataset") / "data" / "images" / name), cv2.IMREAD_GRAYSCALE)


def drawn_cell(seed=0, busbars=4):
    """A healthy mono cell, with cut corners, a dark gap and sensor noise."""
    y, x = np.mgrid[:240, :240]
    across, down = np.minimum(x, 239 - x), np.minimum(y, 239 - y)
    cell = np.where((np.minimum(across, down) < 3) | (across + down < 20), 30.0, 170.0)
    for row in ((np.arange(busbars) + 0.5) * 240 / busbars).astype(int):
        cell[row - 1 : row + 1] *= 0.6
    noise = np.random.default_rng(seed).normal(0, 2, cell.shape)
    return (cv2.GaussianBlur(cell, (0, 0), 1.2) + noise).astype(np.uint8)


def cracked(cell):
    line = cv2.line(np.zeros(cell.shape, np.float32), (15, 10), (200, 150), 1.0, 2)
    return (cell * (1 - 0.4 * cv2.GaussianBlur(line, (0, 0), 1))).astype(np.uint8)


def unlit_cell(level, seed=0):
    return np.random.default_rng(seed).normal(level, 2, (240, 240)).clip(0).astype(np.uint8)


def broken_corner(cell):
    """The top right corner, an eighth of the cell, gives no light."""
    piece = cv2.fillPoly(np.zeros(cell.shape, np.float32), [np.array([[80, 0], [240, 0], [240, 90]])], 1.0)
    return (cell - (cell - 25.0) * cv2.GaussianBlur(piece, (0, 0), 1)).astype(np.uint8)
