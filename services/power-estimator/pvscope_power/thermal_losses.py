"""What a thermal fault costs, through the module's circuit. Modelled: there is no data to check it against.

Heat that a cell gives off beyond its neighbours' is power that the module does not deliver. So a warm
cell becomes a resistance that takes up just that heat at the working current, until its bypass diode
conducts.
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
_DELIVERED_W_M2 = 190.0
# Each triple is the mild case, the likely one and the grave one.
_COOLING_W_M2_K = (20.0, 32.0, 55.0)
_UNMEASURED_DELTA_T_K = (4.0, 12.0, 30.0)
_HOTTEST_K = 300.0
# A class tells only roughly how many substrings are out, and the rest of the module may be worn.
_BYPASSED_THIRDS = {"diode": 1, "diode_multi": 2, "offline_module": 3}
_BYPASSED_MARGINS = (0.1, 0.08)


@dataclass(frozen=True)
class _Warmth:
    cells: tuple[int, int, int]
    area: tuple[float, float, float] = (0.5, 1.0, 1.0)
    """The share of each such cell that is as warm as measured."""
    shaded: bool = False
    """Shade also takes away the light that would heat the cell, so at worst it costs a substring."""


_SPOT = (0.1, 0.3, 0.6)
_WARM_CELLS = {
    "cell": _Warmth((1, 1, 1)),
    "cell_multi": _Warmth((2, 3, 6), (0.4, 0.8, 1.0)),
    "cracking": _Warmth((4, 10, 20), (0.3, 0.6, 0.8)),
    "hot_spot": _Warmth((1, 1, 1), _SPOT),
    "hot_spot_multi": _Warmth((2, 3, 6), _SPOT),
    "vegetation": _Warmth((1, 2, 4), shaded=True),
    "shadowing": _Warmth((1, 3, 6), shaded=True),
    "soiling": _Warmth((1, 2, 4), shaded=True),
}


def thermal_loss(label: str, delta_t_k: float | None, module_type: ModuleType) -> ModulePower:
    """`delta_t_k` is at 1000 W/m². The cells' shares are all 0, as a class does not say which cell it is."""
    if label not in FAULTS and label != HEALTHY:
        raise InputError(f"{label[:40]!r} is no thermal class. Use one of {', '.join(FAULTS)}.")
    if delta_t_k is None or label not in _WARM_CELLS or not math.isfinite(delta_t_k) or delta_t_k <= 0:
        return _loss(label, None, module_type)
    return _loss(label, max(0.5, round(2 * min(delta_t_k, _HOTTEST_K)) / 2), module_type)


@lru_cache(maxsize=4096)
def _loss(label: str, delta_t_k: float | None, module_type: ModuleType) -> ModulePower:
    module = module_parameters(module_type)
    count = module.cells or DEFAULT_CELLS
    wiring = build_wiring(
        *default_layout(count), is_half_cut(count, module_type.half_cut), module_type.bypass_diodes
    )
    circuit = Circuit(module, wiring)
    if label in _WARM_CELLS:
        mild, curve, grave = (
            circuit.curve(_warm_cells(wiring, _WARM_CELLS[label], delta_t_k, case)) for case in range(3)
        )
        low, high = grave.relative_power, mild.relative_power
        reason = _heat_assumption(_WARM_CELLS[label], delta_t_k)
    else:
        thirds = _BYPASSED_THIRDS.get(label, 0)
        out = max(min(thirds, 1), round(wiring.substrings * thirds / 3))
        curve = circuit.curve(_bypassed(wiring, out))
        low, high = curve.relative_power - _BYPASSED_MARGINS[0], curve.relative_power + _BYPASSED_MARGINS[1]
        reason = f"Of its substrings, {out} of {wiring.substrings} are taken to deliver nothing."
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


def _bypassed(wiring: Wiring, substrings: int) -> CellStates:
    cells = CellStates.sound(wiring.substring.shape)
    out = wiring.substring < substrings
    # No voltage of its own, and so much resistance that its diode takes any current.
    cells.voltage[out], cells.resistance[out] = 0, 1
    return cells


def _warm_cells(wiring: Wiring, warmth: _Warmth, delta_t_k: float | None, case: int) -> CellStates:
    heat_w_m2 = _COOLING_W_M2_K[case] * (delta_t_k or _UNMEASURED_DELTA_T_K[case]) * warmth.area[case]
    cells = _bypassed(wiring, 1 if warmth.shaded and case == 2 and wiring.substrings > 1 else 0)
    warm = np.linspace(0, cells.active.size - 1, warmth.cells[case]).astype(np.intp)
    cells.resistance.flat[warm] = heat_w_m2 / _DELIVERED_W_M2
    return cells


def _heat_assumption(warmth: _Warmth, delta_t_k: float | None) -> str:
    count = warmth.cells[1]
    subject = "One cell is" if count == 1 else f"{count} cells are"
    kelvin = f"{delta_t_k:g} K" if delta_t_k else f"{_UNMEASURED_DELTA_T_K[1]:g} K (not measured)"
    return (
        f"{subject} taken to be {kelvin} warmer than the rest over {warmth.area[1]:.0%} of the area, "
        f"in full sun, and to give off {_COOLING_W_M2_K[1]:g} W/m² for each kelvin."
    )
