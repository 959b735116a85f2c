"""Finds the known columns in a table from a flasher or an I-V tracer, and converts their units."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from pvscope.errors import InputError
from pvscope.tables.lines import HEAD_LINES, Line, header_index, normalise_name, quoted
from pvscope.tables.small import decimal_mark, parse_numbers
from pvscope_power.measurements.records import Conditions

# Maps each spelling of a unit to the (factor, offset) that converts it to W, V, A, Ω, W/m², °C or a share.
_Units = dict[str, tuple[float, float]]
_AT_STC = {"stc", "corrected", "corr"}
_FILLERS = {"iv", "measured", "meas", "raw", "flash", "in", "at"} | _AT_STC  # ignored in a heading
_NEED_A_UNIT = {"t", "e"}  # without a unit, these letters may mean time and much else

_NO_VALUE = re.compile(r"(?i)[-–—?]*|#?n/?a|nan|null|none")
_SUMMARY = re.compile(
    r"(?i)((grand |sub)?total|sum|summe|gesamt|mean|average|avg|mittelwert|median|min|minimum|max|maximum"
    r"|std|st ?dev|std\.? ?dev|standard deviation)[.:]?"
)
_NUMBER_AND_UNIT = re.compile(r"([-+−]?[\d.,]{1,30}) ?([^\d.,].{0,12})")


def _scaled(*groups: tuple[str, float]) -> _Units:
    return {unit: (factor, 0.0) for names, factor in groups for unit in names.split("|")}


_WATTS = _scaled(("w|wp|watt|watts", 1), ("kw|kwp", 1000), ("mw", 0.001))
_VOLTS = _scaled(("v|volt|volts|vdc", 1), ("mv", 0.001))
_AMPERES = _scaled(("a|amp|amps|ampere|amperes|adc", 1), ("ma", 0.001))
_OHMS = _scaled(("ohm|ohms|ω", 1), ("mohm|mohms|mω|milliohm", 0.001))
_IRRADIANCE_UNITS = _scaled(("wm2|wsqm|wperm2", 1), ("kwm2|sun|suns", 1000), ("mwcm2", 10))
_DEGREES = (
    _scaled(("c|oc|degc|celsius|degreesc", 1))
    | dict.fromkeys(("f", "of", "degf", "fahrenheit"), (5 / 9, -160 / 9))
    | dict.fromkeys(("k", "kelvin"), (1.0, -273.15))
)
_SHARES = _scaled(("percent|pct", 0.01))


@dataclass(frozen=True)
class _Quantity:
    title: str  # its name in error messages
    names: str  # the column names that mean it, in lower case without spaces, separated by "|"
    units: _Units
    limits: tuple[float, float] = (0, 0)  # the plausible range after conversion
    unit: str = ""


_QUANTITIES = {
    "file": _Quantity(
        "file",
        "file|filename|filepath|path|photo|picture|image|imagefile|imagename|imagepath|elimage|elfile"
        "|elimagefilename|datei|bild",
        {},
    ),
    "serial": _Quantity(
        "serial",
        "serial|serialnumber|serialno|serialnr|sn|barcode|seriennummer|moduleserial|moduleserialnumber|modulesn",
        {},
    ),
    "name": _Quantity("name", "module|moduleid|modid|modulename|id|sampleid|name|modul|curve|curveid", {}),
    "pmp_w": _Quantity("Pmp", "pmp|pmpp|pmax|pm|mpp|maxpower|maximumpower|peakpower", _WATTS, (0, 2000), "W"),
    "power": _Quantity("power", "p|power|leistung", _WATTS, (0, 2000), "W"),
    "vmp_v": _Quantity("Vmp", "vmp|vmpp|vpm|vm|vpmax|ump|umpp", _VOLTS, (0, 500), "V"),
    "imp_a": _Quantity("Imp", "imp|impp|ipm|im|ipmax", _AMPERES, (0, 50), "A"),
    "voc_v": _Quantity("Voc", "voc|uoc|opencircuitvoltage", _VOLTS, (0, 500), "V"),
    "isc_a": _Quantity("Isc", "isc|shortcircuitcurrent", _AMPERES, (0, 50), "A"),
    "rs_ohm": _Quantity("Rs", "rs|rser|rseries|seriesresistance", _OHMS, (0, 50), "ohm"),
    "rated_power_w": _Quantity(
        "rated power",
        "rated|ratedpower|nameplate|nameplatepower|nameplatepmp|nominalpower|pnom|nennleistung",
        _WATTS,
        (0.01, 2000),
        "W",
    ),
    "relative_power": _Quantity("relative power", "prel|relativepower|relpower", _SHARES, (0, 1.3)),
    "irradiance": _Quantity(
        "irradiance",
        "g|e|ee|geff|eeff|irr|irrad|irradiance|poa|poaglobal|intensity|einstrahlung",
        _IRRADIANCE_UNITS,
        (100, 1500),
        "W/m²",
    ),
    "temperature": _Quantity(
        "temperature",
        "t|temp|temperature|tmod|tmodule|tcell|tc|moduletemp|moduletemperature|tempmodule|celltemp"
        "|celltemperature|tempcell|temperatur|modultemperatur",
        _DEGREES,
        (-40, 100),
        "°C",
    ),
    "voltage": _Quantity("voltage", "v|u|volt|volts|voltage|spannung", _VOLTS, (-500, 500), "V"),
    "current": _Quantity("current", "i|amps|current|strom", _AMPERES, (-50, 50), "A"),
}
_BY_NAME = {name: key for key, quantity in _QUANTITIES.items() for name in quantity.names.split("|")}


@dataclass(frozen=True)
class _Heading:
    quantity: str
    unit: str
    at_stc: bool


class Table:
    def __init__(self, lines: list[Line], wanted: Collection[str]) -> None:
        """Take as the header the line that names most of the `wanted` keys of _QUANTITIES."""
        at = header_index(lines, lambda cell: _quantity(cell) in wanted)
        self._preamble, self._header, self.rows = lines[:at], lines[at], lines[at + 1 :]
        self._columns: dict[str, list[tuple[int, _Heading]]] = {}
        for index, cell in enumerate(self._header.cells):
            if heading := _parse_heading(cell):
                self._columns.setdefault(heading.quantity, []).append((index, heading))
        self._apply_units_row()
        self.summary_rows = sum(map(_is_summary, self.rows))
        self.rows = [row for row in self.rows if row.cells != self._header.cells and not _is_summary(row)]
        numeric = [at for key, found in self._columns.items() if _QUANTITIES[key].units for at, _ in found]
        self._decimal_mark = decimal_mark(_cell(row, index) for row in self.rows for index in numeric)
        self._decimal_mark = self._decimal_mark or self._infer_decimal_mark()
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
        return self._parse_values([(row.number, _cell(row, index)) for row in self.rows], heading)

    def conditions(self) -> list[Conditions]:
        """Return each row's conditions. Where a row has none, those stated above the header apply."""
        stated = Conditions(self._value_above_header("irradiance"), self._value_above_header("temperature"))
        pairs = zip(self.numbers("irradiance"), self.numbers("temperature"), strict=True)
        return [Conditions(*pair).completed_by(stated) for pair in pairs]

    def _column(self, quantity: str) -> tuple[int, _Heading]:
        """Return the quantity's column, preferring one marked STC. Raise InputError if that is ambiguous."""
        found = self._columns[quantity]
        found = [each for each in found if each[1].at_stc] or found
        if len(found) > 1:
            first, second = (quoted(self._header.cells[index]) for index, _ in found[:2])
            raise InputError(
                f"Line {self._header.number}: {first} and {second} both give the "
                f"{_QUANTITIES[quantity].title}. Remove or rename one of them."
            )
        return found[0]

    def _apply_units_row(self) -> None:
        """If the first row holds units, apply them to the headings and drop that row."""
        for first in self.rows[:1]:
            for key, found in self._columns.items():
                for place, (index, heading) in enumerate(found):
                    if (unit := _normalise_unit(_cell(first, index))) in _QUANTITIES[key].units:
                        found[place] = index, replace(heading, unit=unit)
                        self.rows = [row for row in self.rows if row is not first]

    def _infer_decimal_mark(self) -> str:
        """Infer the decimal mark from quantities that stay under 1,000: 9,175 amperes can only be 9.175."""
        marks = set()
        for key, found in self._columns.items():
            quantity = _QUANTITIES[key]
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

    def _value_above_header(self, quantity: str) -> float | None:
        """Find a value above the header: in its name's cell (`Irradiance: 850`), beside it or below it."""
        for place, line in enumerate(self._preamble):
            for index, cell in enumerate(line.cells):
                name, *behind = re.split("[:=]", cell, maxsplit=1)
                heading = _parse_heading(name)
                if heading is None or heading.quantity != quantity:
                    continue
                beside = [*behind, _cell(line, index + 1)]
                below = [_cell(each, index) for each in self._preamble[place + 1 : place + 2]]
                for text in map(str.strip, beside + below):
                    if re.match(r"[-+]?\d", text):
                        unit = _normalise_unit(_cell(line, index + 2))
                        known = (
                            replace(heading, unit=unit) if unit in _QUANTITIES[quantity].units else heading
                        )
                        return self._parse_values([(line.number, text)], known)[0]
        return None

    def _parse_values(self, cells: list[tuple[int, str]], heading: _Heading) -> list[float | None]:
        quantity = _QUANTITIES[heading.quantity]
        split_cells = [_split_unit(text, heading) for _, text in cells]
        try:
            numbers = parse_numbers([text for text, _ in split_cells], self._decimal_mark)
        except InputError as error:
            raise InputError(f"In the column of the {quantity.title}: {error}") from None
        values: list[float | None] = []
        for (line, text), (_, unit), number in zip(cells, split_cells, numbers, strict=True):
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
    """Return whether one of the first lines names all of these quantities."""
    return any({*quantities} <= set(map(_quantity, line.cells)) for line in lines[:HEAD_LINES])


def _parse_heading(text: str) -> _Heading | None:
    """Parse a column heading such as "Pmax STC (W)". Return None if it names no known quantity."""
    words = normalise_name(text[:100].replace("%", " percent ")).split()
    kept = [word for word in words if word not in _FILLERS]
    for split in range(len(kept), 0, -1):
        name, unit = "".join(kept[:split]), "".join(kept[split:])
        key = _BY_NAME.get(name)
        if key and (unit in _QUANTITIES[key].units if unit else name not in _NEED_A_UNIT):
            return _Heading(key, unit, not _AT_STC.isdisjoint(words))
    return None


def _normalise_unit(text: str) -> str:
    return normalise_name(text.replace("%", "percent")).replace(" ", "")


def _is_summary(row: Line) -> bool:
    return bool(_SUMMARY.fullmatch(next((cell.strip() for cell in row.cells if cell.strip()), "")))


def _quantity(cell: str) -> str:
    heading = _parse_heading(cell)
    return heading.quantity if heading else ""


def _cell(line: Line, index: int) -> str:
    return line.cells[index].strip() if index < len(line.cells) else ""


def _split_unit(text: str, heading: _Heading) -> tuple[str, str]:
    """Split a cell such as "9.2 A" into number and unit. A cell without a unit has the heading's."""
    parts = _NUMBER_AND_UNIT.fullmatch(text)
    if parts and _normalise_unit(parts[2]) in _QUANTITIES[heading.quantity].units:
        return parts[1], _normalise_unit(parts[2])
    return text, heading.unit
