"""Which cells of a module share a bypass diode, and which halves lie in parallel.

What the estimators answer for one module.

A module's I-V curve from the state of each cell, with bypass diodes and reverse breakdown.

One sound cell's curve comes from pvlib's `bishop88`. A damaged cell is that curve with less area, less
voltage or more resistance, so a whole module costs a few interpolations.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pvlib.singlediode import bishop88

from pvscope.wording import counted
from pvscope_power.datasheet import DEFAULT_CELLS, MINI_MODULE_CELLS, ModuleParameters


@dataclass(frozen=True)
class Wiring:
    substring: NDArray[np.intp]
    """Rows by columns: the number of the bypass diode across each cell."""
    half: NDArray[np.intp]
    """Rows by columns: 0, or 1 in the second half of a half-cut module."""
    has_diodes: bool

    @property
    def substrings(self) -> int:
        return int(self.substring.max()) + 1

    @property
    def halves(self) -> int:
        return int(self.half.max()) + 1

    @property
    def series_cells(self) -> int:
        return self.substring.size // self.halves

    @property
    def assumption(self) -> str:
        cells = f"{self.substring.size} half-cut cells in two parallel halves"
        if self.halves == 1:
            cells = f"{counted(self.substring.size, 'cell')} in series"
        diodes = counted(self.substrings, "bypass diode") if self.has_diodes else "no bypass diode"
        return f"The module is taken as {cells}, with {diodes}."


@lru_cache(maxsize=64)
def build_wiring(rows: int, cols: int, half_cut: bool, bypass_diodes: int | None = None) -> Wiring:
    """Strings run along the side with more cells. As a rule, each pair of them has a diode."""
    lines, length = min(rows, cols), max(rows, cols)
    usual = 1 if rows * cols <= MINI_MODULE_CELLS else (lines + 1) // 2
    groups = min(usual if bypass_diodes is None else max(bypass_diodes, 1), lines * length)
    if groups <= lines:
        substring = np.repeat(_group_of_each_line(lines, groups), length).reshape(lines, length)
    else:
        substring = (np.arange(lines * length) * groups // (lines * length)).reshape(lines, length)
    parallel = half_cut and length % 2 == 0 and groups <= lines
    half = np.tile(np.arange(length) * (2 if parallel else 1) // length, (lines, 1))
    if rows > cols:
        substring, half = substring.T, half.T
    return Wiring(substring, half, has_diodes=bypass_diodes != 0)


def _group_of_each_line(lines: int, groups: int) -> NDArray[np.intp]:
    """A string goes out and back, so lines stay in pairs where they can: 8 under 3 diodes are 2, 4 and 2."""
    together = 2 if lines % 2 == 0 and groups <= lines // 2 else 1
    units = lines // together
    return np.repeat(((np.arange(units) + 0.5) * groups / units).astype(np.intp), together)


Floats = NDArray[np.float64]


@dataclass(frozen=True)
class IvCurve:
    """An I-V curve at STC. All modules of a type share the currents, so a string's voltages add up."""

    currents_a: Floats
    """Rising from 0 to a sound module's short-circuit current."""
    voltages_v: Floats
    """Slightly negative where the bypass diodes carry the current."""
    healthy_voltages_v: Floats

    @property
    def relative_power(self) -> float:
        best, healthy = (
            (self.currents_a * voltages).max() for voltages in (self.voltages_v, self.healthy_voltages_v)
        )
        return max(0.0, float(best / healthy))


@dataclass(frozen=True)
class ModulePower:
    relative_power: float
    """1.0 is nameplate."""
    interval: tuple[float, float]
    series_resistance_ohm: float | None
    rated_power_w: float | None
    """Only where the module's type tells it."""
    curve: IvCurve
    cell_loss_shares: Floats
    """Rows by columns. They sum to 1, or are all 0."""
    assumptions: tuple[str, ...]


# Voltages are in units of the open-circuit voltage of one of 60 cells, about 0.65 V.
_BYPASS_DROP = 0.6
_BREAKDOWN, _BREAKDOWN_FACTOR = -25.0, 0.002
# A datasheet says nothing of reverse bias: its fitted shunt stands for mismatch too. This is 20 Ω a cell.
_REVERSE_SHUNT = 300.0
_LEAST_ACTIVE = 1e-3
# Shares of the short-circuit current, closest about the knee.
_CURRENT_GRID = np.interp(np.arange(64), (0, 12, 36, 63), (0, 0.45, 0.85, 1))


@dataclass(frozen=True)
class CellStates:
    """The state of each cell, rows by columns."""

    active: Floats
    """The share of its area that is still connected."""
    voltage: Floats
    """The share of its voltage that shunts leave it: 0 is a short circuit."""
    resistance: Floats
    """Added in series. 1 takes up all of a sound cell's power at its working current."""

    @classmethod
    def sound(cls, shape: tuple[int, ...]) -> "CellStates":
        return cls(np.ones(shape), np.ones(shape), np.zeros(shape))


@dataclass(frozen=True)
class _SoundCurve:
    """Of the whole module, from open circuit far into breakdown."""

    currents: Floats
    diode_voltages: Floats
    points: dict[str, float]


class Circuit:
    def __init__(self, module: ModuleParameters, wiring: Wiring) -> None:
        self._wiring, self._sound = wiring, _sound_curve(module)
        self._series_ohm = module.resistance_series
        points = self._sound.points
        self._working_ohm = points["v_mp"] / points["i_mp"]
        self._currents = _CURRENT_GRID * points["i_sc"]
        told = module.rated_power_w or module.cells or module.from_figures
        self._cell_share = 1 / (wiring.series_cells if told else DEFAULT_CELLS)
        self._floor = -_BYPASS_DROP * points["v_oc"] * self._cell_share if wiring.has_diodes else -np.inf
        strings = (wiring.substring * wiring.halves + wiring.half).ravel()
        self._members = (strings == np.arange(strings.max() + 1)[:, None]).astype(np.float64)
        self._healthy = self._voltages(CellStates.sound(wiring.substring.shape))
        if module.rated_power_w:
            # The fit and the grid of currents miss the nameplate by a few parts in a thousand.
            self._cell_share *= module.rated_power_w / (self._currents * self._healthy).max()
            self._healthy = self._voltages(CellStates.sound(wiring.substring.shape))
        self._currents.flags.writeable = self._healthy.flags.writeable = False

    def curve(self, cells: CellStates) -> IvCurve:
        return IvCurve(self._currents, self._voltages(cells), self._healthy)

    def loss_shares(self, cells: CellStates) -> Floats:
        """Each cell's share: by what it would cost as the only damaged cell of a module in series."""
        sound = self._cell_voltages(CellStates.sound((1,)), self._currents)
        substring = np.maximum(self._healthy / self._wiring.substrings - self._floor, 0)
        lost = np.clip(sound - self._cell_voltages(cells, self._currents), 0, substring)
        best = (self._currents * self._healthy).max()
        alone = 1 - (self._currents * (self._healthy - lost)).max(axis=1) / best
        shares = alone / alone.sum() if alone.sum() > 1e-9 else np.zeros_like(alone)
        return shares.reshape(cells.active.shape)

    def _cell_voltages(self, cells: CellStates, currents: Floats) -> Floats:
        """Cells by currents. A half-cut cell's current counts double, as that of a whole one."""
        active, voltage, resistance = (
            each.reshape(-1, 1) for each in (cells.active, cells.voltage, cells.resistance)
        )
        density = currents / np.maximum(active, _LEAST_ACTIVE)
        junction = np.interp(density, self._sound.currents, self._sound.diode_voltages)
        own = voltage * (junction - currents * self._series_ohm)
        return self._cell_share * (own - currents * resistance * self._working_ohm)

    def _voltages(self, cells: CellStates) -> Floats:
        if self._wiring.halves == 1:
            substrings = self._members @ self._cell_voltages(cells, self._currents)
        else:
            # The stronger half can drive current backwards through the weaker one.
            currents = np.concatenate([-self._currents[:0:-4], self._currents, self._currents[-1:] * 2])
            halves = self._members @ self._cell_voltages(cells, currents)
            substrings = np.array(
                [self._in_parallel(currents, *pair) for pair in halves.reshape(-1, 2, len(currents))]
            )
        return np.maximum(substrings, self._floor).sum(axis=0)

    def _in_parallel(self, currents: Floats, first: Floats, second: Floats) -> Floats:
        falling = np.sort(np.concatenate([first, second]))[::-1]
        together = sum(np.interp(-falling, -half, currents) for half in (first, second)) / 2
        return np.interp(self._currents, together, falling)


@lru_cache(maxsize=256)
def _sound_curve(module: ModuleParameters) -> _SoundCurve:
    points = module.key_points()
    v_oc = points["v_oc"]
    forward = np.concatenate([np.linspace(1.06, 0.6, 300), np.linspace(0.59, 0, 20)])
    reverse = _BREAKDOWN * (1 - np.geomspace(0.999, 0.005, 80))
    diode_voltages = v_oc * np.concatenate([forward, reverse])
    currents, _, _ = bishop88(
        diode_voltages,
        module.photocurrent,
        module.saturation_current,
        module.resistance_series,
        np.where(diode_voltages < 0, _REVERSE_SHUNT * v_oc / points["i_sc"], module.resistance_shunt),
        module.n_ns_vth,
        breakdown_factor=np.where(diode_voltages < 0, _BREAKDOWN_FACTOR, 0),
        breakdown_voltage=_BREAKDOWN * v_oc,
    )
    return _SoundCurve(currents, diode_voltages, points)
