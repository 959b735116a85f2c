"""How dark each cell is within itself, and beside the others, free of exposure and of the camera's gamma.

All cells of a string carry the same current. So where part of a cell is cut off, the rest shines brighter
and the cell's mean stays; but a cell that is dark all over is shunted, and still carries the current.
The first fault costs current, the second only that cell's voltage.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from pvscope_power.module_picture import ModulePicture
from pvscope_power.results import Floats

_STEPS = 20
LEVELS = (np.arange(_STEPS) + 0.5) / _STEPS
_SIDE, _RIM = 32, 2
# Two of three substrings can be dark, so the median cell will not do as the working one.
_WORKING_QUANTILE = 0.8
_BLACK_QUANTILE = 0.0005
# A module with no true black must not be stretched without end. Shares of a working cell's level.
_LIGHTEST_BLACK, _LIGHTEST_GLOW = 0.5, 0.6
_LINEAR_BLACK = 0.06
_LIT, _SLIVER, _LEAST_MEAN = 0.35, 0.85, 0.6
_LEAST_FOR_PATTERN = 3
_TINY = 1e-3


@dataclass(frozen=True)
class Darkness:
    levels: Floats
    """Rows by columns by LEVELS: the share of the cell's area at each share of its own mean light."""
    glow: Floats
    """Rows by columns: the light of the cell's bright parts, from 0 at black to 1 in a working cell."""
    shared: float
    """The share of a cell's area that is dark in most cells, and so is taken for their design."""


def measure_darkness(picture: ModulePicture) -> Darkness:
    shape = (picture.rows, picture.cols)
    size = (picture.cols * _SIDE, picture.rows * _SIDE)
    small = cv2.resize(picture.light / picture.light.max(), size, interpolation=cv2.INTER_AREA)
    cells = small.reshape(picture.rows, _SIDE, picture.cols, _SIDE).swapaxes(1, 2)
    pixels = cells[..., 1:-1, 1:-1].reshape(picture.rows * picture.cols, -1).astype(np.float64)
    ordered = np.sort(pixels, axis=1)
    middle, bright = (ordered[:, int(share * pixels.shape[1])] for share in (0.5, 0.95))
    darkest = float(np.quantile(small, _BLACK_QUANTILE))

    working_bright = max(float(np.quantile(bright, _WORKING_QUANTILE)), 0.25 * bright.max(), _TINY)
    floor = min(darkest, _LIGHTEST_GLOW * working_bright)
    # A sliver as bright as a working cell shows that the rest is broken off, and not shunted.
    peak = cells[..., _RIM:-_RIM, _RIM:-_RIM].max(axis=(2, 3)).ravel()
    bright = np.where(peak > _SLIVER * working_bright, np.maximum(bright, _SLIVER * working_bright), bright)
    glow = (bright - floor) / (working_bright - floor)

    working = max(float(np.quantile(middle, _WORKING_QUANTILE)), 0.25 * working_bright)
    light = _linear(pixels / working, darkest / working)
    pattern = _shared_pattern(light[glow > _LIT])
    open_area = pattern > 0.5
    light = light[:, open_area] / pattern[open_area]
    # Where a camera clips the bright rest of a broken cell, its mean comes out too low.
    least = _LEAST_MEAN * np.minimum(_linear(bright / working, darkest / working), 1)
    levels = _histograms(light / np.maximum(light.mean(axis=1), least)[:, None])
    return Darkness(levels.reshape(*shape, _STEPS), glow.reshape(shape), 1 - float(open_area.mean()))


def _linear(levels: Floats, darkest: float) -> Floats:
    """Undoes an unknown tone curve: by the power that takes the darkest spot to a linear camera's black."""
    black = min(max(darkest, _TINY), _LIGHTEST_BLACK)
    gamma = max(1.0, np.log(_LINEAR_BLACK) / np.log(black))
    return np.maximum(levels**gamma - black**gamma, 0) + _TINY


def _shared_pattern(lit: Floats) -> Floats:
    """Busbars, gaps and cut corners: what nearly half of the cells or more have in the same place."""
    if len(lit) < _LEAST_FOR_PATTERN:
        return np.ones(lit.shape[1])
    pattern = np.sort(lit / lit.mean(axis=1, keepdims=True), axis=0)[int(0.4 * len(lit))]
    return pattern / np.median(pattern)


def _histograms(light: Floats) -> Floats:
    """What is brighter than the cell's mean is left out."""
    steps = np.minimum(light * _STEPS, _STEPS).astype(np.intp) + (_STEPS + 1) * np.arange(len(light))[:, None]
    counts = np.bincount(steps.ravel(), minlength=(_STEPS + 1) * len(light)).reshape(len(light), -1)
    return counts[:, :_STEPS] / light.shape[1]
