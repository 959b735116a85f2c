"""What makes a frame's verdicts less sure: each doubt is a warning and a factor on the confidence."""

from dataclasses import dataclass

import numpy as np

from pvscope_ir import stacks
from pvscope_ir.patches import Numbers, Patches
from pvscope_ir.verdicts import Conditions

_LEAST_IRRADIANCE_W_M2 = 600.0
_MOST_WIND_M_S = 7.8  # 28 km/h
_MOST_ANGLE_DEG = 60.0
_LEAST_PIXELS_PER_CELL = 3.0
_LEAST_FACTOR = 0.4
# Blurring a patch again takes much of a sharp edge's slope, and little of a blurred one's.
_MOST_SLOPE_KEPT = 0.78
_ENOUGH_MODULES = 3
# The nearest modules over the farthest. A drone looking down at 55° gives about 1.5.
_MOST_SIZE_RATIO = 2.0


@dataclass(frozen=True)
class Doubt:
    warning: str
    factor: float = 1.0


def _factor(share: float) -> float:
    """`share` is 1 at the limit and falls beyond it. Crossing the limit costs a tenth at once."""
    return max(_LEAST_FACTOR, 0.9 * share)


def about_conditions(conditions: Conditions) -> list[Doubt]:
    doubts = []
    irradiance, wind, angle = conditions.irradiance_w_m2, conditions.wind_m_s, conditions.view_angle_deg
    if irradiance is not None and irradiance < _LEAST_IRRADIANCE_W_M2:
        warning = (
            f"At {irradiance:.0f} W/m², faults warm up little and some stay unseen. "
            f"Inspect at {_LEAST_IRRADIANCE_W_M2:.0f} W/m² or more."
        )
        doubts.append(Doubt(warning, _factor(irradiance / _LEAST_IRRADIANCE_W_M2)))
    if wind is not None and wind > _MOST_WIND_M_S:
        warning = (
            f"Wind of {wind:.1f} m/s cools hot spots, so they look milder than they are. "
            f"Inspect at {_MOST_WIND_M_S} m/s or less."
        )
        doubts.append(Doubt(warning, _factor(_MOST_WIND_M_S / wind)))
    if angle is not None and angle > _MOST_ANGLE_DEG:
        warning = (
            f"At a flat angle, {angle:.0f}° from the modules' normal, glass mirrors the sky. "
            f"Keep within {_MOST_ANGLE_DEG:.0f}°."
        )
        doubts.append(Doubt(warning, _factor((90 - angle) / (90 - _MOST_ANGLE_DEG))))
    return doubts


def slope_kept(patches: Patches) -> float:
    """The share of the modules' edge slope that survives more blur, in the worse direction."""
    again = stacks.blurred(patches.pixels, 7)
    shares = []
    for axis in (1, 2):
        before, after = (np.abs(np.diff(one.mean(axis=axis))).max(axis=1) for one in (patches.pixels, again))
        shares.append(np.median(after / np.maximum(before, 1e-9)))
    return float(max(shares))


def about_picture(patches: Patches) -> list[Doubt]:
    doubts = []
    pixels = float(np.median(patches.pixels_per_cell))
    if pixels < _LEAST_PIXELS_PER_CELL:
        # Each module's own size lowers its confidence, through `resolution_factors`.
        warning = f"With only {pixels:.1f} pixels a cell, hot cells look cooler than they are. Fly lower."
        doubts.append(Doubt(warning))
    elif (kept := slope_kept(patches)) > _MOST_SLOPE_KEPT:
        warning = "The frame is blurred, so small hot spots fade. Check the focus, or fly more slowly."
        doubts.append(Doubt(warning, _factor((1 - kept) / (1 - _MOST_SLOPE_KEPT))))
    farthest, nearest = np.percentile(patches.pixels_per_cell, [10, 90]).tolist()
    if nearest > _MOST_SIZE_RATIO * farthest:
        warning = "The view is so flat that far modules are easily misjudged. Look at them more squarely."
        doubts.append(Doubt(warning, _factor(_MOST_SIZE_RATIO * farthest / nearest)))
    if len(patches.pixels) < _ENOUGH_MODULES:
        warning = "With so few modules to compare, one that is warm all over can be missed. Take in more."
        doubts.append(Doubt(warning, _factor(1)))
    return doubts


def resolution_factors(patches: Patches) -> Numbers:
    shares = patches.pixels_per_cell / _LEAST_PIXELS_PER_CELL
    return np.array([1.0 if share >= 1 else _factor(share) for share in shares])
