"""The rows below a header, column by column. Text is split by Arrow, and by hand only where it is ragged."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from pvscope.tables.delimited import Delimited, check_line_length, split_rows
from pvscope.tables.lines import MAX_LINE_BYTES, cell_text

_BLOCK_BYTES = MAX_LINE_BYTES
_ROWS_A_BLOCK = 10_000
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


@dataclass(frozen=True)
class Body:
    columns: dict[int, pa.ChunkedArray]  # By their place in the header.
    lines: NDArray[np.int64]  # Where each row stands in the file.
    overlong: NDArray[np.bool_]  # Rows with more cells than the header, so that theirs may have shifted.
    cut_short: bool = False  # The last line ends early, and its last cell was left out.


def whole_columns(columns: dict[int, pa.ChunkedArray], rows: int, first: int) -> Body:
    return Body(columns, np.arange(first, first + rows), np.zeros(rows, bool))


def text_body(text: Delimited, first_line: int, width: int, wanted: Sequence[int]) -> Body:
    content, cut_short = text.content, False
    start, end = 0, len(content)
    for _ in range(first_line - 1):
        start = content.index(b"\n", start) + 1
    separator = text.separator.encode()
    last = content.rfind(b"\n", start) + 1
    if 0 < last < end and content[last : last + 20].strip(b'" ')[:1].isdigit():
        before = max(start, content.rfind(b"\n", start, last - 1) + 1)
        if content.count(separator, last) < min(width - 1, content.count(separator, before, last)):
            cut_short, end = True, max(last, content.rfind(separator, last))
    parts = []
    for block in _blocks(content, start, end):
        parts.append(
            _split_evenly(block, text.separator, first_line, width, wanted)
            or _split_by_hand(block, text.separator, first_line, width, wanted)
        )
        first_line += block.count(b"\n")
    return replace(_joined(parts, wanted), cut_short=cut_short)


def sheet_body(rows: Iterator[tuple[int, list[Any]]], wanted: Sequence[int]) -> Body:
    parts = []
    while block := list(islice(rows, _ROWS_A_BLOCK)):
        columns = {index: _texts(exact_text(cells[index]) for _, cells in block) for index in wanted}
        parts.append(Body(columns, np.array([number for number, _ in block]), np.zeros(len(block), bool)))
    return _joined(parts, wanted)


def exact_text(cell: object) -> str:
    """A cell's text, in which a number's point cannot be taken for a thousands mark."""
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


def _split_evenly(block: bytes, separator: str, first: int, width: int, wanted: Sequence[int]) -> Body | None:
    """None unless each line is a row, and all have as many cells."""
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
    if not keep.all():
        blanks = f'{separator} \t"'.encode()
        keep |= np.array([bool(line.strip(blanks)) for line in block.split(b"\n")[: len(keep)]])
        columns = [column.filter(keep) for column in columns]
    overlong = np.asarray(filled[len(wanted) :].any(axis=0))
    return Body(dict(zip(wanted, columns, strict=False)), first + np.flatnonzero(keep), overlong[keep])


def _split_by_hand(block: bytes, separator: str, first: int, width: int, wanted: Sequence[int]) -> Body:
    rows = [row for row in split_rows(iter(block.decode().split("\n")), separator) if any(row[1])]
    return Body(
        {index: _texts(cells[index] if index < len(cells) else "" for _, cells in rows) for index in wanted},
        np.array([first - 1 + number for number, _ in rows], np.int64),
        np.array([len(cells) > width and any(cells[width:]) for _, cells in rows], bool),
    )


def _texts(cells: Iterable[str]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(list(cells), pa.string())])


def _joined(parts: list[Body], wanted: Sequence[int]) -> Body:
    return Body(
        {
            index: pa.chunked_array(
                [each for part in parts for each in part.columns[index].chunks], pa.string()
            )
            for index in wanted
        },
        np.concatenate([np.zeros(0, np.int64), *(part.lines for part in parts)]),
        np.concatenate([np.zeros(0, bool), *(part.overlong for part in parts)]),
    )
