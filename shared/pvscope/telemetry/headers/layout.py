"""Locate a table's header among titles and rows of units, and describe each column from it."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from pvscope.errors import InputError
from pvscope.tables.lines import Line, normalise_name
from pvscope.telemetry.columns import parse_unit
from pvscope.telemetry.headers import words
from pvscope.telemetry.headers.meanings import recognise_column

DATE = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d\d?(?:\.|th|st|nd|rd| de)?[-/ ]?[^\W\d_]{3,10}\.?(?: de)?"
    r"[-/, ]*\d\d"
    r"|[^\W\d_]{3,10}\.?[- ]\d\d?(?:th|st|nd|rd)?,?[- ]\d\d"
    r"|\d{8}[T :_-]\d{4}|\d{4}(?:年|-[^\W\d_]{3}-)\d"
)
NUMBER = re.compile(r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d\d?:\d\d")
# Header cells that only say how a logger aggregates a channel, and so name no group.
_STATISTIC = re.compile(r"avg|smp|tot|wvc|smm|analog|status|counter|mean|average|ts|rn", re.I)
_SAMPLED_ROWS = 20


@dataclass(frozen=True)
class Column:
    index: int
    label: str  # Its unique name in messages and for --column.
    name: str
    unit: str = ""  # From a row of units.
    group: str = ""  # Its text in the other header rows, such as its inverter's name.
    sample: tuple[str, ...] = ()  # Its first non-empty cells.


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    above: list[Line]  # All lines before the first row of values.
    names: Line
    first_line: int


def schema_layout(head: list[Line]) -> Layout:
    """Return the layout of a format such as JSON or Parquet, whose first line is always the names."""
    return Layout(_describe_columns(head[0], [], head[1:]), [], head[0], 1)


def find_layout(head: list[Line], given: Collection[str] = ()) -> Layout:
    """Find the row of names and the first row of values. `given` holds the headers named by --column."""
    if not head:
        raise InputError("The table is empty. Give one with a header and rows of measurements.")
    head = [_uncommented(line) for line in head]
    known = {normalise_name(header) for header in given}
    is_values = [_is_value_row(line) for line in head]
    scores = [
        0 if values else _header_score(line, known) for line, values in zip(head, is_values, strict=True)
    ]
    # Search only above the first run of eight value rows, or else above the last value row, to skip legends.
    last = max((index for index, values in enumerate(is_values) if values), default=len(head))
    run = next((index for index in range(last) if is_values[index : index + 8] == [True] * 8), last)
    scores = scores[: run if any(scores[:run]) else last]
    if any(scores):
        at = scores.index(max(scores))
    else:
        at = max((index for index in range(min(run, len(head))) if not is_values[index]), default=-1)
    first = next((index for index in range(at + 1, len(head)) if is_values[index]), len(head))
    # A row that starts with a number is data, even if all its values are missing.
    while first > at + 1 and first < len(head) and NUMBER.match(head[first - 1].cells[0]):
        first -= 1
    rows = head[first : first + _SAMPLED_ROWS]
    names = head[at] if at >= 0 else Line(0, [""] * len(head[0].cells))
    others = [line for line in head[max(0, at - 4) : min(first, at + 8)] if line is not names]
    first_line = head[first].number if rows else head[-1].number + 1
    return Layout(_describe_columns(names, others, rows), head[:first], names, first_line)


def is_time_name(name: str) -> bool:
    text = words.name_words(name[:100])
    return bool(words.TIME.search(text)) and not words.OTHER_TIME.search(text) and len(text.split()) <= 9


def _uncommented(line: Line) -> Line:
    first = line.cells[0]
    return Line(line.number, [first.lstrip("# "), *line.cells[1:]]) if first.startswith("#") else line


def _is_value_row(line: Line) -> bool:
    cells = [cell for cell in line.cells[:60] if cell]
    if not cells or cells[0].endswith(":"):
        return False
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    stamps = [
        bool(
            len(cell) < 60
            and (_CLOCK.match(cell) or DATE.match(cell) or (DATE.search(cell) and _CLOCK.search(cell)))
        )
        for cell in cells
    ]
    if any(stamps):
        return (stamps[0] and len(line.cells) > 1) or numbers > 0 or len(cells) > 3
    return bool(line.cells[0]) and len(line.cells) > 1 and numbers > len(cells) / 2


def _header_score(line: Line, given: set[str]) -> int:
    """Score a line as the row of names. A row of units may name quantities too, so units score less."""
    cells = {cell for cell in line.cells[:500] if cell}
    if len(cells) < 2 and line.cells[0]:
        return 0
    score = 0
    for cell in cells:
        if normalise_name(cell) in given:
            score += 8
        elif recognise_column(cell):
            score += 1 if parse_unit(cell) else 4
        elif is_time_name(cell):
            score += 1 if re.search(r"(?i)yy|hh|^ts$", cell) else 4
        elif words.PRODUCTION.search(words.name_words(cell[:100])):
            score += 3
    return score


def _describe_columns(names: Line, others: list[Line], rows: list[Line]) -> list[Column]:
    # A header may leave out the name of the first column, as R writes it.
    cells = names.cells
    if rows and all(len(row.cells) == len(cells) + 1 and row.cells[-1] for row in rows):
        is_dated = DATE.match(rows[0].cells[0]) and not any(map(is_time_name, cells))
        cells = ["", *cells] if is_dated else cells
    width = max(len(line.cells) for line in (Line(0, cells), *others) if line.number in (0, names.number + 1))
    cells = _padded(cells, width)
    units = [""] * width
    groups: list[list[str]] = [[] for _ in range(width)]
    for line in others:
        row = _padded(line.cells, width)
        filled = [cell for cell in row[1:] if cell]
        is_below = line.number > names.number
        distinct = len(set(filled))
        # It is a row of units if half of its cells are units, or a quarter where it is below the names.
        unit_count = sum(bool(parse_unit(cell)) for cell in filled)
        if filled and unit_count >= len(filled) / (4 if is_below else 2):
            units = [old or new for old, new in zip(units, row, strict=True)]
        elif is_below or not row[0] or (is_time_name(row[0]) and len(filled) > 1) or distinct < len(filled):
            for group, cell in zip(groups, row if is_below else _fill_merged_cells(row), strict=True):
                if cell and not _STATISTIC.fullmatch(cell) and (distinct > 1 or len(filled) == 1):
                    group.append(cell)
    columns = [
        Column(index, name, name, units[index], " ".join(groups[index]), _sample(rows, index))
        for index, name in enumerate(" ".join(cell.split()) for cell in cells)
    ]
    return _with_unique_labels(columns)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _fill_merged_cells(row: list[str]) -> list[str]:
    """Repeat each text rightwards, as a merged cell has its text in its first column only."""
    spread = row[:2]
    for cell in row[2:]:
        spread.append(cell or spread[-1])
    return spread


def _sample(rows: list[Line], index: int) -> tuple[str, ...]:
    return tuple(row.cells[index] for row in rows if index < len(row.cells) and row.cells[index])


def _with_unique_labels(columns: list[Column]) -> list[Column]:
    names = Counter(column.name for column in columns)
    seen: Counter[str] = Counter()
    labelled = []
    for column in columns:
        label = f"{column.group} {column.name}".strip() if names[column.name] > 1 else column.name
        label = label if column.name else f"column {column.index + 1}"
        seen[label] += 1
        labelled.append(replace(column, label=label if seen[label] == 1 else f"{label} #{seen[label]}"))
    return labelled
