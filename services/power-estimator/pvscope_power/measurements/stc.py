"""Brings measurements to standard test conditions: 1000 W/m² and 25 °C."""

import math
from dataclasses import dataclass

from pvlib.pvsystem import pvwatts_dc

from pvscope_power.datasheet import ALPHA_ISC, BETA_VOC, GAMMA_PMP
from pvscope_power.measurements.records import Conditions
from pvscope_power.results import Floats

STC_IRRADIANCE, STC_TEMPERATURE = 1000.0, 25.0
# Of a usual crystalline module: nNsVth as a share of Voc, and Rs as a share of Voc over Isc.
_THERMAL_VOLTAGE, _SERIES_RESISTANCE = 0.04, 0.073
_VMP_SHARE, _IMP_SHARE = 0.815, 0.945


@dataclass(frozen=True)
class Translation:
    """From one measurement's conditions, with the coefficients of a usual crystalline module."""

    irradiance: float
    temperature: float
    gamma_pmp: float

    @classmethod
    def of(cls, conditions: Conditions, gamma_pmp: float | None) -> "Translation":
        return cls(
            conditions.irradiance_w_m2 or STC_IRRADIANCE,
            STC_TEMPERATURE if conditions.temperature_c is None else conditions.temperature_c,
            GAMMA_PMP if gamma_pmp is None else gamma_pmp,
        )

    @property
    def _warmth(self) -> float:
        return self.temperature - STC_TEMPERATURE

    def power(self, watts: float) -> float:
        return watts / float(pvwatts_dc(self.irradiance, self.temperature, 1.0, self.gamma_pmp))

    def current(self, amperes: float) -> float:
        return amperes * STC_IRRADIANCE / self.irradiance / (1 + ALPHA_ISC * self._warmth)

    def open_circuit(self, volts: float) -> float:
        dimming = _THERMAL_VOLTAGE * math.log(self.irradiance / STC_IRRADIANCE)
        return volts / (1 + BETA_VOC * self._warmth + dimming)

    def working_voltage(self, volts: float) -> float:
        return self.power(volts) / self.current(1.0)

    def curve(self, volts: Floats, amperes: Floats, v_oc: float, i_sc: float) -> tuple[Floats, Floats]:
        """IEC 60891, procedure 1, as in Giacalone §4.1. `v_oc` and `i_sc` are the measured ones."""
        v_oc_stc, i_sc_stc = self.open_circuit(v_oc), self.current(i_sc)
        series = _SERIES_RESISTANCE * v_oc_stc / i_sc_stc
        # The curve correction factor is what makes a sound module's power follow gamma_pmp.
        unexplained = ALPHA_ISC / _IMP_SHARE + BETA_VOC / _VMP_SHARE - self.gamma_pmp
        kappa = unexplained * (_VMP_SHARE * v_oc_stc) / (_IMP_SHARE * i_sc_stc)
        gained = i_sc_stc - i_sc
        currents = amperes + gained
        return volts - series * gained + (kappa * currents - BETA_VOC * v_oc_stc) * self._warmth, currents


def translation_note(used: list[Conditions], method: str) -> str:
    lacking = [
        name
        for name, lacks in (
            ("1000 W/m²", any(each.irradiance_w_m2 is None for each in used)),
            ("25 °C", any(each.temperature_c is None for each in used)),
        )
        if lacks
    ]
    if all(each == Conditions() for each in used):
        return "The figures are taken to be at STC. If they are not, give --irradiance and --temperature."
    note = f"The figures are translated to STC by {method}, with usual crystalline coefficients."
    if lacking:
        note += f" Where none is given, the conditions are taken as {' and '.join(lacking)}."
    if any((each.irradiance_w_m2 or 1000) < 600 for each in used):
        note += " From under 600 W/m², that can be off by several per cent."
    return note
