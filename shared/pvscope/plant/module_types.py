"""What a user may know of a type of module. The plant file gives it, and the circuit is built from it.

How modules are mounted, which decides how well their backs are cooled.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModuleType:
    """All of it is optional. Electrical figures are the datasheet's, at STC."""

    name: str = ""
    cec_name: str = ""
    """Its name in pvlib's CEC library, in place of the figures."""
    rated_power_w: float | None = None
    v_mp: float | None = None
    i_mp: float | None = None
    v_oc: float | None = None
    i_sc: float | None = None
    gamma_pmp: float | None = None
    """The change in power for each kelvin, as a share: -0.004 is -0.4 %/K."""
    cells: int | None = None
    """A half-cut cell counts as one, so 60, 72, 120, 144 and so on."""
    half_cut: bool | None = None
    bypass_diodes: int | None = None


MOUNTINGS = ("open_rack", "close_roof", "insulated_back")
