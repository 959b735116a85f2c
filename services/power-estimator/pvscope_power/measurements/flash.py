"""Flash tables: one row of parameters for each measurement."""

import math

from pvscope.errors import InputError
from pvscope_power.measurements.records import Conditions, Measurement, Readings
from pvscope_power.measurements.stc import STC_IRRADIANCE, STC_TEMPERATURE, Translation, translation_note
from pvscope_power.measurements.table import Table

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
