"""Brings measurements to standard test conditions: 1000 W/m² and 25 °C.

Tells a table of I-V curves from a flash table, and reads it.

Flash tables: one row of parameters for each measurement.

I-V curves, one to a file or many in a long table, reduced to their parameters at STC.
"""

import math
import warnings
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from pvlib.ivtools.utils import astm_e1036
from pvlib.pvsystem import pvwatts_dc

from pvscope.errors import InputError
from pvscope.tables.small import read_small_table
from pvscope_power.circuit import Floats
from pvscope_power.datasheet import ALPHA_ISC, BETA_VOC, GAMMA_PMP
from pvscope_power.measurements.records import Conditions, Measurement, Readings
from pvscope_power.measurements.table import Table, named_together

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


_POWERS = (("pmp_w",), ("power",), ("relative_power",), ("vmp_v", "imp_a"))


def read_measurements(
    content: bytes,
    max_mb: float,
    *,
    conditions: Conditions | None = None,
    gamma_pmp: float | None = None,
    translate: bool | None = None,
) -> Readings:
    """`conditions` hold where the table states none. Without `translate`, the table tells if it is raw."""
    lines, given = read_small_table(content, max_mb), conditions or Conditions()
    # A flash table can also list the voltage and the current at which the photo was taken.
    if named_together(lines, "voltage", "current") and not named_together(
        lines, "voltage", "current", "pmp_w"
    ):
        table = Table(lines, ("voltage", "current"))
        readings = read_curves(table, given, gamma_pmp, translate)
    elif any(named_together(lines, *names) for names in _POWERS):
        table = Table(lines, (*FIGURES, "power", "file", "serial", "name"))
        readings = read_flash_table(table, given, gamma_pmp, translate)
    else:
        raise InputError(
            "No row names a power, or a voltage and a current. Head a flash table `file,pmp_w` or "
            "`serial,pmp_w`, and an I-V curve `voltage,current`."
        )
    if not readings.measurements:
        raise InputError("The table has a header, but no measurement. Put the values below their names.")
    if table.summary_rows:
        readings.notes.append(f"Rows of totals or averages are passed over: {table.summary_rows}.")
    return readings


FIGURES = ("pmp_w", "vmp_v", "imp_a", "voc_v", "isc_a", "rs_ohm", "rated_power_w", "relative_power")
_TO_STC = {
    "pmp_w": Translation.power,
    "relative_power": Translation.power,
    "vmp_v": Translation.working_voltage,
    "imp_a": Translation.current,
    "isc_a": Translation.current,
    "voc_v": Translation.open_circuit,
}
_ELECTRICAL = ("pmp_w", "voc_v", "isc_a", "vmp_v", "imp_a")
_AGREEMENT = 0.1
_FLASHER_IRRADIANCE, _FLASHER_KELVIN = 20, 10
_CORRECTED = (
    "The conditions are those of a flasher, which corrects its own figures, so they are taken as they are. "
    "If they are raw, add --translate."
)


def read_flash_table(
    table: Table, given: Conditions, gamma_pmp: float | None, translate: bool | None
) -> Readings:
    sources = {name: name for name in FIGURES} | ({} if table.has("pmp_w") else {"pmp_w": "power"})
    columns = {name: table.numbers(source) for name, source in sources.items()}
    raw = [
        name for name in _TO_STC if translate or (translate is None and not table.is_at_stc(sources[name]))
    ]
    at_stc = table.is_at_stc(sources["pmp_w"])
    alike = [name for name in _ELECTRICAL if table.is_at_stc(sources[name]) == at_stc]
    stated = [each.completed_by(given) for each in table.conditions()]
    corrected = translate is None and given == Conditions() and all(map(_is_a_flashers, stated))
    files, serials, names = table.texts("file"), table.texts("serial"), table.texts("name")
    measurements, used = [], []
    for index, row in enumerate(table.rows):
        figures = {name: values[index] for name, values in columns.items()}
        _check_agreement({name: figures[name] for name in alike}, row.number)
        conditions = Conditions() if corrected or not raw else stated[index]
        translation = Translation.of(conditions, gamma_pmp)
        for name in raw:
            if (value := figures[name]) is not None:
                figures[name] = _TO_STC[name](translation, value)
        if figures["pmp_w"] is None and figures["vmp_v"] and figures["imp_a"]:
            figures["pmp_w"] = figures["vmp_v"] * figures["imp_a"]
        if figures["pmp_w"] is None and figures["relative_power"] is None:
            continue
        measurements.append(Measurement(row.number, files[index], serials[index] or names[index], **figures))
        used.append(conditions)
    notes = [translation_note(used, "their irradiance and temperature")]
    if at_stc and not translate:
        notes = ["The power is taken as it is, as its column says STC."]
    elif corrected and any(each != Conditions() for each in stated):
        notes = [_CORRECTED]
    if empty := len(table.rows) - len(measurements):
        notes.append(f"Rows without a power are passed over: {empty}.")
    return Readings(measurements, notes)


def _is_a_flashers(conditions: Conditions) -> bool:
    known = Translation.of(conditions, None)
    return (
        abs(known.irradiance - STC_IRRADIANCE) <= _FLASHER_IRRADIANCE
        and abs(known.temperature - STC_TEMPERATURE) <= _FLASHER_KELVIN
    )


def _check_agreement(figures: dict[str, float | None], line: int) -> None:
    power, v_oc, i_sc, v_mp, i_mp = (figures.get(name) for name in _ELECTRICAL)
    if power and v_oc and i_sc and power > v_oc * i_sc:
        raise InputError(f"Line {line}: the power is above Voc times Isc. Check the columns and their units.")
    if power and v_mp and i_mp and not math.isclose(power, v_mp * i_mp, rel_tol=_AGREEMENT):
        raise InputError(
            f"Line {line}: the power is {power:g} W, but Vmp times Imp is {v_mp * i_mp:.4g} W. Check the "
            "columns and their units. Add STC to the name of one that is corrected."
        )


_LEAST_POINTS = 8
# How near to each axis a curve must come, as a share of its greatest voltage or current.
_REACH = 0.35
_FIT_TOLERANCE = 0.01
_NEAR_THE_KNEE = (0.93, 1.05)


def read_curves(table: Table, given: Conditions, gamma_pmp: float | None, translate: bool | None) -> Readings:
    points: dict[tuple[str, ...], list[tuple[int, float, float, Conditions]]] = defaultdict(list)
    keys = zip(table.texts("file"), table.texts("serial"), table.texts("name"), strict=True)
    columns = (table.rows, keys, table.numbers("voltage"), table.numbers("current"), table.conditions())
    key: tuple[str, ...] = ("", "", "")
    for row, named, volts, amperes, conditions in zip(*columns, strict=True):
        # Some tables name a curve on its first row only.
        key = named if any(named) else key
        if volts is not None and amperes is not None:
            points[key].append((row.number, volts, amperes, conditions))
    wanted = not table.is_at_stc("current") if translate is None else translate
    measurements, used = [], []
    for (file, serial, name), curve in points.items():
        lines, voltages, currents, stated = zip(*curve, strict=True)
        conditions = _mean_conditions(stated).completed_by(given) if wanted else Conditions()
        figures = _parameters(
            np.array(voltages), np.array(currents), Translation.of(conditions, gamma_pmp), lines[0]
        )
        measurements.append(Measurement(lines[0], file, serial or name, **figures))
        used.append(conditions)
    return Readings(measurements, [translation_note(used, "IEC 60891, procedure 1")])


def _mean_conditions(stated: tuple[Conditions, ...]) -> Conditions:
    def mean(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return float(np.mean(known)) if known else None

    return Conditions(
        mean([each.irradiance_w_m2 for each in stated]), mean([each.temperature_c for each in stated])
    )


def _parameters(volts: Floats, amperes: Floats, translation: Translation, line: int) -> dict[str, float]:
    # Source meters count a delivered current as negative.
    amperes = amperes * np.sign(amperes[np.abs(volts).argmin()])
    order = np.argsort(volts, kind="stable")
    volts, amperes = volts[order], amperes[order]
    _check(volts, amperes, line)
    i_sc, v_oc = _at_zero(volts, amperes, 0.3), _at_zero(amperes, volts, 0.15)
    v_mp, i_mp = _maximum_power_point(*translation.curve(volts, amperes, v_oc, i_sc))
    return {
        "pmp_w": v_mp * i_mp,
        "vmp_v": v_mp,
        "imp_a": i_mp,
        "voc_v": translation.open_circuit(v_oc),
        "isc_a": translation.current(i_sc),
    }


def _check(volts: Floats, amperes: Floats, line: int) -> None:
    start = f"Line {line}: the curve that starts here"
    if len(np.unique(volts)) < _LEAST_POINTS or (volts * amperes).max() <= 0 or volts.max() <= 0:
        raise InputError(
            f"{start} has under {_LEAST_POINTS} points, or delivers no power. Give a whole sweep."
        )
    if volts.min() > _REACH * volts.max() or amperes.min() > _REACH * amperes.max():
        raise InputError(
            f"{start} stops short of the open or the short circuit. Give a whole sweep, and check that "
            "voltage and current are not swapped."
        )
    rise = amperes - np.minimum.accumulate(amperes)
    if np.quantile(rise, 0.9) > 0.1 * amperes.max():
        raise InputError(
            f"{start} is no single sweep: its current rises with the voltage. If there are several curves, "
            "name each in a column `file` or `serial`."
        )


def _at_zero(along: Floats, values: Floats, reach: float) -> float:
    """By a line through the points nearest to the axis. Medians keep a flash's first spike out of it."""
    nearest = np.argsort(np.abs(along))
    count = max(3, int((np.abs(along) <= reach * along.max()).sum()))
    halves = np.array_split(nearest[:count][np.argsort(along[nearest[:count]])], 2)
    (x0, x1), (y0, y1) = ([float(np.median(each[half])) for half in halves] for each in (along, values))
    return y0 - x0 * (y1 - y0) / (x1 - x0) if x1 > x0 else y0


def _maximum_power_point(volts: Floats, amperes: Floats) -> tuple[float, float]:
    """ASTM E1036's smooth fit, unless a step or too few points lead it away from the best point."""
    best = int((volts * amperes).argmax())
    with suppress(ValueError, np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        fit = astm_e1036(volts, amperes, vmax_limits=_NEAR_THE_KNEE)
        if abs(fit["pmp"] / (volts[best] * amperes[best]) - 1) < _FIT_TOLERANCE:
            return float(fit["vmp"]), float(fit["imp"])
    return float(volts[best]), float(amperes[best])
