"""Measures an EL photo of a module, and turns the measurements into the electrical state of its cells.

All cells of a string carry the same current. If part of a cell is disconnected, the rest shines brighter and
the cell's mean stays the same: that fault limits the current. A cell that is dark all over is shunted and
still carries the current, so it costs only its own voltage. The two are therefore measured separately, as
darkness within each cell and as each cell's brightness against the others. Both measures are independent of
exposure and of the camera's gamma.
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
_MIN_CELL_PX = 8

_EDGE_WIDTH = 0.2  # of the soft threshold between dark and lit, as a share of the cell's mean light
# Brightness thresholds, where a healthy cell is 1. They are not fitted, as few measured cells are dark.
_SHORTED, _LIT, _HEALTHY = 0.08, 0.3, 0.55
_UNLIT_STRING = 0.35  # a string of cells is unlit if 80 % of them are dimmer than this
_MAX_PATTERN_SHARE = 0.12  # busbars and cut corners cover up to this share of a cell
_DOUBT_WEIGHT = 0.5  # the share of a dim or ambiguous area that the interval's lower end counts as lost

_BINS = 20
_LEVELS = (np.arange(_BINS) + 0.5) / _BINS  # bin centres of a cell's histogram
_SIDE, _RIM = 32, 2  # pixels: a resampled cell's side, and the rim ignored in finding its peak
# The quantile of cells that counts as healthy. The median fails if two of three substrings are dark.
_HEALTHY_QUANTILE = 0.8
_BLACK_QUANTILE = 0.0005
# Limits on the black level, as shares of a healthy cell, for photos that contain no true black.
_MAX_BLACK, _MAX_BRIGHTNESS_FLOOR = 0.5, 0.6
_LINEAR_BLACK = 0.06  # the black level that a linear camera would record, on the same scale
_SLIVER = 0.85  # a spot with this share of a healthy cell's brightness is a connected fragment
_MIN_MEAN = 0.6  # the floor of a cell's mean light, as a share of its bright parts
_PATTERN_MIN_CELLS, _PATTERN_MIN_BRIGHTNESS = 3, 0.35  # the lit cells needed to find their common pattern
_EPSILON = 1e-3


@dataclass(frozen=True)
class ModulePicture:
    """One module's rectified EL image, with the cell model's verdicts."""

    rows: int
    cols: int
    light: NDArray[np.float32]  # (height, width) on any scale, with a whole number of pixels for each cell
    probabilities: NDArray[Any]  # (rows, cols, 6), in the order of CELL_LABELS

    def __post_init__(self) -> None:
        counts = (self.rows, self.cols)
        if self.light.ndim != 2 or any(
            count < 1 or side % count or side < _MIN_CELL_PX * count
            for side, count in zip(self.light.shape, counts, strict=True)
        ):
            raise InputError(
                f"A light map of the shape {self.light.shape} does not divide into {self.rows}x{self.cols} "
                f"cells of {_MIN_CELL_PX} pixels or more. Send the light map of this module."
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


class Evidence:
    """The measurements of one photo. They are taken once, so that a fit can try many responses cheaply."""

    def __init__(self, picture: ModulePicture, module_type: ModuleType) -> None:
        half_cut = picture.half_cut if module_type.half_cut is None else module_type.half_cut
        self.module = module_parameters(module_type)
        self.wiring = build_wiring(picture.rows, picture.cols, half_cut, module_type.bypass_diodes)
        self.circuit = Circuit(self.module, self.wiring)
        darkness = _measure_darkness(picture)
        self._histograms = darkness.histograms
        self._verdicts = dict(zip(CELL_LABELS, np.moveaxis(picture.probabilities, -1, 0), strict=True))
        shorted, self._open = _unlit_strings(darkness.brightness, self.wiring)
        unlit = shorted | self._open
        self._lit = np.where(unlit, 0, np.interp(darkness.brightness, (_SHORTED, _LIT), (0, 1)))
        self.unlit_string_share = float(unlit.mean())
        self.unlit_cells = int((self._lit < 0.5).sum())
        dim = self._lit * np.interp(darkness.brightness, (_LIT, _HEALTHY), (1, 0))
        # Shares of power that may be lost too: to dim cells, and to dark areas that most cells have.
        self.dim_doubt = _DOUBT_WEIGHT * float(dim.mean())
        self.pattern_doubt = _DOUBT_WEIGHT * max(0.0, darkness.shared - _MAX_PATTERN_SHARE)

    def cells(self, response: DamageResponse) -> CellStates:
        """Return the state of each cell under a calibration's response."""
        dark = self._histograms @ np.clip(0.5 + (response.dark_level - _LEVELS) / _EDGE_WIDTH, 0, 1)
        # Multicrystalline grain is dark too, so count darkness only where the cell model sees a defect.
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
        """Return the module's I-V curve, scaled so that an undamaged one gives `response.sound_power`."""
        curve = self.circuit.curve(self.cells(response))
        voltages = curve.voltages_v
        return replace(curve, voltages_v=np.where(voltages > 0, voltages * response.sound_power, voltages))


def _unlit_strings(brightness: Floats, wiring: Wiring) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return (rows, cols) masks of shorted substrings and of open halves. A short darkens both halves."""
    unlit, shorted = np.zeros(brightness.shape, bool), np.zeros(brightness.shape, bool)
    for number in range(wiring.substrings):
        substring = wiring.substring == number
        for half in range(wiring.halves):
            string = substring & (wiring.half == half)
            unlit[string] = wiring.substrings > 1 and np.quantile(brightness[string], 0.8) < _UNLIT_STRING
        shorted[substring] = unlit[substring].all()
    return shorted, unlit & ~shorted


@dataclass(frozen=True)
class _Darkness:
    histograms: Floats  # (rows, cols, bins): the share of each cell's area at each level of its mean light
    brightness: Floats  # (rows, cols): the light of each cell's bright parts, from 0 (black) to 1 (healthy)
    shared: float  # the share of a cell's area that is dark in most cells, and so is taken as their design


def _measure_darkness(picture: ModulePicture) -> _Darkness:
    """Measure each cell's brightness against a healthy cell, and its histogram against its own mean."""
    shape = (picture.rows, picture.cols)
    size = (picture.cols * _SIDE, picture.rows * _SIDE)
    small = cv2.resize(picture.light / picture.light.max(), size, interpolation=cv2.INTER_AREA)
    cells = small.reshape(picture.rows, _SIDE, picture.cols, _SIDE).swapaxes(1, 2)
    pixels = cells[..., 1:-1, 1:-1].reshape(picture.rows * picture.cols, -1).astype(np.float64)
    ordered = np.sort(pixels, axis=1)
    medians, bright = (ordered[:, int(share * pixels.shape[1])] for share in (0.5, 0.95))
    darkest = float(np.quantile(small, _BLACK_QUANTILE))

    healthy_peak = max(float(np.quantile(bright, _HEALTHY_QUANTILE)), 0.25 * bright.max(), _EPSILON)
    floor = min(darkest, _MAX_BRIGHTNESS_FLOOR * healthy_peak)
    # A sliver as bright as a healthy cell shows that the rest is broken off, not shunted.
    peak = cells[..., _RIM:-_RIM, _RIM:-_RIM].max(axis=(2, 3)).ravel()
    bright = np.where(peak > _SLIVER * healthy_peak, np.maximum(bright, _SLIVER * healthy_peak), bright)
    brightness = (bright - floor) / (healthy_peak - floor)

    healthy = max(float(np.quantile(medians, _HEALTHY_QUANTILE)), 0.25 * healthy_peak)
    light = _linearise(pixels / healthy, darkest / healthy)
    pattern = _shared_pattern(light[brightness > _PATTERN_MIN_BRIGHTNESS])
    open_area = pattern > 0.5
    light = light[:, open_area] / pattern[open_area]
    # If the camera clips the bright remainder of a broken cell, its mean is too low, so set a floor.
    min_mean = _MIN_MEAN * np.minimum(_linearise(bright / healthy, darkest / healthy), 1)
    histograms = _histograms(light / np.maximum(light.mean(axis=1), min_mean)[:, None])
    return _Darkness(
        histograms.reshape(*shape, _BINS), brightness.reshape(shape), 1 - float(open_area.mean())
    )


def _linearise(levels: Floats, darkest: float) -> Floats:
    """Undo an unknown tone curve, with the gamma that maps the darkest spot to a linear camera's black."""
    black = min(max(darkest, _EPSILON), _MAX_BLACK)
    gamma = max(1.0, np.log(_LINEAR_BLACK) / np.log(black))
    return np.maximum(levels**gamma - black**gamma, 0) + _EPSILON


def _shared_pattern(lit: Floats) -> Floats:
    """Return the (pixels,) pattern of busbars, gaps and corners, which 40 % or more of the cells share."""
    if len(lit) < _PATTERN_MIN_CELLS:
        return np.ones(lit.shape[1])
    pattern = np.sort(lit / lit.mean(axis=1, keepdims=True), axis=0)[int(0.4 * len(lit))]
    return pattern / np.median(pattern)


def _histograms(light: Floats) -> Floats:
    """Return (cells, bins) area shares from (cells, pixels). Pixels above their cell's mean are left out."""
    bins = np.minimum(light * _BINS, _BINS).astype(np.intp) + (_BINS + 1) * np.arange(len(light))[:, None]
    counts = np.bincount(bins.ravel(), minlength=(_BINS + 1) * len(light)).reshape(len(light), -1)
    return counts[:, :_BINS] / light.shape[1]
