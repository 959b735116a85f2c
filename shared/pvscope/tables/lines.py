"""A table's rows as text, and the names in its header.

Read tables as loggers, portals and spreadsheets write them, whatever they hold.

`small` returns a table as lines of text, and `large` as Arrow columns. Nothing is imported here, so that a
light module such as `csv_export` does not load the readers' libraries.
"""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pvscope.errors import InputError, LimitError

MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 1_000_000
HEAD_LINES = 200  # The header is looked for among so many rows that are not empty.


@dataclass(frozen=True)
class Line:
    number: int  # As an editor or a spreadsheet counts.
    cells: list[str]


def normalise_name(text: str) -> str:
    """Without case, accents or punctuation: "Potência_[W]" is "potencia w"."""
    letters = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return re.sub(r"[\W_]+", " ", "".join(letters).casefold()).strip()


def header_index(lines: Sequence[Line], is_name: Callable[[str], bool]) -> int:
    """The index of the first line with the most known names. `is_name` gets each cell as it is written."""
    counts = [sum(is_name(cell) for cell in line.cells if cell) for line in lines[:HEAD_LINES]]
    if not any(counts):
        raise InputError("No row names a column that pvscope knows. Put the columns' names above the values.")
    return counts.index(max(counts))


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else str(cell)
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell).strip()


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise LimitError(
            f"The table has {columns:,} columns, past the fixed limit of {MAX_COLUMNS:,}. Export fewer."
        )


def quoted(cell: str) -> str:
    """A user's text as a message quotes it: short, and on one line."""
    text = "".join(character if character.isprintable() else " " for character in cell[:81])
    return f'"{text[:80]}…"' if len(cell) > 80 else f'"{text}"'
