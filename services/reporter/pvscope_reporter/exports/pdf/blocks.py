"""The kinds of block that report.typ lays out."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, zip_longest
from typing import Any, NamedTuple

Block = dict[str, Any]
Cell = str | int
"""A number is a severity, and shows as its badge."""

# report.typ may break a line here. It prints nothing for it, so a name can still be searched for.
_MAY_BREAK = "\N{ZERO WIDTH SPACE}"
_LONG_WORD = re.compile(r"\S{19,}")
_PIECE = re.compile(r"[^_/\\]{1,14}[_/\\]?|.")
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
# For long_table, with room for capitals and for a heading.
_CHARACTERS_ACROSS, _LINES_A_PAGE = 106, 58


class Column(NamedTuple):
    title: str
    share: float
    """Of the table's width, against the other columns'."""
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
    """Each is a figure, what it is, and its range."""
    return {"kind": "tiles", "items": list(items)}


def table(columns: Sequence[Column], rows: Iterable[Sequence[Cell]]) -> Block:
    """A column that is empty in every row is left out."""
    rows = list(rows)
    kept = [at for at in range(len(columns)) if any(row[at] for row in rows)]
    return {
        "kind": "table",
        "columns": [columns[at]._asdict() for at in kept],
        "rows": [[row[at] or "" for at in kept] for row in rows],
    }


def long_table(columns: Sequence[Column], rows: Iterable[Sequence[Cell]]) -> Block:
    """A table that is broken into lines and pages here, with one text for each column of a page.

    typst takes tens of kilobytes for each cell that it lays out itself.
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


def shortened(text: str, most: int) -> str:
    """On one line, and with both of its ends, which tell most of a path."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) :]}"


def without_commands(text: str) -> str:
    """An owner has no use for the sentences that tell what to type."""
    return " ".join(each for each in re.split(r"(?<=\.) ", text) if "`" not in each)


def printable(value: Any) -> Any:
    """The same blocks, with no control character, and no word too long for a column."""
    if isinstance(value, str):
        text = _UNPRINTABLE.sub(" ", value)
        return _LONG_WORD.sub(lambda word: _MAY_BREAK.join(_PIECE.findall(word[0])), text)
    if isinstance(value, dict):
        return {key: printable(each) for key, each in value.items()}
    return list(map(printable, value)) if isinstance(value, list | tuple) else value
