"""The rows without a readable time: repeated headers, footers, and measurements that have to be skipped."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.body import Body
from pvscope.tables.lines import shown
from pvscope.tables.texts import as_text, matches
from pvscope.telemetry.headers.layout import Layout
from pvscope.telemetry.reading.clock import Rows
from pvscope.wording import counted


def sort_out(
    body: Body, layout: Layout, known: NDArray[np.bool_], cells: pa.ChunkedArray, in_stream: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    """Which rows are rows of values, and notes on the rest. `cells` are the stamps that are not `known`."""
    is_input, notes = np.ones(len(known), bool), []
    rows = np.flatnonzero(~known)
    word = "line" if layout.above else "row"
    if len(rows) and layout.above and known.any():
        is_header = _repeated_headers(body, layout, rows)
        is_footer = ~is_header & (rows > np.flatnonzero(known)[-1]) & ~matches(cells, r"^\d")
        is_input[rows[is_header | is_footer]] = False
        for which, what in (
            (is_header, "of a repeated header"),
            (is_footer, "of totals or remarks at the end"),
        ):
            if which.any():
                first = body.lines[rows[which][0]]
                notes.append(f"Passed over {counted(int(which.sum()), 'line')} {what}, from line {first}.")
    skipped = np.flatnonzero(is_input[rows])
    if len(skipped):
        cell = cells[int(skipped[0])].as_py()
        example = f"{shown(cell)} in {word} {body.lines[rows[skipped[0]]]}"
        if not known.any() or (len(skipped) > max(10, 3 * known.sum()) and not in_stream):
            raise InputError(
                f"{'Most' if known.any() else 'The'} time stamps cannot be read as a date and a time, such "
                f"as {example}. Write them as 2024-06-30 13:45, or check --column timestamp and --date-order."
            )
        notes.append(f"Skipped {counted(len(skipped), 'row')} without a readable time, such as {example}.")
    return is_input, notes


def _repeated_headers(body: Body, layout: Layout, rows: Rows) -> NDArray[np.bool_]:
    """Files that were joined end to end repeat their headers. Their columns must not differ."""
    columns = {index: as_text(column.take(rows)) for index, column in body.columns.items()}

    def among(index: int, texts: set[str]) -> NDArray[np.bool_]:
        return np.asarray(pc.is_in(columns[index], pa.array(texts, pa.string())))

    def above(index: int) -> set[str]:
        return {line.cells[index] for line in layout.above if index < len(line.cells)} | {""}

    is_header = np.all([among(index, above(index)) for index in columns], axis=0)
    is_header &= ~np.all([among(index, {""}) for index in columns], axis=0)
    names = set(layout.names.cells) - {""}
    is_other = ~is_header & (np.sum([among(index, names) for index in columns], axis=0) >= 2)
    if is_other.any():
        raise InputError(
            f"Line {body.lines[rows[is_other][0]]} starts another table, whose columns differ from the "
            "first's. Give each table as a file of its own."
        )
    return is_header
