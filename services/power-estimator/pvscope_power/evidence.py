"""From what a photo shows of a module to the state of its cells, and on to its curve."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pvscope.plant.module_types import ModuleType
from pvscope_power.calibration import Response
from pvscope_power.circuit import Cells, Circuit
from pvscope_power.darkness import LEVELS, measure_darkness
from pvscope_power.datasheet import sound_module
from pvscope_power.module_picture import VERDICTS, ModulePicture
from pvscope_power.results import Curve, Floats
from pvscope_power.wiring import Wiring, wire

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
        self.module = sound_module(module_type)
        self.wiring = wire(picture.rows, picture.cols, half_cut, module_type.bypass_diodes)
        self.circuit = Circuit(self.module, self.wiring)
        darkness = measure_darkness(picture)
        self._levels = darkness.levels
        self._verdicts = dict(zip(VERDICTS, np.moveaxis(picture.probabilities, -1, 0), strict=True))
        shorted, self._open = _unlit_strings(darkness.glow, self.wiring)
        unlit = shorted | self._open
        self._lit = np.where(unlit, 0, np.interp(darkness.glow, (_SHORTED, _LIT), (0, 1)))
        self.unlit_string_share = float(unlit.mean())
        self.unlit_cells = int((self._lit < 0.5).sum())
        dim = self._lit * np.interp(darkness.glow, (_LIT, _SURELY_SOUND), (1, 0))
        self.dim_doubt = _DOUBT_WEIGHT * float(dim.mean())
        self.pattern_doubt = _DOUBT_WEIGHT * max(0.0, darkness.shared - _USUAL_PATTERN)

    def cells(self, response: Response) -> Cells:
        dark = self._levels @ np.clip(0.5 + (response.dark_level - LEVELS) / _EDGE_WIDTH, 0, 1)
        # The grain of multicrystalline cells is dark too, and the cell model knows it from damage.
        dark *= self._verdicts["defective"] * self._lit
        flaws = (
            response.crack_resistance * self._verdicts["crack"]
            + response.breakage_resistance * self._verdicts["cell_breakage"]
        )
        return Cells(
            active=np.where(self._open, 0, 1 - np.minimum(response.isolated_share * dark, 1)),
            voltage=np.where(self._open, 1, self._lit),
            resistance=response.dark_resistance * dark + flaws * self._lit,
        )

    def curve(self, response: Response) -> Curve:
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
