"""Find a matrix's unit from its header or its range. In doubt, its values are not taken as temperatures."""

import re
from dataclasses import dataclass

import numpy as np

from pvscope.pictures.grey import Samples
from pvscope.pictures.thermograms import model
from pvscope.pictures.thermograms.model import HOTTEST_C, ZERO_CELSIUS_K, Thermogram, without_temperatures

_NO_DATA_VALUES = (-9999, -10_000, -32_767, -32_768)
_MEDIAN_RANGE_C = (-60, 90)  # Where the median of an outdoor scene may lie, for inferring a unit.
_INTEGER_MEDIAN_RANGE_C = (-10, 80)  # Narrower, because integers may well be raw counts.
_COLDEST_SKY_C = -110  # Nothing outdoors reads colder, not even a clear sky.
_MAX_NORMALISED = 1.001  # Values within this magnitude have been scaled for display.
_MAYBE_FAHRENHEIT_ABOVE_C = 60
_MAYBE_FAHRENHEIT = (
    "The values could also be °F, which would overstate every difference 1.8 times. "
    "Name the unit in the file's header."
)


@dataclass(frozen=True)
class Unit:
    """A linear scale: °C = value · scale + offset. A scale of 0 marks values that are not temperatures."""

    name: str
    scale: float
    offset: float = 0.0


CELSIUS = Unit("degrees Celsius", 1)
FAHRENHEIT = Unit("degrees Fahrenheit", 5 / 9, -32 * 5 / 9)
KELVIN = Unit("kelvin", 1, -ZERO_CELSIUS_K)
CENTIKELVIN = Unit("centikelvin", 0.01, -ZERO_CELSIUS_K)
COUNTS = Unit("raw counts", 0)

# Matches a symbol such as C in "unit: C", "(C)", "[C]", "°C" or "deg C".
_UNIT_SYMBOL = r"(?:units?\W{{1,4}}{0}\b|[(\[]{0}[)\]]|(?:[°º˚\ufffd]|\bdeg(?:rees?)?[ _.]?) ?{0}\b)"
_UNIT_PATTERNS = {
    CENTIKELVIN: re.compile(r"centi-?kelvin|" + _UNIT_SYMBOL.format("cK"), re.I),
    KELVIN: re.compile(r"(?<![a-z-])kelvin|\bin K\b|" + _UNIT_SYMBOL.format("K"), re.I),
    FAHRENHEIT: re.compile(r"fahrenheit|" + _UNIT_SYMBOL.format("F"), re.I),
    CELSIUS: re.compile(r"celsius|" + _UNIT_SYMBOL.format("C"), re.I),
    COUNTS: re.compile(r"raw counts|units?\W{1,4}(?:counts|raw|signal|digital|radiance|DN\b|W/)", re.I),
}
_UNIT_AFTER_NUMBER = re.compile(r"\d\W{0,3}(?:[°º]|deg\w*) ?[CFK]\b", re.I)


def from_numbers(numbers: Samples, stated: Unit | None) -> Thermogram:
    """Make a frame from a matrix in the stated unit, or else in one inferred from its range of values."""
    if numbers.dtype == np.uint8 and stated is None:
        return without_temperatures(numbers, "The file holds grey levels, not temperatures.")
    if numbers.dtype.kind != "u" and (numbers <= max(_NO_DATA_VALUES)).any():
        numbers = np.where(np.isin(numbers, _NO_DATA_VALUES), np.float32("nan"), numbers)
    values, warnings = model.fill_gaps(numbers)
    unit = stated or _infer_unit(values)
    if unit is None:
        why = (
            "The file names no unit, and its values could be raw counts, grey levels or another scale than "
            "°C. Export it in °C, with the unit in its header, to get temperatures."
        )
        return without_temperatures(values, why, warnings)
    if not unit.scale:
        return without_temperatures(values, "The file holds raw counts without their calibration.", warnings)
    celsius = values.astype(np.float64) * unit.scale + unit.offset
    too_cold = celsius.min() < -ZERO_CELSIUS_K - 0.01 or np.median(celsius[::4, ::4]) < _COLDEST_SKY_C
    if too_cold or celsius.max() > HOTTEST_C:
        return without_temperatures(values, f"The file's values are impossible as {unit.name}.", warnings)
    if stated is None:
        warnings += (f"The file names no unit. By their range, its values were read as {unit.name}.",)
        if unit is CELSIUS and np.median(celsius[::4, ::4]) > _MAYBE_FAHRENHEIT_ABOVE_C:
            warnings += (_MAYBE_FAHRENHEIT,)
    return model.with_temperatures(celsius, warnings)


def stated_unit(text: str) -> Unit | None:
    """Return the unit that a file's header names, or None if it names none or several.

    The unit of a parameter, as in "reflected: 68 °F", counts only if the header names no other.
    """
    for candidate in (_UNIT_AFTER_NUMBER.sub("", text), text):
        units = [unit for unit, spelling in _UNIT_PATTERNS.items() if spelling.search(candidate)]
        if units:
            return units[0] if len(units) == 1 else None
    return None


def _infer_unit(values: Samples) -> Unit | None:
    """Return the first unit in which the values make a plausible outdoor scene, if there is one."""
    low, high, median = float(values.min()), float(values.max()), float(np.median(values[::4, ::4]))
    if np.array_equal(values, np.rint(values)):
        candidates, (coldest, warmest) = [CENTIKELVIN], _INTEGER_MEDIAN_RANGE_C
    elif max(-low, high) <= _MAX_NORMALISED or (0 <= low < 1 and 254 < high <= 255):  # Stretched for display.
        return None
    else:
        candidates, (coldest, warmest) = [CELSIUS, KELVIN, CENTIKELVIN], _MEDIAN_RANGE_C
    for unit in candidates:
        if coldest <= median * unit.scale + unit.offset <= warmest and (
            unit is CELSIUS or low * unit.scale + unit.offset >= _COLDEST_SKY_C
        ):
            return unit
    return None
