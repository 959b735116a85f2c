"""A table's rows as lists of text, with the limits and text helpers that all table readers share."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pvscope.errors import InputError, LimitError

MAX_COLUMNS = 16_384
MAX_LINE_BYTES = 1_000_000
HEAD_LINES = 200  # The header is searched for in this many non-empty rows.


@dataclass(frozen=True)
class Line:
    number: int  # From 1, as an editor or a spreadsheet shows it.
    cells: list[str]


def normalise_name(text: str) -> str:
    """Remove case, accents and punctuation: "Potência_[W]" becomes "potencia w"."""
    letters = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return re.sub(r"[\W_]+", " ", "".join(letters).casefold()).strip()


def header_index(lines: Sequence[Line], is_name: Callable[[str], bool]) -> int:
    """Return the index of the first line with the most known names. `is_name` gets each cell unchanged."""
    counts = [sum(is_name(cell) for cell in line.cells if cell) for line in lines[:HEAD_LINES]]
    if not any(counts):
        raise InputError("No row names a column that pvscope knows. Put the columns' names above the values.")
    return counts.index(max(counts))


def cell_text(cell: object) -> str:
    """Format a typed cell as text: "" for None or NaN, "3" for 3.0, and hh:mm:ss for a duration."""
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
    """Quote a user's text for a message, on one line and cut to 80 characters."""
    text = "".join(character if character.isprintable() else " " for character in cell[:81])
    return f'"{text[:80]}…"' if len(cell) > 80 else f'"{text}"'
