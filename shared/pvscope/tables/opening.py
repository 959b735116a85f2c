"""A table of any size and kind: its first rows to look at, and then the columns that are wanted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path

import pyarrow as pa

from pvscope.tables.body import Body, exact_text, sheet_body, text_body, whole_columns
from pvscope.tables.delimited import as_delimited, as_utf8
from pvscope.tables.encoding import detect_encoding
from pvscope.tables.lines import HEAD_LINES, Line, cell_text
from pvscope.tables.parquet import Parquet
from pvscope.tables.records import Record, flat_records, is_json, json_records
from pvscope.tables.sheets import Workbook
from pvscope.tables.unpacking import check_size, unpack

_SAMPLED_ROWS = 20


@dataclass(frozen=True)
class Table:
    head: list[Line]
    # Takes the first line of values, the header's width, and the places of the wanted columns.
    body: Callable[[int, int, Sequence[int]], Body]
    named: bool = False  # The format itself names the columns, and `head` starts with the names.
    encoding: str = ""  # "" if it is ASCII so far.
    sheet: str = ""
    other_sheets: tuple[str, ...] = ()


def open_tables(source: bytes | Path, max_mb: float, encoding: str = "", sheet: str = "") -> Iterator[Table]:
    """The file's one table, or one for each visible sheet."""
    kind, content = unpack(source, max_mb)
    if kind == "parquet":
        yield _parquet_table(Parquet(content, max_mb))
    elif kind == "workbook":
        book = Workbook(content, max_mb)
        names = book.sheet_names(sheet)
        for name in names:
            yield replace(
                _sheet_table(book, name), other_sheets=tuple(each for each in names if each != name)
            )
    else:
        encoding = encoding or detect_encoding(content)
        stated = "" if encoding == "utf-8" and content.isascii() else encoding
        content = as_utf8(content, encoding)
        if is_json(content):
            yield replace(record_table(*json_records(content), max_mb=max_mb), encoding=stated)
        else:
            text = as_delimited(content)
            yield Table(list(islice(text.lines(), HEAD_LINES)), partial(text_body, text), encoding=stated)


def record_table(records: Sequence[Record], cut_short: bool = False, *, max_mb: float) -> Table:
    keys, records = flat_records(records)

    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        check_size(len(wanted) * len(records) * 8, max_mb)
        columns = {index: _column([record.get(keys[index]) for record in records]) for index in wanted}
        return replace(whole_columns(columns, len(records), 1), cut_short=cut_short)

    rows = [[cell_text(record.get(key)) for key in keys] for record in records[:_SAMPLED_ROWS]]
    names = [str(key).strip() for key in keys]
    return Table([Line(number, cells) for number, cells in enumerate([names, *rows])], body, named=True)


def _column(values: list[object]) -> pa.ChunkedArray:
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.chunked_array([pa.array(values, None if kinds else pa.float64())])
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    texts = [exact_text(value).encode(errors="replace") for value in values]
    return pa.chunked_array([pa.array(texts, pa.string())])


def _parquet_table(file: Parquet) -> Table:
    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        columns = file.columns([file.names[index] for index in wanted])
        return whole_columns(dict(zip(wanted, columns, strict=True)), len(columns[0]), 1)

    return Table(list(islice(file.lines(), _SAMPLED_ROWS + 1)), body, named=True)


def _sheet_table(book: Workbook, name: str) -> Table:
    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        return sheet_body(dropwhile(lambda row: row[0] < first, book.rows(name)), wanted)

    return Table(list(islice(book.lines(name), HEAD_LINES)), body, sheet=name)
