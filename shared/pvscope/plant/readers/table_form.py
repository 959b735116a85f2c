"""Reads a CSV file or workbook, which has settings (a key and its value), then a header, then rows.

`read_table` serves tables of modules and of photos alike. The other public functions are for modules only.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from pvscope.errors import InputError
from pvscope.plant.names import PLACE_KEYS, fold_text, looks_like_position, place_names
from pvscope.plant.photos.table import PHOTO_KEYS
from pvscope.plant.readers import keys
from pvscope.plant.readers.catalogue import TypeCatalogue
from pvscope.plant.readers.keys import MODULE_KEYS, NO_VALUE, PLANT_KEYS, TYPE_KEYS, Entry, Key, find_key
from pvscope.plant.readers.module_rows import COUNT_KEYS, ROW_KEYS, Row
from pvscope.plant.where import Where, quoted
from pvscope.tables.lines import HEAD_LINES, Line
from pvscope.tables.small import decimal_mark, read_small_table

MODULE_TABLE_KEYS = (*PLANT_KEYS, *ROW_KEYS, "module", "inverters")
_COLUMN_ONLY_KEYS = frozenset((*PLACE_KEYS, *MODULE_KEYS, "module", *PHOTO_KEYS[1:]))
_TEXT_KEYS = frozenset(("name", "currency", "mounting", "type", "cec_name", "half_cut", "photos", "notes"))
_PRICING_KEYS = frozenset(("rated_power", "plant_power", "yield", "tariff", "repair_costs"))
_TOTALS = frozenset(("total", "totals", "sum", "summe", "gesamt", "totale", "grand total"))
_KEY_AND_VALUE = re.compile(r"([^:=]+)[:=](.*)", re.DOTALL)
_TYPO_SIMILARITY = 0.8  # An unknown word this similar to a key is refused as a typo, and not just ignored.


@dataclass
class Table:
    """A table's settings, its known columns by index, its data lines, and remarks on what was ignored."""

    file: str = ""
    header: Where = field(default_factory=Where)
    settings: list[Entry] = field(default_factory=list)
    columns: dict[int, Key] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def index_of(self, name: str) -> int | None:
        return next((index for index, key in self.columns.items() if key.name == name), None)

    def has_any(self, *names: str) -> bool:
        return any(key.name in names for key in self.columns.values())

    def values(self, index: int) -> dict[str, int]:
        """Return the distinct values of a column, in order, each with the line on which it first occurs."""
        found: dict[str, int] = {}
        for line in self.lines:
            if line.cells[index] not in NO_VALUE:
                found.setdefault(line.cells[index], line.number)
        return found

    def rows(self) -> Iterator[Row]:
        named = [(index, key.name) for index, key in self.columns.items()]
        units = {key.name: key.unit for key in self.columns.values()}
        for line in self.lines:
            cells = line.cells
            if texts := {name: cells[index] for index, name in named if cells[index] not in NO_VALUE}:
                yield Row(texts, units, Where(line.number, self.file))


def read_table(content: bytes, file: str, allowed: Collection[str], max_mb: float) -> Table:
    """Read a table whose settings and columns have the `allowed` keys. `file` is set for a side table."""
    try:
        lines = [line for line in read_small_table(content, max_mb) if not _is_comment(line)]
    except InputError as fault:
        raise (type(fault)(Where(0, file).locate(str(fault))) if file else fault) from None
    scores = [_header_score(line) for line in lines[:HEAD_LINES]]
    table, start = Table(file), scores.index(max(scores)) if any(scores) else len(lines)
    for line in lines[:start]:
        _read_setting(table, line, allowed)
    if start < len(lines):
        _read_header(table, lines[start], allowed)
        _read_rows(table, lines[start], lines[start + 1 :])
    return table


def take_plant_columns(table: Table, has_types: bool) -> list[Entry]:
    """Remove the columns that hold for the whole plant, return their values, and validate the rest.

    A column of a type or its figures is removed only if it has one value, or if no modules are listed. It
    always stays if the table has several types, or if the YAML file defines types (`has_types`).
    """
    _resolve_ambiguous_columns(table)
    type_column = table.index_of("type")
    lists_modules = table.has_any(*PLACE_KEYS, *MODULE_KEYS, *COUNT_KEYS, "strings")
    one_type = not has_types and (type_column is None or len(table.values(type_column)) < 2)
    if table.has_any("inverters"):
        raise table.header.fault("A column cannot count inverters. Name each in a column called inverter.")
    entries = []
    for index, key in list(table.columns.items()):
        if key.name in PLANT_KEYS or (key.name in (*TYPE_KEYS, "type") and one_type):
            values = table.values(index)
            if key.name in PLANT_KEYS or len(values) < 2 or not lists_modules:
                entries += [Entry(key, text, Where(line, table.file)) for text, line in values.items()]
                del table.columns[index]
    if not lists_modules and table.columns:
        raise table.header.fault("No column tells the modules apart. Add serial, or string and position.")
    _check_places_filled(table)
    _resolve_decimal_mark(table)
    return entries


def define_types(table: Table, catalogue: TypeCatalogue) -> None:
    """Define the table's types in a pass of their own, since any one row of a type may hold its figures."""
    if table.has_any("type") and table.has_any(*TYPE_KEYS):
        for row in table.rows():
            if (name := row.texts.get("type")) and not catalogue.knows(name) and (figures := row.figures()):
                catalogue.define(name, figures, row.where)


def _is_comment(line: Line) -> bool:
    """Return whether a line is a comment or a Markdown fence. A header or a name may also start with #."""
    first = line.cells[0]
    if not first.startswith("#"):
        return first.startswith("```")
    is_header = len(line.cells) > 1 and all(map(find_key, filter(None, line.cells)))
    return not is_header and (first[1:2] in (" ", "#") or not any(line.cells[1:]))


def _header_score(line: Line) -> int:
    """Return the number of keys in a line, or 0 if it looks like a setting, a title or a row of data."""
    cells = [cell for cell in line.cells if cell]
    names = {key.name for key in map(find_key, cells) if key}
    first = find_key(cells[0])
    if len(cells) == 2 and first and first.name in _TEXT_KEYS and not names & _COLUMN_ONLY_KEYS:
        return 0 if first.name in ("name", "photos", "notes") or len(names) < 2 else 2
    all_words = len(cells) > 2 and not any(character.isdigit() for cell in cells for character in cell)
    is_header = len(names) > 1 or names & _COLUMN_ONLY_KEYS or (all_words and names - _TEXT_KEYS)
    return len(names) if is_header else 0


def _read_setting(table: Table, line: Line, allowed: Collection[str]) -> None:
    where = Where(line.number, table.file)
    name, *values = [cell for cell in line.cells if cell]
    if joined := _KEY_AND_VALUE.fullmatch(name):
        name, values = joined[1], [joined[2], *values]
    key, value = find_key(name), " ".join(values).strip()
    if key and key.name not in _TEXT_KEYS and sum(each.strip()[:1].isdigit() for each in values) > 1:
        raise where.fault(f"{key.name} has several numbers. Give one, in quotes if it has a comma.")
    if key and key.name in allowed and value:
        table.settings.append(Entry(key, value, where))
    elif not key and value and (near := keys.nearest_key(name, allowed, _TYPO_SIMILARITY)):
        raise where.fault(f"pvscope does not know {quoted(name)}. Did you mean {near!r}?")
    elif not key and any(known and known.name in _PRICING_KEYS for known in map(find_key, values)):
        raise where.fault("A value stands before its key. Put the key in the first cell, and the value next.")
    elif len(table.remarks) < HEAD_LINES:
        table.remarks.append(where.locate(f"{quoted(f'{name} {value}'.strip())} is passed over."))


def _read_header(table: Table, header: Line, allowed: Collection[str]) -> None:
    where = table.header = Where(header.number, table.file)
    seen: dict[tuple[str, str], str] = {}
    unknown = []
    for index, cell in enumerate(header.cells):
        key = find_key(cell)
        if key and key.name == "notes":
            continue
        if key and key.name in allowed:
            if (key.name, key.label) in seen:
                raise where.fault(
                    f"The columns {quoted(seen[key.name, key.label])} and {quoted(cell)} both give "
                    f"{key.name}. Remove one, or rename it to notes."
                )
            seen[key.name, key.label] = cell
            table.columns[index] = key
        elif cell:
            unknown.append(cell)
    missing = [key for key in allowed if (key, "") not in seen]
    for cell in unknown[:HEAD_LINES]:
        if near := keys.nearest_key(cell, missing, _TYPO_SIMILARITY):
            raise where.fault(
                f"pvscope does not know the column {quoted(cell)}. Did you mean {near!r}? "
                "If not, rename it to notes."
            )
    if ignored := ", ".join(map(quoted, unknown[:30])):
        table.remarks.append(where.locate(f"These columns are passed over: {ignored}."))


def _read_rows(table: Table, header: Line, lines: list[Line]) -> None:
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for line in lines:
        cells = line.cells
        if len(cells) < width:
            cells.extend([""] * (width - len(cells)))
        elif len(cells) > width and any(cells[width:]):
            raise Where(line.number, table.file).fault(
                "The row has more cells than the header. Name each column, and put a number with a decimal "
                "comma in quotes."
            )
        if fold_text(cells[0]).rstrip(":") in _TOTALS:
            table.remarks.append(Where(line.number, table.file).locate("The row of totals is passed over."))
        elif cells != header.cells:
            table.lines.append(line)


def _resolve_ambiguous_columns(table: Table) -> None:
    """Decide from the values whether "module" holds positions, ids or types, and whether "name" holds ids."""
    if (index := table.index_of("name")) is not None and len(table.values(index)) > 1:
        _rename_column(table, index, "id")
    if (index := table.index_of("module")) is None:
        return
    values = table.values(index)
    placed, counted = table.has_any(*PLACE_KEYS), table.has_any(*COUNT_KEYS)
    identified = table.has_any("position", "serial", "id")
    if all(map(looks_like_position, list(values)[:1000])):
        # "Module" is also the German plural, so with one row for each string it may be a count.
        strings = {tuple(place_names(row.texts).items()) for row in table.rows()}
        if placed and not identified and not counted and len(strings) == len(table.lines):
            raise table.header.fault(
                "The column module may give a position or a count. Rename it to position or modules."
            )
        _rename_column(table, index, "position" if placed and not table.has_any("position") else "id")
    elif (counted and not identified) or (identified and len(values) <= len(table.lines) / 2):
        _rename_column(table, index, "type")
    else:
        _rename_column(table, index, "id")


def _rename_column(table: Table, index: int, name: str) -> None:
    if table.has_any(name):
        remark = f"The column {table.columns.pop(index).name} is passed over, as there is one for {name}."
        table.remarks.append(table.header.locate(remark))
    else:
        table.columns[index] = Key(name)


def _resolve_decimal_mark(table: Table) -> None:
    """Infer the decimal mark of x and y from all their cells: on a plan, 1.25 and 1250 are both plausible."""
    indexes = [index for name in "xy" if (index := table.index_of(name)) is not None]
    cells = [line.cells[index] for line in table.lines for index in indexes]
    if any("," in cell for cell in cells) and (mark := decimal_mark(cells)):
        plain = str.maketrans({".": "", ",": "."} if mark == "comma" else {",": ""})
        for line in table.lines:
            for index in indexes:
                line.cells[index] = line.cells[index].translate(plain)


def _check_places_filled(table: Table) -> None:
    """Refuse the gaps that merged cells leave below a name, which would put those rows in no string."""
    names = (*PLACE_KEYS, "position")
    levels = [(index, name) for name in names if (index := table.index_of(name)) is not None]
    for number, (index, name) in enumerate(levels):
        empty = [line for line in table.lines if line.cells[index] in NO_VALUE]
        for line in empty if len(empty) < len(table.lines) else ():
            if any(line.cells[lower] not in NO_VALUE for lower, _ in levels[number + 1 :]):
                raise Where(line.number, table.file).fault(
                    f"The {name} is empty, although other rows have one. Fill it in on every row."
                )
