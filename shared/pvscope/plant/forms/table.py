"""A CSV file or workbook: lines of a key and its value, then a header, then rows."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from pvscope.errors import InputError
from pvscope.plant.names import folded
from pvscope.plant.values.fields import NO_VALUE
from pvscope.plant.values.keys import MODULE_KEYS, PHOTO_KEYS, PLACE_KEYS, Entry, Key, find_key, nearest_key
from pvscope.plant.values.quantities import Unit
from pvscope.plant.where import Where, quoted
from pvscope.tables.lines import HEAD_LINES, Line
from pvscope.tables.small import read_small_table

_ONLY_COLUMNS = frozenset((*PLACE_KEYS, *MODULE_KEYS, "module", *PHOTO_KEYS[1:]))
_TEXT_VALUED = frozenset(("name", "currency", "mounting", "type", "cec_name", "half_cut", "photos", "notes"))
_PRICED = frozenset(("rated_power", "plant_power", "yield", "tariff", "repair_costs"))
_TOTALS = frozenset(("total", "totals", "sum", "summe", "gesamt", "totale", "grand total"))
_KEY_AND_VALUE = re.compile(r"([^:=]+)[:=](.*)", re.DOTALL)
_MISSPELT = 0.8


@dataclass
class Table:
    file: str
    header: Where = field(default_factory=Where)
    settings: list[Entry] = field(default_factory=list)
    columns: dict[int, Key] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def index_of(self, name: str) -> int | None:
        return next((index for index, key in self.columns.items() if key.name == name), None)

    def values(self, index: int) -> dict[str, int]:
        """Each value of a column, in order, with the line on which it first stands."""
        found: dict[str, int] = {}
        for line in self.lines:
            if line.cells[index] not in NO_VALUE:
                found.setdefault(line.cells[index], line.number)
        return found

    def units(self) -> dict[str, Unit]:
        return {key.name: key.unit for key in self.columns.values()}

    def rows(self) -> Iterator[tuple[dict[str, str], Where]]:
        named = [(index, key.name) for index, key in self.columns.items()]
        for line in self.lines:
            cells = line.cells
            if texts := {name: cells[index] for index, name in named if cells[index] not in NO_VALUE}:
                yield texts, Where(line.number, self.file)


def read_table(content: bytes, file: str, keys: Collection[str], max_mb: float) -> Table:
    """`keys` are those that may be columns, or stand above the header."""
    try:
        lines = [line for line in read_small_table(content, max_mb) if not _is_comment(line)]
    except InputError as fault:
        raise (type(fault)(Where(0, file).say(str(fault))) if file else fault) from None
    table, start = Table(file), _header_index(lines)
    for line in lines[:start]:
        _read_setting(table, line, keys)
    if start < len(lines):
        _read_header(table, lines[start], keys)
        _read_rows(table, lines[start], lines[start + 1 :])
    return table


def _is_comment(line: Line) -> bool:
    first = line.cells[0]
    if not first.startswith("#"):
        return first.startswith("```")
    is_header = len(line.cells) > 1 and all(map(find_key, filter(None, line.cells)))
    return not is_header and (first[1:2] in (" ", "#") or not any(line.cells[1:]))


def _header_index(lines: list[Line]) -> int:
    """Past the last line where there is none."""

    def score(line: Line) -> int:
        cells = [cell for cell in line.cells if cell]
        names = {key.name for key in map(find_key, cells) if key}
        first = find_key(cells[0])
        if len(cells) == 2 and first and first.name in _TEXT_VALUED and not names & _ONLY_COLUMNS:
            return 0 if first.name in ("name", "photos", "notes") or len(names) < 2 else 2
        all_words = len(cells) > 2 and not any(character.isdigit() for cell in cells for character in cell)
        return (
            len(names)
            if len(names) > 1 or names & _ONLY_COLUMNS or (all_words and names - _TEXT_VALUED)
            else 0
        )

    scores = [score(line) for line in lines[:HEAD_LINES]]
    return scores.index(max(scores)) if any(scores) else len(lines)


def _read_setting(table: Table, line: Line, keys: Collection[str]) -> None:
    where = Where(line.number, table.file)
    name, *values = [cell for cell in line.cells if cell]
    if joined := _KEY_AND_VALUE.fullmatch(name):
        name, values = joined[1], [joined[2], *values]
    key, value = find_key(name), " ".join(values).strip()
    if key and key.name not in _TEXT_VALUED and sum(each.strip()[:1].isdigit() for each in values) > 1:
        raise where.fault(f"{key.name} has several numbers. Give one, in quotes if it has a comma.")
    if key and key.name in keys and value:
        table.settings.append(Entry(key, value, where))
    elif not key and value and (near := nearest_key(name, keys, _MISSPELT)):
        raise where.fault(f"pvscope does not know {quoted(name)}. Did you mean {near!r}?")
    elif not key and any(known and known.name in _PRICED for known in map(find_key, values)):
        raise where.fault("A value stands before its key. Put the key in the first cell, and the value next.")
    elif len(table.remarks) < HEAD_LINES:
        table.remarks.append(where.say(f"{quoted(f'{name} {value}'.strip())} is passed over."))


def _read_header(table: Table, header: Line, keys: Collection[str]) -> None:
    where = table.header = Where(header.number, table.file)
    seen: dict[tuple[str, str], str] = {}
    unknown = []
    for index, cell in enumerate(header.cells):
        key = find_key(cell)
        if key and key.name == "notes":
            continue
        if key and key.name in keys:
            if (key.name, key.label) in seen:
                raise where.fault(
                    f"The columns {quoted(seen[key.name, key.label])} and {quoted(cell)} both give "
                    f"{key.name}. Remove one, or rename it to notes."
                )
            seen[key.name, key.label] = cell
            table.columns[index] = key
        elif cell:
            unknown.append(cell)
    missing = [key for key in keys if (key, "") not in seen]
    for cell in unknown[:HEAD_LINES]:
        if near := nearest_key(cell, missing, _MISSPELT):
            raise where.fault(
                f"pvscope does not know the column {quoted(cell)}. Did you mean {near!r}? "
                "If not, rename it to notes."
            )
    if unknown:
        table.remarks.append(
            where.say(f"These columns are passed over: {', '.join(map(quoted, unknown[:30]))}.")
        )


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
        if folded(cells[0]).rstrip(":") in _TOTALS:
            table.remarks.append(Where(line.number, table.file).say("The row of totals is passed over."))
        elif cells != header.cells:
            table.lines.append(line)
