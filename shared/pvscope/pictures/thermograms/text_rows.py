"""From the bytes of a text file to lines with tabs between their cells and points in their numbers."""

import csv
import re
import unicodedata
from dataclasses import dataclass

from pvscope.tables.text import decode_text

LEAST_SIDE = 8

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 9, 600
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?:nan|inf)", re.I | re.ASCII)
_UNIT_IN_CELL = re.compile(r"(?<=\d) ?(?:°[CF]|K)\b")
_GAP = re.compile(r"(?<=\t)(?:|#?N/?A|null|None|-{1,3})(?=\t|$)", re.I)


@dataclass(frozen=True)
class Line:
    number: int  # As an editor counts.
    text: str  # Without the empty cells at its end.
    cell_count: int  # With them.
    is_numbers: bool


def read_lines(data: bytes) -> tuple[list[Line], str]:
    """The lines, and the unit that the cells carry, if they do."""
    text = decode_text(data)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").replace("\u200b", "")
    raw_lines = (
        text.replace("\r\n", "\n").replace("\r", "\n").split("\n") if "\r" in text else text.split("\n")
    )
    sample = _sample(raw_lines)
    unit = _UNIT_IN_CELL.search(sample[len(sample) // 2]) if sample else None
    if unit:
        raw_lines, sample = ([_UNIT_IN_CELL.sub("", line) for line in each] for each in (raw_lines, sample))
    separator = max(_SEPARATORS, key=lambda each: _numbers_in(sample, each))
    lines = [_line(number, _tabbed(raw, separator)) for number, raw in enumerate(raw_lines, 1)]
    return lines, f"unit: {unit[0]}" if unit else ""


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def gaps_as_nan(text: str) -> str:
    return _GAP.sub("nan", "\t" + text)[1:]


def _sample(lines: list[str]) -> list[str]:
    """The beginnings of some of the longer lines, which are the matrix's if there is one."""
    longest = max(map(len, lines))
    long = [line for line in lines if len(line) > min(longest / 2, _SAMPLED_CHARACTERS)]
    return [line.strip()[:_SAMPLED_CHARACTERS] for line in long[:: len(long) // _SAMPLED_LINES + 1]]


def _numbers_in(sample: list[str], separator: str) -> int:
    """How many characters read as numbers. Splitting at decimal commas gives more numbers, but no more."""
    cells = (cell for line in sample for cell in _tabbed(line, separator).split("\t"))
    return 0 if not any(separator in line for line in sample) else sum(len(c) for c in cells if is_number(c))


def _tabbed(line: str, separator: str) -> str:
    if separator == " ":
        line = "\t".join(re.sub(r"(?i)^\s*frame \d+", "", line).replace('"', "").split())
    elif separator == "," and '"' in line:
        try:
            line = "\t".join(next(csv.reader([line], skipinitialspace=True)))
        except csv.Error:
            return line
    else:
        line = line.replace(separator, "\t").replace('"', "")
    if " " in line:
        line = "\t".join(cell.strip() for cell in line.split("\t"))
    return line.replace(",", ".")


def _line(number: int, text: str) -> Line:
    cells = text.strip("\t").split("\t", 2 * LEAST_SIDE)[: 2 * LEAST_SIDE]
    others = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    numbers, words = len(cells) - len(others), sum(gaps_as_nan(cell) != "nan" for cell in others)
    cell_count = text.count("\t") + 1
    is_numbers = numbers > 0 and cell_count >= LEAST_SIDE and numbers >= 2 * words
    return Line(number, text.rstrip("\t"), cell_count, is_numbers)
