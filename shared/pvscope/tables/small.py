"""Read tables that are small enough to go through cell by cell. Arrow is imported only when needed."""

import math
from collections.abc import Iterable, Sequence

from pvscope.errors import InputError
from pvscope.tables.lines import Line
from pvscope.tables.text import as_delimited, as_utf8
from pvscope.tables.unpacking import unpack
from pvscope.tables.workbooks import Workbook


def read_small_table(content: bytes, max_mb: float) -> list[Line]:
    """Return the non-empty rows. For a workbook, they come from the first visible sheet that has any."""
    kind, content = unpack(content, max_mb)
    if kind == "text":
        return list(as_delimited(as_utf8(content)).lines())
    if kind == "parquet":
        from pvscope.tables.large import Parquet

        return list(Parquet(content, max_mb).lines())
    book = Workbook(content, max_mb)
    return next(filter(None, (list(book.lines(name)) for name in book.sheet_names())), [])


def decimal_mark(cells: Iterable[str]) -> str:
    """Detect the decimal mark from all of a table's cells: "point", "comma", or "" if that is unclear."""
    import pyarrow as pa

    from pvscope.tables.arrow_columns import detect_decimal_mark

    return detect_decimal_mark([pa.array(list(cells), pa.string())], None)


def parse_numbers(cells: Sequence[str], likely: str = "") -> list[float | None]:
    """Parse a whole column, with None for each cell that is not a number or that includes a unit.

    `likely` is the table's `decimal_mark`. It decides a column that has only ambiguous cells such as 1,234.
    """
    import pyarrow as pa

    from pvscope.tables.arrow_columns import AmbiguousNumberError, to_numbers

    try:
        numbers = to_numbers(pa.array(cells, pa.string()), likely=likely)
    except AmbiguousNumberError as error:
        raise InputError(f"{error}. Write the numbers with a decimal point and no other mark.") from error
    return [
        None if math.isnan(value) or cell.rstrip().endswith(numbers.units) else value
        for cell, value in zip(cells, numbers.values.tolist(), strict=True)
    ]
