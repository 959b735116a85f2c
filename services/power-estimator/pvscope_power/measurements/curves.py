"""I-V curves, one to a file or many in a long table, reduced to their parameters at STC."""

import warnings
from collections import defaultdict
from contextlib import suppress

import numpy as np
from pvlib.ivtools.utils import astm_e1036

from pvscope.errors import InputError
from pvscope_power.measurements.records import Conditions, Measurement, Readings
from pvscope_power.measurements.stc import Translation, translation_note
from pvscope_power.measurements.table import Table
from pvscope_power.results import Floats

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
