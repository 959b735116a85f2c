"""Models the power that a thermal fault costs. There is no measured data to check the model against.

Heat that a cell gives off beyond its neighbours' is power that the module does not deliver. So a warm cell
becomes a series resistance that dissipates that heat at the operating current, until its bypass diode
conducts. The heat in W/m² is a cooling coefficient × the temperature rise × the warm share of the cell.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pvscope.contracts.labels import FAULTS, HEALTHY
from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType
from pvscope_power.circuit import CellStates, Circuit, ModulePower, Wiring, build_wiring
from pvscope_power.datasheet import DEFAULT_CELLS, default_layout, is_half_cut, module_parameters

_MODELLED = "The loss is modelled from the thermal class, and has not been checked against measured power."
_DELIVERED_W_M2 = 190.0  # the electrical output of a healthy cell in full sun
# Every triple in this file holds the mild case, the likely case and the severe case.
_COOLING_W_M2_K = (20.0, 32.0, 55.0)
_UNMEASURED_DELTA_T_K = (4.0, 12.0, 30.0)
_MAX_DELTA_T_K = 300.0
# A class says only roughly how many substrings are bypassed, and the rest of the module may be worn.
_BYPASSED_THIRDS = {"diode": 1, "diode_multi": 2, "offline_module": 3}
_BYPASSED_MARGINS = (0.1, 0.08)  # the interval's reach below and above, as shares of nameplate


@dataclass(frozen=True)
class _HeatPattern:
    cells: tuple[int, int, int]  # how many cells are warm
    area: tuple[float, float, float] = (0.5, 1.0, 1.0)  # the share of each that is as warm as measured
    shaded: bool = False  # shade also removes the light that heats the cell, so it may cost a substring


_SPOT_AREA = (0.1, 0.3, 0.6)
_WARM_CELLS = {
    "cell": _HeatPattern((1, 1, 1)),
    "cell_multi": _HeatPattern((2, 3, 6), (0.4, 0.8, 1.0)),
    "cracking": _HeatPattern((4, 10, 20), (0.3, 0.6, 0.8)),
    "hot_spot": _HeatPattern((1, 1, 1), _SPOT_AREA),
    "hot_spot_multi": _HeatPattern((2, 3, 6), _SPOT_AREA),
    "vegetation": _HeatPattern((1, 2, 4), shaded=True),
    "shadowing": _HeatPattern((1, 3, 6), shaded=True),
    "soiling": _HeatPattern((1, 2, 4), shaded=True),
}


def thermal_loss(label: str, delta_t_k: float | None, module_type: ModuleType) -> ModulePower:
    """Return the modelled power of a module of this thermal class.

    `delta_t_k` is its temperature rise over healthy neighbours at 1000 W/m², or None if that was not
    measured. The interval spans the severe and the mild case. All cell loss shares are 0, because a class
    does not say which cell is faulty.
    """
    if label not in FAULTS and label != HEALTHY:
        raise InputError(f"{label[:40]!r} is no thermal class. Use one of {', '.join(FAULTS)}.")
    if delta_t_k is None or label not in _WARM_CELLS or not math.isfinite(delta_t_k) or delta_t_k <= 0:
        return _modelled_power(label, None, module_type)
    # Rounding to half a kelvin lets results be cached.
    return _modelled_power(label, max(0.5, round(2 * min(delta_t_k, _MAX_DELTA_T_K)) / 2), module_type)


@lru_cache(maxsize=4096)
def _modelled_power(label: str, delta_t_k: float | None, module_type: ModuleType) -> ModulePower:
    module = module_parameters(module_type)
    count = module.cells or DEFAULT_CELLS
    wiring = build_wiring(
        *default_layout(count), is_half_cut(count, module_type.half_cut), module_type.bypass_diodes
    )
    circuit = Circuit(module, wiring)
    if label in _WARM_CELLS:
        mild, curve, severe = (
            circuit.curve(_warm_cells(wiring, _WARM_CELLS[label], delta_t_k, case)) for case in range(3)
        )
        low, high = severe.relative_power, mild.relative_power
        reason = _heat_assumption(_WARM_CELLS[label], delta_t_k)
    else:
        thirds = _BYPASSED_THIRDS.get(label, 0)
        bypassed = max(min(thirds, 1), round(wiring.substrings * thirds / 3))
        curve = circuit.curve(_with_bypassed(wiring, bypassed))
        low, high = curve.relative_power - _BYPASSED_MARGINS[0], curve.relative_power + _BYPASSED_MARGINS[1]
        reason = f"Of its substrings, {bypassed} of {wiring.substrings} are taken to deliver nothing."
    power, shares = curve.relative_power, np.zeros(wiring.substring.shape)
    # Cached answers are shared between callers.
    curve.voltages_v.flags.writeable = shares.flags.writeable = False
    return ModulePower(
        relative_power=power,
        interval=(max(0.0, min(low, power)), max(power, min(high, 1.0))),
        series_resistance_ohm=None,
        rated_power_w=module.rated_power_w,
        curve=curve,
        cell_loss_shares=shares,
        assumptions=(_MODELLED, reason, wiring.assumption, module.assumption),
    )


def _with_bypassed(wiring: Wiring, substrings: int) -> CellStates:
    cells = CellStates.healthy(wiring.substring.shape)
    bypassed = wiring.substring < substrings
    # With no voltage and a high resistance, the substring leaves all the current to its diode.
    cells.voltage[bypassed], cells.resistance[bypassed] = 0, 1
    return cells


def _warm_cells(wiring: Wiring, pattern: _HeatPattern, delta_t_k: float | None, case: int) -> CellStates:
    """Spread the pattern's warm cells evenly over the module. `case` is 0 (mild), 1 or 2 (severe)."""
    heat_w_m2 = _COOLING_W_M2_K[case] * (delta_t_k or _UNMEASURED_DELTA_T_K[case]) * pattern.area[case]
    cells = _with_bypassed(wiring, 1 if pattern.shaded and case == 2 and wiring.substrings > 1 else 0)
    warm = np.linspace(0, cells.active.size - 1, pattern.cells[case]).astype(np.intp)
    cells.resistance.flat[warm] = heat_w_m2 / _DELIVERED_W_M2
    return cells


def _heat_assumption(pattern: _HeatPattern, delta_t_k: float | None) -> str:
    count = pattern.cells[1]
    subject = "One cell is" if count == 1 else f"{count} cells are"
    kelvin = f"{delta_t_k:g} K" if delta_t_k else f"{_UNMEASURED_DELTA_T_K[1]:g} K (not measured)"
    return (
        f"{subject} taken to be {kelvin} warmer than the rest over {pattern.area[1]:.0%} of the area, "
        f"in full sun, and to give off {_COOLING_W_M2_K[1]:g} W/m² for each kelvin."
    )
