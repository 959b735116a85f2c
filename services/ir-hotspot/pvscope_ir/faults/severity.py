"""Rates a fault: how urgent it is, by which rule, and what to do about it.

The default limits follow second-hand accounts of IEC TS 62446-3. They claim no conformance with it.
"""

import math
from dataclasses import dataclass, fields

from pvscope.contracts.labels import HEALTHY
from pvscope.errors import InputError

NO_ACTION, REPAIR, SAFETY = 1, 2, 3

_FULL_SUN_W_M2 = 1000.0
_MIN_SCALABLE_W_M2 = 200.0  # below this, scaling to full sun would mostly scale noise
# A point source sheds its heat sideways, so its ΔT grows faster with irradiance than a cell's does.
_POINT_EXPONENT = 1.6

# The faults that warm whole substrings, each with the name of the warm part.
WIDE_FAULTS = {"offline_module": "module", "diode": "substring", "diode_multi": "pair of substrings"}
_CELL_REMEDY = "Look for dirt, shade and damage. If there is none, test the module and plan to replace it."
_DIODE_REMEDY = "Test the bypass diodes and the connections in the junction box, or replace the module."
_REMEDIES = {
    "offline_module": "Check the module's connectors, and its string's fuse and current.",
    "diode": _DIODE_REMEDY,
    "diode_multi": _DIODE_REMEDY,
    "cracking": "Look for broken glass, and replace the module if it is cracked.",
    "shadowing": "Remove what casts the shadow, then take the picture again.",
    "soiling": "Clean the module, then take the picture again.",
    "vegetation": "Cut back the plants, then take the picture again.",
}
_RECHECK = "Look at it again at the next inspection."
_URGENT = "Have an electrician isolate the string without delay."


@dataclass(frozen=True)
class SeverityLimits:
    """The ΔT over healthy neighbours from which a fault needs repair, or is a safety matter.

    ΔT is scaled to 1000 W/m² if the irradiance is known. `safety_c` is an absolute temperature, as measured.
    """

    cell_repair_k: float = 10.0
    cell_safety_k: float = 40.0
    substring_repair_k: float = 2.0
    substring_safety_k: float = 20.0
    module_repair_k: float = 2.0
    module_safety_k: float = 20.0
    safety_c: float = 105.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < getattr(self, field.name) < math.inf:
                raise InputError(
                    f"The severity limit {field.name} is {getattr(self, field.name)}. Give a number above 0."
                )
        for part in ("cell", "substring", "module"):
            if getattr(self, f"{part}_repair_k") > getattr(self, f"{part}_safety_k"):
                raise InputError(
                    f"The severity limit {part}_repair_k lies above {part}_safety_k. "
                    "Lower the first or raise the second."
                )

    def for_label(self, label: str) -> tuple[float, float]:
        """Return the limits for repair and for safety that apply to this kind of fault."""
        if label == "offline_module":
            return self.module_repair_k, self.module_safety_k
        if label in WIDE_FAULTS:
            return self.substring_repair_k, self.substring_safety_k
        return self.cell_repair_k, self.cell_safety_k


@dataclass(frozen=True)
class FaultTemperature:
    delta_t_k: float  # the rise over healthy neighbours
    delta_t_1000_k: float | None  # the same, scaled to 1000 W/m²
    temperature_c: float


@dataclass(frozen=True)
class Rating:
    severity: int
    rule: str  # a sentence that says what set the severity
    action: str


def rate_severity(label: str, measured: FaultTemperature | None, limits: SeverityLimits) -> Rating:
    """Rate a fault by its temperature, or by its label alone if the picture has no temperatures."""
    if label == HEALTHY:
        return Rating(NO_ACTION, "No fault shows.", "Nothing needs doing.")
    severity, rule = _by_label(label) if measured is None else _by_temperature(label, measured, limits)
    remedy = _REMEDIES.get(label, _CELL_REMEDY)
    # Dirt and shade are cheap to remove before they do harm.
    mild = remedy if label in ("shadowing", "soiling", "vegetation") else _RECHECK
    return Rating(severity, rule, {NO_ACTION: mild, REPAIR: remedy, SAFETY: f"{_URGENT} {remedy}"}[severity])


def scale_to_full_sun(
    delta_t_k: float | None, irradiance_w_m2: float | None, point: bool = False
) -> float | None:
    """Scale a ΔT in kelvin from the irradiance G to 1000 W/m², as ΔT·(1000/G)^x.

    x is 1 for a cell or more, and 1.6 for a `point` source. Returns None if G is unknown or under 200 W/m².
    """
    if delta_t_k is None or irradiance_w_m2 is None or not irradiance_w_m2 >= _MIN_SCALABLE_W_M2:
        return None
    return delta_t_k * math.pow(_FULL_SUN_W_M2 / irradiance_w_m2, _POINT_EXPONENT if point else 1)


def _by_temperature(label: str, measured: FaultTemperature, limits: SeverityLimits) -> tuple[int, str]:
    part = WIDE_FAULTS.get(label, "hottest spot")
    if measured.temperature_c >= limits.safety_c:
        return SAFETY, (
            f"The {part} is at {measured.temperature_c:.0f} °C; "
            f"from {limits.safety_c:g} °C it is a safety matter."
        )
    repair, safety = limits.for_label(label)
    # The rounded value is rated, so that the rule never says that 10.0 K is under 10 K.
    delta = round(measured.delta_t_k if measured.delta_t_1000_k is None else measured.delta_t_1000_k, 1)
    basis = "as measured" if measured.delta_t_1000_k is None else "at 1000 W/m²"
    finding = f"The {part} is {delta:.1f} K warmer than healthy ones {basis}"
    if delta >= safety:
        return SAFETY, f"{finding}; from {safety:g} K it is a safety matter."
    if delta >= repair:
        return REPAIR, f"{finding}; from {repair:g} K it needs repair."
    return NO_ACTION, f"{finding}; under {repair:g} K it needs no repair."


def _by_label(label: str) -> tuple[int, str]:
    if label in WIDE_FAULTS:
        return REPAIR, f"A plainly warm {WIDE_FAULTS[label]} gives no power, whatever its temperature."
    return REPAIR, (
        "A plainly hot spot counts as needing repair, because the picture has no temperatures "
        "to show that it is harmless or dangerous."
    )
