"""Write CSV in which a spreadsheet cannot take users' text for a formula."""

import csv
import io
from collections.abc import Iterable

_FORMULA_STARTS = ("=", "+", "-", "@")


def escape_formula(value: object) -> object:
    """Put an apostrophe before text such as =HYPERLINK(…), which a spreadsheet would otherwise run."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return value


def csv_line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(map(escape_formula, values))
    return line.getvalue()
