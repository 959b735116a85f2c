"""The kinds of block that report.typ lays out, and the preparation of their text for print."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, zip_longest
from typing import Any, NamedTuple

Block = dict[str, Any]
Cell = str | int
"""A cell of a table. An int is a severity, and is printed as a coloured badge."""

# report.typ may break a line here. It prints nothing for it, so a name can still be searched for.
_MAY_BREAK = "\N{ZERO WIDTH SPACE}"
_LONG_WORD = re.compile(r"\S{19,}")
_WORD_PIECE = re.compile(r"[^_/\\]{1,14}[_/\\]?|.")
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
# What a page of a long table holds, with a margin for wide capitals and for a heading.
_CHARACTERS_ACROSS, _LINES_A_PAGE = 106, 58


class Column(NamedTuple):
    title: str
    share: float  # Its width, relative to the other columns.
    is_figure: bool = False


def heading(text: str, *, on_new_page: bool = False) -> Block:
    return {"kind": "heading", "text": text, "on_new_page": on_new_page}


def paragraph(text: str, lead: str = "") -> Block:
    return {"kind": "paragraph", "lead": lead, "text": text}


def aside(text: str) -> Block:
    return {"kind": "aside", "text": text}


def note(text: str) -> Block:
    return {"kind": "note", "text": text}


def bullets(items: Iterable[str]) -> Block:
    return {"kind": "bullets", "items": list(filter(None, items))}


def facts(pairs: Iterable[tuple[str, str]]) -> Block:
    return {"kind": "facts", "pairs": [pair for pair in pairs if pair[1]]}


def tiles(items: Iterable[tuple[str, str, str]]) -> Block:
    """Make a row of headline figures. Each item is a figure, its caption and its range."""
    return {"kind": "tiles", "items": list(items)}


def table(columns: Sequence[Column], rows: Iterable[Sequence[Cell]]) -> Block:
    """Make a table, without the columns that are empty in every row."""
    rows = list(rows)
    kept = [at for at in range(len(columns)) if any(row[at] for row in rows)]
    return {
        "kind": "table",
        "columns": [columns[at]._asdict() for at in kept],
        "rows": [[row[at] or "" for at in kept] for row in rows],
    }


def long_table(columns: Sequence[Column], rows: Iterable[Sequence[Cell]]) -> Block:
    """Make a table of thousands of rows, already broken into lines and pages.

    typst needs tens of kilobytes for each cell that it lays out, so each column of a page is one text.
    """
    whole = table(columns, rows)
    shares = [column["share"] for column in whole["columns"]]
    widths = [int(_CHARACTERS_ACROSS * share / sum(shares)) for share in shares]
    pages: list[list[list[tuple[str, ...]]]] = [[]]
    for row in whole["rows"]:
        wrapped = (_wrapped(str(cell), width) for cell, width in zip(row, widths, strict=True))
        lines = list(zip_longest(*wrapped, fillvalue=""))
        if sum(map(len, pages[-1])) + len(lines) > _LINES_A_PAGE:
            pages.append([])
        pages[-1].append(lines)
    return {"kind": "long_table", "columns": whole["columns"], "pages": list(map(_page, pages))}


def _wrapped(text: str, width: int) -> list[str]:
    # A character of East Asian scripts is about twice as wide.
    is_wide = any(unicodedata.east_asian_width(each) in "WF" for each in text)
    return textwrap.wrap(text, width // 2 if is_wide else width) or [""]


def _page(rows: list[list[tuple[str, ...]]]) -> Block:
    columns = zip(*chain.from_iterable(rows), strict=True)
    return {"texts": list(map("\n".join, columns)), "row_ends": list(accumulate(map(len, rows)))}


def cut_middle(text: str, most: int) -> str:
    """Put a text on one line, and cut out its middle if it is too long. A path's ends say the most."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def without_commands(text: str) -> str:
    """Drop the sentences that name a `command`, which are of no use to a plant's owner."""
    return " ".join(each for each in re.split(r"(?<=\.) ", text) if "`" not in each)


def printable(value: Any) -> Any:
    """Replace the control characters in all nested strings, and let long words break across lines."""
    if isinstance(value, str):
        text = _UNPRINTABLE.sub(" ", value)
        return _LONG_WORD.sub(lambda word: _MAY_BREAK.join(_WORD_PIECE.findall(word[0])), text)
    if isinstance(value, dict):
        return {key: printable(each) for key, each in value.items()}
    return list(map(printable, value)) if isinstance(value, list | tuple) else value
