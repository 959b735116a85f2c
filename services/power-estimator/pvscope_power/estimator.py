"""Estimates a module's power from its EL photo. docs/methods.md gives the method and its limits."""

import math
from pathlib import Path

import numpy as np

from pvscope.errors import InputError, SettingsError
from pvscope.plant.module_types import ModuleType
from pvscope.settings import EnvironmentSettings, load
from pvscope.wording import counted
from pvscope_power.calibration import Calibration, DamageResponse, shipped_calibration
from pvscope_power.circuit import ModulePower
from pvscope_power.evidence import Evidence, ModulePicture

__all__ = ["ModulePicture", "ModulePower", "PowerEstimator"]

# The number of assumptions, at the start of the list, that do not depend on the module's damage.
GENERAL_ASSUMPTIONS = 3
_NEGLIGIBLE_LOSS = 0.002  # a smaller share of power is not attributed to cells
_NOTABLE_DOUBT = 0.01  # a larger widening of the interval is explained to the user
_RATED_POWER_TOLERANCE = 0.1  # how far the rated power may differ from that of the calibration's modules
_USUAL_CELL_COUNTS = range(32, 181)
_EVEN_WEAR = "A photo cannot show wear that dims all cells alike, so an old module may give less."


class PowerEstimator:
    """Estimates module power at STC from EL photos. It is stateless, so threads can share one instance."""

    def __init__(self, calibration: Calibration | None = None) -> None:
        self.calibration = calibration or shipped_calibration()
        self.version = self.calibration.version

    def estimate(self, picture: ModulePicture, module_type: ModuleType) -> ModulePower:
        return self.judge(Evidence(picture, module_type))

    def judge(self, evidence: Evidence) -> ModulePower:
        """Return the estimate, with its 90 % interval, for a photo that has already been measured."""
        response = self.calibration.response
        curve = evidence.curve(response)
        power = curve.relative_power
        loss = visible_loss(power, response)
        # The cost of an unlit string is certain, so it does not widen the interval.
        low, high = self.calibration.spread.around(power, max(0.0, loss - evidence.unlit_string_share))
        shares = evidence.circuit.loss_shares(evidence.cells(response))
        return ModulePower(
            relative_power=power,
            interval=(max(0.0, low - power * (evidence.dim_doubt + evidence.pattern_doubt)), high),
            series_resistance_ohm=self._series_resistance(evidence, loss),
            rated_power_w=evidence.module.rated_power_w,
            curve=curve,
            cell_loss_shares=shares if loss > _NEGLIGIBLE_LOSS else np.zeros_like(shares),
            assumptions=_assumptions(evidence),
        )

    def _series_resistance(self, evidence: Evidence, loss: float) -> float | None:
        """Return ohms, but only for modules like the measured ones: a photo shows just the relative rise."""
        model, rated = self.calibration.resistance, evidence.module.rated_power_w
        if model is None or rated is None or evidence.unlit_cells or loss > model.greatest_loss:
            return None
        similar = math.isclose(rated, model.rated_power_w, rel_tol=_RATED_POWER_TOLERANCE)
        return model.at(loss) if similar and evidence.wiring.substring.size == model.cells else None


class PowerSettings(EnvironmentSettings):
    power_calibration: Path | None = None


def configured_estimator() -> PowerEstimator:
    """Return an estimator with the calibration in PVSCOPE_POWER_CALIBRATION, or else the shipped one."""
    path = load(PowerSettings).power_calibration
    try:
        return PowerEstimator(Calibration.from_file(path) if path else None)
    except InputError as error:
        raise SettingsError(f"PVSCOPE_POWER_CALIBRATION: {error}") from None


def visible_loss(power: float, response: DamageResponse) -> float:
    """Return the share of an undamaged module's power that the damage in the photo costs."""
    return max(0.0, 1 - power / response.sound_power)


def _assumptions(evidence: Evidence) -> tuple[str, ...]:
    assumptions = [evidence.wiring.assumption, evidence.module.assumption, _EVEN_WEAR]
    shown, stated = evidence.wiring.substring.size, evidence.module.cells
    # The CEC library counts a pair of half-cut cells sometimes as one cell and sometimes as two.
    if stated and stated not in (shown, evidence.wiring.series_cells):
        assumptions.append(
            f"The photo shows {shown} cells, but the type has {stated}. They are taken as the whole."
        )
    elif not stated and shown not in _USUAL_CELL_COUNTS:
        assumptions.append(f"The {counted(shown, 'cell')} in the photo are taken as a whole module.")
    if evidence.unlit_cells:
        assumptions.append(
            f"No power is expected of the {counted(evidence.unlit_cells, 'cell')} with next to no light."
        )
    if evidence.unlit_cells and not evidence.unlit_string_share:
        assumptions.append(
            "A cell that is dark all over is taken as shorted, which costs only its own share. If something "
            "covers it, that can cost its whole substring."
        )
    if evidence.dim_doubt > _NOTABLE_DOUBT:
        assumptions.append(
            "Some cells are dim all over. That costs little if the test current was low, and more if they "
            "are shunted, as by PID. The interval allows for both."
        )
    if evidence.pattern_doubt > _NOTABLE_DOUBT:
        assumptions.append(
            "Dark areas that most cells share are taken for the cells' design. The interval allows for "
            "their being damage."
        )
    return tuple(assumptions)
