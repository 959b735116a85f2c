"""One module as an EL photo shows it.

From what a photo shows of a module to the state of its cells, and on to its curve.

How dark each cell is within itself, and beside the others, free of exposure and of the camera's gamma.

All cells of a string carry the same current. So where part of a cell is cut off, the rest shines brighter
and the cell's mean stays; but a cell that is dark all over is shunted, and still carries the current.
The first fault costs current, the second only that cell's voltage.
"""

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pvscope.errors import CannotJudgeError, InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.calibration import DamageResponse
from pvscope_power.circuit import CellStates, Circuit, Floats, IvCurve, Wiring, build_wiring
from pvscope_power.datasheet import module_parameters

CELL_LABELS = ("defective", "crack", "cell_breakage", "dark_area", "hot_spot", "other")
_LEAST_CELL_PX = 8


@dataclass(frozen=True)
class ModulePicture:
    rows: int
    cols: int
    light: NDArray[np.float32]
    """The rectified module on any scale, with the same whole number of pixels for each cell."""
    probabilities: NDArray[Any]
    """Rows by columns by VERDICTS, from the cell model."""

    def __post_init__(self) -> None:
        counts = (self.rows, self.cols)
        if self.light.ndim != 2 or any(
            count < 1 or side % count or side < _LEAST_CELL_PX * count
            for side, count in zip(self.light.shape, counts, strict=True)
        ):
            raise InputError(
                f"A light map of the shape {self.light.shape} does not divide into {self.rows}x{self.cols} "
                f"cells of {_LEAST_CELL_PX} pixels or more. Send the light map of this module."
            )
        within = (self.probabilities >= 0) & (self.probabilities <= 1)
        if self.probabilities.shape != (*counts, len(CELL_LABELS)) or not within.all():
            raise InputError("The cells' verdicts are no probabilities. Give each cell six, from 0 to 1.")
        if not np.isfinite(self.light).all() or self.light.min() < 0:
            raise InputError("The light map holds negative or missing values. Replace them with grey levels.")
        if self.light.min() == self.light.max():
            raise CannotJudgeError(
                "The module is one even grey, and shows no cells. Check the current and the exposure."
            )

    @property
    def half_cut(self) -> bool:
        height, width = self.light.shape[0] // self.rows, self.light.shape[1] // self.cols
        return max(height, width) > 1.5 * min(height, width)


_EDGE_WIDTH = 0.2
# Shares of a working cell's light. They are set by rule: the measured modules have too few dark cells.
_SHORTED, _LIT, _SURELY_SOUND = 0.08, 0.3, 0.55
_UNLIT_STRING = 0.35
# Busbars and cut corners take up to this share of a cell.
_USUAL_PATTERN = 0.12
_DOUBT_WEIGHT = 0.5


class Evidence:
    """One photo, measured once. Any response can then be tried on it at little cost."""

    def __init__(self, picture: ModulePicture, module_type: ModuleType) -> None:
        half_cut = picture.half_cut if module_type.half_cut is None else module_type.half_cut
        self.module = module_parameters(module_type)
        self.wiring = build_wiring(picture.rows, picture.cols, half_cut, module_type.bypass_diodes)
        self.circuit = Circuit(self.module, self.wiring)
        darkness = measure_darkness(picture)
        self._levels = darkness.levels
        self._verdicts = dict(zip(CELL_LABELS, np.moveaxis(picture.probabilities, -1, 0), strict=True))
        shorted, self._open = _unlit_strings(darkness.glow, self.wiring)
        unlit = shorted | self._open
        self._lit = np.where(unlit, 0, np.interp(darkness.glow, (_SHORTED, _LIT), (0, 1)))
        self.unlit_string_share = float(unlit.mean())
        self.unlit_cells = int((self._lit < 0.5).sum())
        dim = self._lit * np.interp(darkness.glow, (_LIT, _SURELY_SOUND), (1, 0))
        self.dim_doubt = _DOUBT_WEIGHT * float(dim.mean())
        self.pattern_doubt = _DOUBT_WEIGHT * max(0.0, darkness.shared - _USUAL_PATTERN)

    def cells(self, response: DamageResponse) -> CellStates:
        dark = self._levels @ np.clip(0.5 + (response.dark_level - LEVELS) / _EDGE_WIDTH, 0, 1)
        # The grain of multicrystalline cells is dark too, and the cell model knows it from damage.
        dark *= self._verdicts["defective"] * self._lit
        flaws = (
            response.crack_resistance * self._verdicts["crack"]
            + response.breakage_resistance * self._verdicts["cell_breakage"]
        )
        return CellStates(
            active=np.where(self._open, 0, 1 - np.minimum(response.isolated_share * dark, 1)),
            voltage=np.where(self._open, 1, self._lit),
            resistance=response.dark_resistance * dark + flaws * self._lit,
        )

    def curve(self, response: DamageResponse) -> IvCurve:
        curve = self.circuit.curve(self.cells(response))
        voltages = curve.voltages_v
        return replace(curve, voltages_v=np.where(voltages > 0, voltages * response.sound_power, voltages))


def _unlit_strings(glow: Floats, wiring: Wiring) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The cells of shorted substrings, and those of open halves: a short would darken both halves."""
    unlit, shorted = np.zeros(glow.shape, bool), np.zeros(glow.shape, bool)
    for number in range(wiring.substrings):
        substring = wiring.substring == number
        for half in range(wiring.halves):
            string = substring & (wiring.half == half)
            unlit[string] = wiring.substrings > 1 and np.quantile(glow[string], 0.8) < _UNLIT_STRING
        shorted[substring] = unlit[substring].all()
    return shorted, unlit & ~shorted


_STEPS = 20
LEVELS = (np.arange(_STEPS) + 0.5) / _STEPS
_SIDE, _RIM = 32, 2
# Two of three substrings can be dark, so the median cell will not do as the working one.
_WORKING_QUANTILE = 0.8
_BLACK_QUANTILE = 0.0005
# A module with no true black must not be stretched without end. Shares of a working cell's level.
_LIGHTEST_BLACK, _LIGHTEST_GLOW = 0.5, 0.6
_LINEAR_BLACK = 0.06
_MIN_GLOW_FOR_PATTERN, _SLIVER, _LEAST_MEAN = 0.35, 0.85, 0.6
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
    pattern = _shared_pattern(light[glow > _MIN_GLOW_FOR_PATTERN])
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
