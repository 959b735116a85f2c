"""Open a table of any size and format: its first rows as text, then chosen columns as Arrow arrays."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.json_records import Record, flatten_records, is_json, parse_json_records
from pvscope.tables.lines import HEAD_LINES, MAX_LINE_BYTES, Line, cell_text, check_width
from pvscope.tables.text import (
    Delimited,
    as_delimited,
    as_utf8,
    check_line_length,
    detect_encoding,
    split_rows,
)
from pvscope.tables.unpacking import check_unpacked_size, unpack
from pvscope.tables.workbooks import Workbook

_SAMPLED_ROWS = 20
_BLOCK_BYTES = MAX_LINE_BYTES
_ROWS_PER_BLOCK = 10_000
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")
_BYTES_PER_CELL = 8


@dataclass(frozen=True)
class Body:
    """The rows below a table's header, column by column."""

    columns: dict[int, pa.ChunkedArray]  # Keyed by position in the header.
    lines: NDArray[np.int64]  # Each row's line number in the file.
    overlong: NDArray[np.bool_]  # Rows with more cells than the header, whose values may have shifted.
    cut_short: bool = False  # The last line is truncated, and its last cell was left out.


@dataclass(frozen=True)
class Table:
    head: list[Line]  # The first rows, in which to look for the header.
    # Reads the body, given its first line number, the header's width and the positions of the wanted columns.
    body: Callable[[int, int, Sequence[int]], Body]
    has_schema: bool = False  # As in JSON and Parquet. `head` then starts with the column names.
    encoding: str = ""  # "" if the text is pure ASCII, as lines appended later may be in any encoding.
    sheet: str = ""
    other_sheets: tuple[str, ...] = ()


class Parquet:
    """A Parquet file, whose size in memory is checked before it is read. Nested columns are ignored."""

    def __init__(self, content: bytes, max_mb: float) -> None:
        with _parquet_errors():
            self._file = pq.ParquetFile(pa.BufferReader(content))
            self.names: list[str] = [
                field.name for field in self._file.schema_arrow if not pa.types.is_nested(field.type)
            ]
            check_width(len(self.names))
            self._check_size(content, max_mb)

    def columns(self, names: Sequence[str]) -> list[pa.ChunkedArray]:
        with _parquet_errors():
            table = self._file.read(list(dict.fromkeys(names)), use_threads=False)
            columns = [table[name] for name in names]
            return [
                column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
                for column in columns
            ]

    def lines(self) -> Iterator[Line]:
        """Yield the column names as line 1, and then the non-empty rows."""
        yield Line(1, [name.strip() for name in self.names])
        number = 1
        with _parquet_errors():
            for batch in self._file.iter_batches(256, columns=self.names, use_threads=False):
                for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                    number += 1
                    if any(cells := [cell_text(cell) for cell in row]):
                        yield Line(number, cells)

    def _check_size(self, content: bytes, max_mb: float) -> None:
        metadata = self._file.metadata
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        check_unpacked_size(sum(group.total_byte_size for group in groups), max_mb)
        size = sum(group.num_rows for group in groups) * metadata.num_columns * _BYTES_PER_CELL
        check_unpacked_size(size, max_mb)
        # Dictionary encoding stores a text once, though it may expand into every row.
        texts = [
            column.path
            for column in self._file.schema
            if column.physical_type == "BYTE_ARRAY" and column.path in self.names
        ]
        coded = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts)
        for name in texts:
            for index in range(len(groups)):
                for chunk in coded.read_row_group(index, [name], use_threads=False)[0].chunks:
                    if pa.types.is_dictionary(chunk.type):
                        size += pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
                check_unpacked_size(size, max_mb)


def open_tables(source: bytes | Path, max_mb: float, encoding: str = "", sheet: str = "") -> Iterator[Table]:
    """Yield the file's one table, or one for each visible sheet of a workbook."""
    kind, content = unpack(source, max_mb)
    if kind == "parquet":
        yield _parquet_table(Parquet(content, max_mb))
    elif kind == "workbook":
        book = Workbook(content, max_mb)
        names = book.sheet_names(sheet)
        for name in names:
            others = tuple(each for each in names if each != name)
            yield replace(_sheet_table(book, name), other_sheets=others)
    else:
        encoding = encoding or detect_encoding(content)
        stated = "" if encoding == "utf-8" and content.isascii() else encoding
        content = as_utf8(content, encoding)
        if is_json(content):
            yield replace(record_table(*parse_json_records(content), max_mb=max_mb), encoding=stated)
        else:
            text = as_delimited(content)
            head = list(islice(text.lines(), HEAD_LINES))
            yield Table(head, partial(_read_text_body, text), encoding=stated)


def record_table(records: Sequence[Record], cut_short: bool = False, *, max_mb: float) -> Table:
    keys, records = flatten_records(records)

    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        check_unpacked_size(len(wanted) * len(records) * _BYTES_PER_CELL, max_mb)
        columns = {index: _record_column([record.get(keys[index]) for record in records]) for index in wanted}
        return replace(_complete_body(columns, len(records)), cut_short=cut_short)

    rows = [[cell_text(record.get(key)) for key in keys] for record in records[:_SAMPLED_ROWS]]
    names = [str(key).strip() for key in keys]
    return Table([Line(number, cells) for number, cells in enumerate([names, *rows])], body, has_schema=True)


def _record_column(values: list[object]) -> pa.ChunkedArray:
    """Keep a column of only numbers or only strings as it is, and convert a mixed one to text."""
    kinds = set(map(type, values)) - {type(None)}
    try:
        if kinds <= {int, float} or kinds == {str}:
            return pa.chunked_array([pa.array(values, None if kinds else pa.float64())])
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    texts = [_unambiguous_text(value).encode(errors="replace") for value in values]
    return pa.chunked_array([pa.array(texts, pa.string())])


def _parquet_table(file: Parquet) -> Table:
    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        columns = file.columns([file.names[index] for index in wanted])
        return _complete_body(dict(zip(wanted, columns, strict=True)), len(columns[0]))

    return Table(list(islice(file.lines(), _SAMPLED_ROWS + 1)), body, has_schema=True)


def _sheet_table(book: Workbook, name: str) -> Table:
    def body(first: int, width: int, wanted: Sequence[int]) -> Body:
        return _read_sheet_body(dropwhile(lambda row: row[0] < first, book.rows(name)), wanted)

    return Table(list(islice(book.lines(name), HEAD_LINES)), body, sheet=name)


def _complete_body(columns: dict[int, pa.ChunkedArray], rows: int) -> Body:
    return Body(columns, np.arange(1, rows + 1), np.zeros(rows, bool))


def _read_text_body(text: Delimited, first_line: int, width: int, wanted: Sequence[int]) -> Body:
    """Split text block by block: with Arrow where possible, and in Python where its rows are ragged."""
    content, cut_short = text.content, False
    start, end = 0, len(content)
    for _ in range(first_line - 1):
        start = content.index(b"\n", start) + 1
    separator = text.separator.encode()
    last = content.rfind(b"\n", start) + 1
    # A last line with no line ending and too few cells was truncated, perhaps in the middle of a number.
    if 0 < last < end and content[last : last + 20].strip(b'" ')[:1].isdigit():
        before = max(start, content.rfind(b"\n", start, last - 1) + 1)
        if content.count(separator, last) < min(width - 1, content.count(separator, before, last)):
            cut_short, end = True, max(last, content.rfind(separator, last))
    parts = []
    for block in _blocks(content, start, end):
        parts.append(
            _split_with_arrow(block, text.separator, first_line, width, wanted)
            or _split_ragged(block, text.separator, first_line, width, wanted)
        )
        first_line += block.count(b"\n")
    return replace(_concatenate(parts, wanted), cut_short=cut_short)


def _read_sheet_body(rows: Iterator[tuple[int, list[Any]]], wanted: Sequence[int]) -> Body:
    parts = []
    while block := list(islice(rows, _ROWS_PER_BLOCK)):
        columns = {
            index: _string_column(_unambiguous_text(cells[index]) for _, cells in block) for index in wanted
        }
        parts.append(Body(columns, np.array([number for number, _ in block]), np.zeros(len(block), bool)))
    return _concatenate(parts, wanted)


def _unambiguous_text(cell: object) -> str:
    """Format a cell as text, writing 1.234 as 1.2340 so that the point cannot pass for a thousands mark."""
    text = cell_text(cell)
    return f"{text}0" if isinstance(cell, float) and _LIKE_THOUSANDS.fullmatch(text) else text


def _blocks(content: bytes, start: int, end: int) -> Iterator[bytes]:
    while start < end:
        stop = end
        if end - start > _BLOCK_BYTES:
            stop = content.rfind(b"\n", start, start + _BLOCK_BYTES + 1) + 1
            check_line_length(0 if stop else end - start)
            if content.count(b'"', start, stop) % 2:  # Do not stop within a quoted cell of several lines.
                stop = content.rfind(b"\n", start, content.rfind(b'"', start, stop)) + 1 or stop
        yield content[start:stop]
        start = stop


def _split_with_arrow(
    block: bytes, separator: str, first: int, width: int, wanted: Sequence[int]
) -> Body | None:
    """Split a block quickly, or return None unless each line is one row with the same number of cells."""
    cells = len(next(split_rows(iter([block.partition(b"\n")[0].decode()]), separator))[1])
    if cells <= max(wanted) or f'{separator} "'.encode() in block:
        return None
    names = [str(index) for index in range(cells)]
    kept = [names[index] for index in (*wanted, *range(width, cells))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _BLOCK_BYTES),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(kept, pa.string()), include_columns=kept),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count(b"\n") + (not block.endswith(b"\n")):
        return None
    columns = [pc.utf8_trim_whitespace(column) for column in table.columns]
    filled = np.array([np.asarray(pc.binary_length(column)) > 0 for column in columns])
    keep = np.asarray(filled.any(axis=0))
    # A row is dropped only if the columns that were not read are empty too.
    if not keep.all():
        blanks = f'{separator} \t"'.encode()
        keep |= np.array([bool(line.strip(blanks)) for line in block.split(b"\n")[: len(keep)]])
        columns = [column.filter(keep) for column in columns]
    overlong = np.asarray(filled[len(wanted) :].any(axis=0))
    return Body(dict(zip(wanted, columns, strict=False)), first + np.flatnonzero(keep), overlong[keep])


def _split_ragged(block: bytes, separator: str, first: int, width: int, wanted: Sequence[int]) -> Body:
    rows = [row for row in split_rows(iter(block.decode().split("\n")), separator) if any(row[1])]

    def column(index: int) -> pa.ChunkedArray:
        return _string_column(cells[index] if index < len(cells) else "" for _, cells in rows)

    return Body(
        {index: column(index) for index in wanted},
        np.array([first - 1 + number for number, _ in rows], np.int64),
        np.array([len(cells) > width and any(cells[width:]) for _, cells in rows], bool),
    )


def _string_column(cells: Iterable[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(list(cells), pa.string())])


def _concatenate(parts: list[Body], wanted: Sequence[int]) -> Body:
    chunks = {index: [each for part in parts for each in part.columns[index].chunks] for index in wanted}
    return Body(
        {index: pa.chunked_array(each, pa.string()) for index, each in chunks.items()},
        np.concatenate([np.zeros(0, np.int64), *(part.lines for part in parts)]),
        np.concatenate([np.zeros(0, bool), *(part.overlong for part in parts)]),
    )


@contextmanager
def _parquet_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError, OverflowError) as error:
        raise InputError("The Parquet file is damaged or cut short. Copy or export it again.") from error
