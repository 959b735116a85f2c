"""A module type's datasheet figures, from which its circuit model is built, and the ways to mount it."""

from dataclasses import dataclass

# The mounting decides how well the back of a module is cooled. These run from best to worst.
MOUNTINGS = ("open_rack", "close_roof", "insulated_back")


@dataclass(frozen=True)
class ModuleType:
    """Every field is optional. Voltages (V), currents (A) and power hold at standard test conditions."""

    name: str = ""
    cec_name: str = ""
    """The type's name in pvlib's CEC module library, which can be given instead of the figures."""
    rated_power_w: float | None = None
    v_mp: float | None = None
    i_mp: float | None = None
    v_oc: float | None = None
    i_sc: float | None = None
    gamma_pmp: float | None = None
    """The temperature coefficient of power, as a fraction per kelvin: -0.004 is -0.4 %/K."""
    cells: int | None = None
    """The number of cells, counting each half of a half-cut cell: 60, 72, 120, 144 and so on."""
    half_cut: bool | None = None
    bypass_diodes: int | None = None
