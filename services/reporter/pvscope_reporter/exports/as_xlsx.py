"""findings.xlsx: the rows of findings.csv, with numbers as numbers and text as text."""

import tempfile
from typing import IO

from xlsxwriter import Workbook  # type: ignore[import-untyped]
from xlsxwriter.exceptions import FileCreateError  # type: ignore[import-untyped]

from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.rows import COLUMNS, finding_rows

_WIDE = {"name": 40, "path": 40, "id": 36, "rule": 50, "action": 50, "comments": 50, "cells": 30}
_WIDE |= dict.fromkeys(("site", "inspection", "module", "label", "serial", "warnings", "note"), 18)
_FILTER_BUTTON_WIDTH = 4
_MOST_CHARACTERS_IN_A_CELL = 32_000


def write_xlsx(results: Results, file: IO[bytes]) -> None:
    with tempfile.TemporaryDirectory(prefix="pvscope-") as scratch:
        try:
            with Workbook(file, {"constant_memory": True, "tmpdir": scratch}) as book:
                _fill(book, results)
        except FileCreateError as error:
            raise error.args[0] from None


def _fill(book: Workbook, results: Results) -> None:
    sheet, plain = book.add_worksheet("Findings"), book.add_format()
    header = book.add_format({"bold": True, "bg_color": "#f4f6f9", "bottom": 1})
    for column, name in enumerate(COLUMNS):
        sheet.set_column(column, column, _WIDE.get(name, len(name) + _FILTER_BUTTON_WIDTH))
        sheet.write_string(0, column, name, header)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(results.assessment.findings), len(COLUMNS) - 1)
    for line, (_, row) in enumerate(finding_rows(results), start=1):
        for column, value in enumerate(row.values()):
            if isinstance(value, int | float):
                sheet.write_number(line, column, value)
            elif text := str(value or "")[:_MOST_CHARACTERS_IN_A_CELL]:
                if text.startswith("<r>"):
                    # The library would take it for its own markup, and write it unescaped.
                    sheet.write_rich_string(line, column, text[0], plain, text[1:])
                else:
                    sheet.write_string(line, column, text)
