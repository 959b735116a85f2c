"""A module's I-V curve at STC from the state of each cell, with bypass diodes and reverse breakdown.

The healthy curve is pvlib's `bishop88` single-diode model. A damaged cell has that curve with less area, less
voltage or more series resistance, so solving a whole module takes only a few interpolations. A substring is
the group of cells behind one bypass diode.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from pvlib.singlediode import bishop88

from pvscope.wording import counted
from pvscope_power.datasheet import DEFAULT_CELLS, MINI_MODULE_CELLS, ModuleParameters

Floats = NDArray[np.float64]

MAX_RELATIVE_POWER = 1.3  # a higher measured share of the nameplate must be a mistake
_BYPASS_DROP = 0.6  # a conducting diode's drop, as a multiple of one cell's Voc (about 0.65 V)
_BREAKDOWN, _BREAKDOWN_FACTOR = -25.0, 0.002  # for `bishop88`; the voltage is a multiple of Voc
# The shunt resistance in reverse bias, as a multiple of Voc / Isc: about 20 Ω a cell. The shunt fitted to a
# datasheet does not serve, because it describes forward bias only and also absorbs cell mismatch.
_REVERSE_SHUNT = 300.0
_MIN_ACTIVE = 1e-3  # avoids dividing by zero for a disconnected cell
# The 64 currents at which curves are evaluated, as shares of Isc. They are densest near the knee.
_CURRENT_GRID = np.interp(np.arange(64), (0, 12, 36, 63), (0, 0.45, 0.85, 1))


@dataclass(frozen=True)
class IvCurve:
    """An I-V curve at STC. Modules of one type share `currents_a`, so a string's voltages can be added."""

    currents_a: Floats  # (64,), rising from 0 to a healthy module's short-circuit current
    voltages_v: Floats  # (64,), slightly negative where the bypass diodes carry the current
    healthy_voltages_v: Floats  # (64,), the same module without damage

    @property
    def relative_power(self) -> float:
        best, healthy = (
            (self.currents_a * voltages).max() for voltages in (self.voltages_v, self.healthy_voltages_v)
        )
        return max(0.0, float(best / healthy))


@dataclass(frozen=True)
class ModulePower:
    """The estimate for one module, whether from an EL photo or from a thermal class."""

    relative_power: float  # maximum power at STC as a share of the nameplate
    interval: tuple[float, float]
    series_resistance_ohm: float | None
    rated_power_w: float | None  # None unless the module type gives it
    curve: IvCurve
    cell_loss_shares: Floats  # (rows, cols): each cell's share of the loss. They sum to 1, or are all 0
    assumptions: tuple[str, ...]


@dataclass(frozen=True)
class Wiring:
    """Which cells of a module share a bypass diode, and which halves are connected in parallel."""

    substring: NDArray[np.intp]  # (rows, cols): the index of each cell's substring
    half: NDArray[np.intp]  # (rows, cols): 0, or 1 in the second half of a half-cut module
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


@dataclass(frozen=True)
class CellStates:
    """The electrical state of each cell, as (rows, cols) arrays."""

    active: Floats  # the share of its area that is still connected
    voltage: Floats  # the share of its voltage that shunts leave: 0 is a short circuit
    resistance: Floats  # added in series, as a multiple of the cell's Vmp / Imp: 1 dissipates all its power

    @classmethod
    def healthy(cls, shape: tuple[int, ...]) -> "CellStates":
        return cls(np.ones(shape), np.ones(shape), np.zeros(shape))


class Circuit:
    """A module's equivalent circuit, which can be solved for any state of its cells."""

    def __init__(self, module: ModuleParameters, wiring: Wiring) -> None:
        self._wiring, self._reference = wiring, _healthy_curve(module)
        self._series_ohm = module.resistance_series
        points = self._reference.points
        self._mpp_ohm = points["v_mp"] / points["i_mp"]
        self._currents = _CURRENT_GRID * points["i_sc"]
        type_is_known = module.rated_power_w or module.cells or module.from_figures
        # Each cell's share of the module's voltage. An unknown module type has the cells of the default one.
        self._cell_share = 1 / (wiring.series_cells if type_is_known else DEFAULT_CELLS)
        self._bypass_voltage = (
            -_BYPASS_DROP * points["v_oc"] * self._cell_share if wiring.has_diodes else -np.inf
        )
        strings = (wiring.substring * wiring.halves + wiring.half).ravel()
        self._string_members = (strings == np.arange(strings.max() + 1)[:, None]).astype(np.float64)
        self._healthy_voltages = self._voltages(CellStates.healthy(wiring.substring.shape))
        if module.rated_power_w:
            # The fit and the current grid miss the nameplate by a few parts in a thousand, so rescale.
            self._cell_share *= module.rated_power_w / (self._currents * self._healthy_voltages).max()
            self._healthy_voltages = self._voltages(CellStates.healthy(wiring.substring.shape))
        self._currents.flags.writeable = self._healthy_voltages.flags.writeable = False

    def curve(self, cells: CellStates) -> IvCurve:
        """Solve the module at STC for these states of its (rows, cols) cells."""
        return IvCurve(self._currents, self._voltages(cells), self._healthy_voltages)

    def loss_shares(self, cells: CellStates) -> Floats:
        """Return each cell's share of the loss, (rows, cols), by its cost if it alone were damaged."""
        healthy = self._cell_voltages(CellStates.healthy((1,)), self._currents)
        substring = np.maximum(self._healthy_voltages / self._wiring.substrings - self._bypass_voltage, 0)
        lost = np.clip(healthy - self._cell_voltages(cells, self._currents), 0, substring)
        best = (self._currents * self._healthy_voltages).max()
        alone = 1 - (self._currents * (self._healthy_voltages - lost)).max(axis=1) / best
        shares = alone / alone.sum() if alone.sum() > 1e-9 else np.zeros_like(alone)
        return shares.reshape(cells.active.shape)

    def _cell_voltages(self, cells: CellStates, currents: Floats) -> Floats:
        """Return volts, (cells, currents). A half-cut cell's current is doubled, to that of a whole cell."""
        active, voltage, resistance = (
            each.reshape(-1, 1) for each in (cells.active, cells.voltage, cells.resistance)
        )
        density = currents / np.maximum(active, _MIN_ACTIVE)
        junction = np.interp(density, self._reference.currents, self._reference.diode_voltages)
        own = voltage * (junction - currents * self._series_ohm)
        return self._cell_share * (own - currents * resistance * self._mpp_ohm)

    def _voltages(self, cells: CellStates) -> Floats:
        """Return the module's voltage at each grid current, with each substring clamped by its diode."""
        if self._wiring.halves == 1:
            substrings = self._string_members @ self._cell_voltages(cells, self._currents)
        else:
            # The stronger half can drive current backwards through the weaker one.
            currents = np.concatenate([-self._currents[:0:-4], self._currents, self._currents[-1:] * 2])
            halves = self._string_members @ self._cell_voltages(cells, currents)
            substrings = np.array(
                [self._in_parallel(currents, *pair) for pair in halves.reshape(-1, 2, len(currents))]
            )
        return np.maximum(substrings, self._bypass_voltage).sum(axis=0)

    def _in_parallel(self, currents: Floats, first: Floats, second: Floats) -> Floats:
        """Combine two halves' voltages at `currents` into their common voltage at each grid current."""
        falling = np.sort(np.concatenate([first, second]))[::-1]
        combined = sum(np.interp(-falling, -half, currents) for half in (first, second)) / 2
        return np.interp(self._currents, combined, falling)


@lru_cache(maxsize=64)
def build_wiring(rows: int, cols: int, half_cut: bool, bypass_diodes: int | None = None) -> Wiring:
    """Return the wiring of a cell grid. Cell strings run along the long side, by default two to a diode."""
    strings, length = min(rows, cols), max(rows, cols)
    default_diodes = 1 if rows * cols <= MINI_MODULE_CELLS else (strings + 1) // 2
    diodes = min(default_diodes if bypass_diodes is None else max(bypass_diodes, 1), strings * length)
    if diodes <= strings:
        substring = np.repeat(_diode_of_each_string(strings, diodes), length).reshape(strings, length)
    else:
        substring = (np.arange(strings * length) * diodes // (strings * length)).reshape(strings, length)
    parallel = half_cut and length % 2 == 0 and diodes <= strings
    half = np.tile(np.arange(length) * (2 if parallel else 1) // length, (strings, 1))
    if rows > cols:
        substring, half = substring.T, half.T
    return Wiring(substring, half, has_diodes=bypass_diodes != 0)


def _diode_of_each_string(strings: int, diodes: int) -> NDArray[np.intp]:
    """Assign cell strings to diodes, in out-and-back pairs if possible: 8 strings on 3 diodes are 2, 4, 2."""
    bundle = 2 if strings % 2 == 0 and diodes <= strings // 2 else 1
    bundles = strings // bundle
    return np.repeat(((np.arange(bundles) + 0.5) * diodes / bundles).astype(np.intp), bundle)


@dataclass(frozen=True)
class _HealthyCurve:
    """A whole healthy module's curve, from beyond open circuit to deep in reverse breakdown."""

    currents: Floats
    diode_voltages: Floats
    points: dict[str, float]


@lru_cache(maxsize=256)
def _healthy_curve(module: ModuleParameters) -> _HealthyCurve:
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
    return _HealthyCurve(currents, diode_voltages, points)
