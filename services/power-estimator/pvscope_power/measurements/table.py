"""The spellings and units of the columns that flashers and I-V tracers write.

A table of measurements, with its known columns found and their numbers in pvscope's units.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from pvscope.errors import InputError
from pvscope.tables.lines import HEAD_LINES, Line, header_index, normalise_name, quoted
from pvscope.tables.small import decimal_mark, parse_numbers
from pvscope_power.measurements.records import Conditions

# Each unit is a factor and an offset into pvscope's own.
Units = dict[str, tuple[float, float]]


def _scaled(*groups: tuple[str, float]) -> Units:
    return {unit: (factor, 0.0) for names, factor in groups for unit in names.split("|")}


_WATTS = _scaled(("w|wp|watt|watts", 1), ("kw|kwp", 1000), ("mw", 0.001))
_VOLTS = _scaled(("v|volt|volts|vdc", 1), ("mv", 0.001))
_AMPERES = _scaled(("a|amp|amps|ampere|amperes|adc", 1), ("ma", 0.001))
_OHMS = _scaled(("ohm|ohms|ω", 1), ("mohm|mohms|mω|milliohm", 0.001))
_SUNLIGHT = _scaled(("wm2|wsqm|wperm2", 1), ("kwm2|sun|suns", 1000), ("mwcm2", 10))
_DEGREES = (
    _scaled(("c|oc|degc|celsius|degreesc", 1))
    | dict.fromkeys(("f", "of", "degf", "fahrenheit"), (5 / 9, -160 / 9))
    | dict.fromkeys(("k", "kelvin"), (1.0, -273.15))
)
_SHARES = _scaled(("percent|pct", 0.01))


@dataclass(frozen=True)
class Quantity:
    title: str
    names: str
    """Without spaces, and parted by bars."""
    units: Units
    limits: tuple[float, float] = (0, 0)
    unit: str = ""


QUANTITIES = {
    "file": Quantity(
        "file",
        "file|filename|filepath|path|photo|picture|image|imagefile|imagename|imagepath|elimage|elfile"
        "|elimagefilename|datei|bild",
        {},
    ),
    "serial": Quantity(
        "serial",
        "serial|serialnumber|serialno|serialnr|sn|barcode|seriennummer|moduleserial|moduleserialnumber|modulesn",
        {},
    ),
    "name": Quantity("name", "module|moduleid|modid|modulename|id|sampleid|name|modul|curve|curveid", {}),
    "pmp_w": Quantity("Pmp", "pmp|pmpp|pmax|pm|mpp|maxpower|maximumpower|peakpower", _WATTS, (0, 2000), "W"),
    "power": Quantity("power", "p|power|leistung", _WATTS, (0, 2000), "W"),
    "vmp_v": Quantity("Vmp", "vmp|vmpp|vpm|vm|vpmax|ump|umpp", _VOLTS, (0, 500), "V"),
    "imp_a": Quantity("Imp", "imp|impp|ipm|im|ipmax", _AMPERES, (0, 50), "A"),
    "voc_v": Quantity("Voc", "voc|uoc|opencircuitvoltage", _VOLTS, (0, 500), "V"),
    "isc_a": Quantity("Isc", "isc|shortcircuitcurrent", _AMPERES, (0, 50), "A"),
    "rs_ohm": Quantity("Rs", "rs|rser|rseries|seriesresistance", _OHMS, (0, 50), "ohm"),
    "rated_power_w": Quantity(
        "rated power",
        "rated|ratedpower|nameplate|nameplatepower|nameplatepmp|nominalpower|pnom|nennleistung",
        _WATTS,
        (0.01, 2000),
        "W",
    ),
    "relative_power": Quantity("relative power", "prel|relativepower|relpower", _SHARES, (0, 1.3)),
    "irradiance": Quantity(
        "irradiance",
        "g|e|ee|geff|eeff|irr|irrad|irradiance|poa|poaglobal|intensity|einstrahlung",
        _SUNLIGHT,
        (100, 1500),
        "W/m²",
    ),
    "temperature": Quantity(
        "temperature",
        "t|temp|temperature|tmod|tmodule|tcell|tc|moduletemp|moduletemperature|tempmodule|celltemp"
        "|celltemperature|tempcell|temperatur|modultemperatur",
        _DEGREES,
        (-40, 100),
        "°C",
    ),
    "voltage": Quantity("voltage", "v|u|volt|volts|voltage|spannung", _VOLTS, (-500, 500), "V"),
    "current": Quantity("current", "i|amps|current|strom", _AMPERES, (-50, 50), "A"),
}
_BY_NAME = {name: key for key, quantity in QUANTITIES.items() for name in quantity.names.split("|")}
_AT_STC = {"stc", "corrected", "corr"}
_FILLERS = {"iv", "measured", "meas", "raw", "flash", "in", "at"} | _AT_STC
# Alone, these letters stand for time and much else.
_NEED_A_UNIT = {"t", "e"}


@dataclass(frozen=True)
class Heading:
    quantity: str
    unit: str
    at_stc: bool


def heading_of(text: str) -> Heading | None:
    words = normalise_name(text[:100].replace("%", " percent ")).split()
    kept = [word for word in words if word not in _FILLERS]
    for split in range(len(kept), 0, -1):
        name, unit = "".join(kept[:split]), "".join(kept[split:])
        key = _BY_NAME.get(name)
        if key and (unit in QUANTITIES[key].units if unit else name not in _NEED_A_UNIT):
            return Heading(key, unit, not _AT_STC.isdisjoint(words))
    return None


def unit_of(text: str) -> str:
    return normalise_name(text.replace("%", "percent")).replace(" ", "")


_NO_VALUE = re.compile(r"(?i)[-–—?]*|#?n/?a|nan|null|none")
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?total|sum|summe|gesamt|mean|average|avg|mittelwert|median|min|minimum|max|maximum"
    r"|std|st ?dev|std\.? ?dev|standard deviation)[.:]?"
)
_NUMBER_AND_UNIT = re.compile(r"([-+−]?[\d.,]{1,30}) ?([^\d.,].{0,12})")


class Table:
    def __init__(self, lines: list[Line], wanted: Collection[str]) -> None:
        """The header is the line that names most of the `wanted` quantities."""
        at = header_index(lines, lambda cell: _quantity(cell) in wanted)
        self._above, self._header, self.rows = lines[:at], lines[at], lines[at + 1 :]
        self._columns: dict[str, list[tuple[int, Heading]]] = {}
        for index, cell in enumerate(self._header.cells):
            if heading := heading_of(cell):
                self._columns.setdefault(heading.quantity, []).append((index, heading))
        self._take_row_of_units()
        self.summary_rows = sum(map(_is_summary, self.rows))
        self.rows = [row for row in self.rows if row.cells != self._header.cells and not _is_summary(row)]
        numeric = [at for key, found in self._columns.items() if QUANTITIES[key].units for at, _ in found]
        self._mark = decimal_mark(_cell(row, index) for row in self.rows for index in numeric)
        self._mark = self._mark or self._mark_of_small_numbers()
        self._check_widths()

    def has(self, quantity: str) -> bool:
        return quantity in self._columns

    def is_at_stc(self, quantity: str) -> bool:
        return self.has(quantity) and self._column(quantity)[1].at_stc

    def texts(self, quantity: str) -> list[str]:
        if not self.has(quantity):
            return [""] * len(self.rows)
        index = self._columns[quantity][0][0]
        return [_cell(row, index) for row in self.rows]

    def numbers(self, quantity: str) -> list[float | None]:
        if not self.has(quantity):
            return [None] * len(self.rows)
        index, heading = self._column(quantity)
        return self._converted([(row.number, _cell(row, index)) for row in self.rows], heading)

    def conditions(self) -> list[Conditions]:
        """For each row: its own, or else those that stand above the header."""
        stated = Conditions(self._stated("irradiance"), self._stated("temperature"))
        pairs = zip(self.numbers("irradiance"), self.numbers("temperature"), strict=True)
        return [Conditions(*pair).completed_by(stated) for pair in pairs]

    def _column(self, quantity: str) -> tuple[int, Heading]:
        found = self._columns[quantity]
        found = [each for each in found if each[1].at_stc] or found
        if len(found) > 1:
            first, second = (quoted(self._header.cells[index]) for index, _ in found[:2])
            raise InputError(
                f"Line {self._header.number}: {first} and {second} both give the "
                f"{QUANTITIES[quantity].title}. Remove or rename one of them."
            )
        return found[0]

    def _take_row_of_units(self) -> None:
        for first in self.rows[:1]:
            for key, found in self._columns.items():
                for place, (index, heading) in enumerate(found):
                    if (unit := unit_of(_cell(first, index))) in QUANTITIES[key].units:
                        found[place] = index, replace(heading, unit=unit)
                        self.rows = [row for row in self.rows if row is not first]

    def _mark_of_small_numbers(self) -> str:
        """No module gives 9,175 amperes, so there the mark is a decimal one."""
        marks = set()
        for key, found in self._columns.items():
            quantity = QUANTITIES[key]
            for index, heading in found:
                factor, _ = quantity.units.get(heading.unit, (1.0, 0.0))
                if quantity.units and quantity.limits[1] / factor < 1000:
                    cells = (_cell(row, index) for row in self.rows)
                    marks |= {mark for cell in cells for mark in re.findall(r"\d([.,])\d+$", cell)}
        return {",": "comma", ".": "point"}.get("".join(marks), "")

    def _check_widths(self) -> None:
        for row in self.rows:
            if any(cell.strip() for cell in row.cells[len(self._header.cells) :]):
                raise InputError(
                    f"Line {row.number} has more values than the header has names. If a comma is the "
                    "decimal mark, part the values with semicolons."
                )

    def _stated(self, quantity: str) -> float | None:
        """From `Irradiance: 850`, from the next cell, or from the cell below."""
        for place, line in enumerate(self._above):
            for index, cell in enumerate(line.cells):
                name, *behind = re.split("[:=]", cell, maxsplit=1)
                heading = heading_of(name)
                if heading is None or heading.quantity != quantity:
                    continue
                beside = [*behind, _cell(line, index + 1)]
                below = [_cell(each, index) for each in self._above[place + 1 : place + 2]]
                for text in map(str.strip, beside + below):
                    if re.match(r"[-+]?\d", text):
                        unit = unit_of(_cell(line, index + 2))
                        known = replace(heading, unit=unit) if unit in QUANTITIES[quantity].units else heading
                        return self._converted([(line.number, text)], known)[0]
        return None

    def _converted(self, cells: list[tuple[int, str]], heading: Heading) -> list[float | None]:
        quantity = QUANTITIES[heading.quantity]
        parted = [_part_unit(text, heading) for _, text in cells]
        try:
            numbers = parse_numbers([text for text, _ in parted], self._mark)
        except InputError as fault:
            raise InputError(f"In the column of the {quantity.title}: {fault}") from None
        values: list[float | None] = []
        for (line, text), (_, unit), number in zip(cells, parted, numbers, strict=True):
            if number is None and not _NO_VALUE.fullmatch(text):
                raise InputError(
                    f"Line {line}: the {quantity.title} {quoted(text)} is no number. Correct or delete it."
                )
            factor, offset = quantity.units.get(unit, (1.0, 0.0))
            value = None if number is None else number * factor + offset
            low, high = quantity.limits
            if value is not None and not low <= value <= high:
                raise InputError(
                    f"Line {line}: the {quantity.title} {quoted(text)} is not between {low:g} and "
                    f"{f'{high:g} {quantity.unit}'.strip()}. Correct it, or name its unit in the header."
                )
            values.append(value)
        return values


def named_together(lines: list[Line], *quantities: str) -> bool:
    return any({*quantities} <= set(map(_quantity, line.cells)) for line in lines[:HEAD_LINES])


def _is_summary(row: Line) -> bool:
    return bool(_SUMMARY.fullmatch(next((cell.strip() for cell in row.cells if cell.strip()), "")))


def _quantity(cell: str) -> str:
    heading = heading_of(cell)
    return heading.quantity if heading else ""


def _cell(line: Line, index: int) -> str:
    return line.cells[index].strip() if index < len(line.cells) else ""


def _part_unit(text: str, heading: Heading) -> tuple[str, str]:
    parts = _NUMBER_AND_UNIT.fullmatch(text)
    if parts and unit_of(parts[2]) in QUANTITIES[heading.quantity].units:
        return parts[1], unit_of(parts[2])
    return text, heading.unit
