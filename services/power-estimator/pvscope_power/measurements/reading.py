"""Reads flash tables and I-V curves, and translates them to STC (1000 W/m² and 25 °C).

A flash table has one row of parameters for each measurement. An I-V table has one row for each point, and may
hold many curves. Values are in volts, amperes, watts, W/m² and °C.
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
from pvscope_power.datasheet import ALPHA_ISC, BETA_VOC, GAMMA_PMP, IMP_SHARE, VMP_SHARE
from pvscope_power.measurements.records import Conditions, Measurement, Readings
from pvscope_power.measurements.table import Table, named_together

_STC_IRRADIANCE, _STC_TEMPERATURE = 1000.0, 25.0
# For a typical crystalline module: nNsVth as a share of Voc, and Rs as a share of Voc / Isc.
_THERMAL_VOLTAGE, _SERIES_RESISTANCE = 0.04, 0.073

_POWER_COLUMNS = (("pmp_w",), ("power",), ("relative_power",), ("vmp_v", "imp_a"))  # the ways to give a power

_FIGURES = ("pmp_w", "vmp_v", "imp_a", "voc_v", "isc_a", "rs_ohm", "rated_power_w", "relative_power")
_ELECTRICAL = ("pmp_w", "voc_v", "isc_a", "vmp_v", "imp_a")
_POWER_TOLERANCE = 0.1  # the relative tolerance between Pmp and Vmp × Imp
_FLASHER_IRRADIANCE, _FLASHER_KELVIN = 20, 10  # conditions this close to STC suggest a flasher
_FLASHER_NOTE = (
    "The conditions are those of a flasher, which corrects its own figures, so they are taken as they are. "
    "If they are raw, add --translate."
)

_MIN_POINTS = 8
_MAX_AXIS_GAP = 0.35  # a curve must come this near each axis, as a share of its greatest voltage or current
_FIT_TOLERANCE = 0.01  # how far the fitted Pmp may differ from the best measured point
_NEAR_THE_KNEE = (0.93, 1.05)  # the voltages that are fitted, as shares of Vmp


def read_measurements(
    content: bytes,
    max_mb: float,
    *,
    conditions: Conditions | None = None,
    gamma_pmp: float | None = None,
    translate: bool | None = None,
) -> Readings:
    """Parse a flash table or a table of I-V curves, and return its measurements at STC.

    `conditions` apply where the table states none. `gamma_pmp` is a share per kelvin. `translate` forces or
    forbids translation; if it is None, the table's headings and conditions decide.
    """
    lines, given = read_small_table(content, max_mb), conditions or Conditions()
    # A flash table can also list the voltage and the current at which the photo was taken.
    if named_together(lines, "voltage", "current") and not named_together(
        lines, "voltage", "current", "pmp_w"
    ):
        table = Table(lines, ("voltage", "current"))
        readings = _read_curves(table, given, gamma_pmp, translate)
    elif any(named_together(lines, *names) for names in _POWER_COLUMNS):
        table = Table(lines, (*_FIGURES, "power", "file", "serial", "name"))
        readings = _read_flash_table(table, given, gamma_pmp, translate)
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


@dataclass(frozen=True)
class _ToStc:
    """Translates values from one measurement's conditions to STC, with typical crystalline coefficients.

    Power follows pvlib's PVWatts model. Current is proportional to irradiance, and Voc follows its logarithm,
    as in the diode equation. Both also have a linear temperature coefficient.
    """

    irradiance: float  # W/m²
    temperature: float  # of the cells, in °C
    gamma_pmp: float  # the temperature coefficient of power, as a share per kelvin

    @classmethod
    def of(cls, conditions: Conditions, gamma_pmp: float | None) -> "_ToStc":
        return cls(
            conditions.irradiance_w_m2 or _STC_IRRADIANCE,
            _STC_TEMPERATURE if conditions.temperature_c is None else conditions.temperature_c,
            GAMMA_PMP if gamma_pmp is None else gamma_pmp,
        )

    @property
    def _delta_t(self) -> float:
        return self.temperature - _STC_TEMPERATURE

    def power(self, watts: float) -> float:
        return watts / float(pvwatts_dc(self.irradiance, self.temperature, 1.0, self.gamma_pmp))

    def current(self, amperes: float) -> float:
        return amperes * _STC_IRRADIANCE / self.irradiance / (1 + ALPHA_ISC * self._delta_t)

    def open_circuit(self, volts: float) -> float:
        irradiance_term = _THERMAL_VOLTAGE * math.log(self.irradiance / _STC_IRRADIANCE)
        return volts / (1 + BETA_VOC * self._delta_t + irradiance_term)

    def mpp_voltage(self, volts: float) -> float:
        return self.power(volts) / self.current(1.0)

    def curve(self, volts: Floats, amperes: Floats, v_oc: float, i_sc: float) -> tuple[Floats, Floats]:
        """Translate (n,) points by IEC 60891 procedure 1 (Giacalone §4.1), given the measured Voc and Isc."""
        v_oc_stc, i_sc_stc = self.open_circuit(v_oc), self.current(i_sc)
        series = _SERIES_RESISTANCE * v_oc_stc / i_sc_stc
        # Choose the curve correction factor, kappa, so that a healthy module's power follows gamma_pmp.
        unexplained = ALPHA_ISC / IMP_SHARE + BETA_VOC / VMP_SHARE - self.gamma_pmp
        kappa = unexplained * (VMP_SHARE * v_oc_stc) / (IMP_SHARE * i_sc_stc)
        gained = i_sc_stc - i_sc
        currents = amperes + gained
        return volts - series * gained + (kappa * currents - BETA_VOC * v_oc_stc) * self._delta_t, currents


_TRANSLATORS = {
    "pmp_w": _ToStc.power,
    "relative_power": _ToStc.power,
    "vmp_v": _ToStc.mpp_voltage,
    "imp_a": _ToStc.current,
    "isc_a": _ToStc.current,
    "voc_v": _ToStc.open_circuit,
}


def _read_flash_table(
    table: Table, given: Conditions, gamma_pmp: float | None, translate: bool | None
) -> Readings:
    """Read one measurement a row. Columns marked STC, and a flasher's figures, count as translated."""
    sources = {name: name for name in _FIGURES} | ({} if table.has("pmp_w") else {"pmp_w": "power"})
    columns = {name: table.numbers(source) for name, source in sources.items()}
    raw = [
        name
        for name in _TRANSLATORS
        if translate or (translate is None and not table.is_at_stc(sources[name]))
    ]
    at_stc = table.is_at_stc(sources["pmp_w"])
    comparable = [name for name in _ELECTRICAL if table.is_at_stc(sources[name]) == at_stc]
    stated = [each.completed_by(given) for each in table.conditions()]
    corrected = translate is None and given == Conditions() and all(map(_is_near_stc, stated))
    files, serials, names = table.texts("file"), table.texts("serial"), table.texts("name")
    measurements, used = [], []
    for index, row in enumerate(table.rows):
        figures = {name: values[index] for name, values in columns.items()}
        _check_agreement({name: figures[name] for name in comparable}, row.number)
        conditions = Conditions() if corrected or not raw else stated[index]
        translation = _ToStc.of(conditions, gamma_pmp)
        for name in raw:
            if (value := figures[name]) is not None:
                figures[name] = _TRANSLATORS[name](translation, value)
        if figures["pmp_w"] is None and figures["vmp_v"] and figures["imp_a"]:
            figures["pmp_w"] = figures["vmp_v"] * figures["imp_a"]
        if figures["pmp_w"] is None and figures["relative_power"] is None:
            continue
        measurements.append(Measurement(row.number, files[index], serials[index] or names[index], **figures))
        used.append(conditions)
    notes = [_translation_note(used, "their irradiance and temperature")]
    if at_stc and not translate:
        notes = ["The power is taken as it is, as its column says STC."]
    elif corrected and any(each != Conditions() for each in stated):
        notes = [_FLASHER_NOTE]
    if empty := len(table.rows) - len(measurements):
        notes.append(f"Rows without a power are passed over: {empty}.")
    return Readings(measurements, notes)


def _is_near_stc(conditions: Conditions) -> bool:
    known = _ToStc.of(conditions, None)
    return (
        abs(known.irradiance - _STC_IRRADIANCE) <= _FLASHER_IRRADIANCE
        and abs(known.temperature - _STC_TEMPERATURE) <= _FLASHER_KELVIN
    )


def _check_agreement(figures: dict[str, float | None], line: int) -> None:
    """Raise InputError if the power contradicts the row's voltages and currents."""
    power, v_oc, i_sc, v_mp, i_mp = (figures.get(name) for name in _ELECTRICAL)
    if power and v_oc and i_sc and power > v_oc * i_sc:
        raise InputError(f"Line {line}: the power is above Voc times Isc. Check the columns and their units.")
    if power and v_mp and i_mp and not math.isclose(power, v_mp * i_mp, rel_tol=_POWER_TOLERANCE):
        raise InputError(
            f"Line {line}: the power is {power:g} W, but Vmp times Imp is {v_mp * i_mp:.4g} W. Check the "
            "columns and their units. Add STC to the name of one that is corrected."
        )


def _read_curves(
    table: Table, given: Conditions, gamma_pmp: float | None, translate: bool | None
) -> Readings:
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
        figures = _curve_parameters(
            np.array(voltages), np.array(currents), _ToStc.of(conditions, gamma_pmp), lines[0]
        )
        measurements.append(Measurement(lines[0], file, serial or name, **figures))
        used.append(conditions)
    return Readings(measurements, [_translation_note(used, "IEC 60891, procedure 1")])


def _translation_note(used: list[Conditions], method: str) -> str:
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


def _mean_conditions(stated: tuple[Conditions, ...]) -> Conditions:
    def mean(values: list[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return float(np.mean(known)) if known else None

    return Conditions(
        mean([each.irradiance_w_m2 for each in stated]), mean([each.temperature_c for each in stated])
    )


def _curve_parameters(volts: Floats, amperes: Floats, translation: _ToStc, line: int) -> dict[str, float]:
    """Reduce the (n,) points of one measured sweep to its Pmp, Vmp, Imp, Voc and Isc at STC."""
    # Source meters count a delivered current as negative.
    amperes = amperes * np.sign(amperes[np.abs(volts).argmin()])
    order = np.argsort(volts, kind="stable")
    volts, amperes = volts[order], amperes[order]
    _check_sweep(volts, amperes, line)
    i_sc, v_oc = _intercept(volts, amperes, 0.3), _intercept(amperes, volts, 0.15)
    v_mp, i_mp = _maximum_power_point(*translation.curve(volts, amperes, v_oc, i_sc))
    return {
        "pmp_w": v_mp * i_mp,
        "vmp_v": v_mp,
        "imp_a": i_mp,
        "voc_v": translation.open_circuit(v_oc),
        "isc_a": translation.current(i_sc),
    }


def _check_sweep(volts: Floats, amperes: Floats, line: int) -> None:
    start = f"Line {line}: the curve that starts here"
    if len(np.unique(volts)) < _MIN_POINTS or (volts * amperes).max() <= 0 or volts.max() <= 0:
        raise InputError(f"{start} has under {_MIN_POINTS} points, or delivers no power. Give a whole sweep.")
    if volts.min() > _MAX_AXIS_GAP * volts.max() or amperes.min() > _MAX_AXIS_GAP * amperes.max():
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


def _intercept(along: Floats, values: Floats, reach: float) -> float:
    """Extrapolate `values` to where `along` is 0. Medians of the nearest points resist a flash's spike."""
    nearest = np.argsort(np.abs(along))
    count = max(3, int((np.abs(along) <= reach * along.max()).sum()))
    halves = np.array_split(nearest[:count][np.argsort(along[nearest[:count]])], 2)
    (x0, x1), (y0, y1) = ([float(np.median(each[half])) for half in halves] for each in (along, values))
    return y0 - x0 * (y1 - y0) / (x1 - x0) if x1 > x0 else y0


def _maximum_power_point(volts: Floats, amperes: Floats) -> tuple[float, float]:
    """Return (Vmp, Imp) by ASTM E1036's fit, or the best point if a step or sparse data mislead that fit."""
    best = int((volts * amperes).argmax())
    with suppress(ValueError, np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        fit = astm_e1036(volts, amperes, vmax_limits=_NEAR_THE_KNEE)
        if abs(fit["pmp"] / (volts[best] * amperes[best]) - 1) < _FIT_TOLERANCE:
            return float(fit["vmp"]), float(fit["imp"])
    return float(volts[best]), float(amperes[best])
