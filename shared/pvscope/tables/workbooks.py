"""Read the sheets of xlsx, xls and ods workbooks, after checking that they will fit in memory."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from pvscope.errors import InputError
from pvscope.tables.lines import Line, cell_text, check_width, quoted
from pvscope.tables.unpacking import BLOCK_BYTES, ZIP, check_unpacked_size

# Calamine holds a sheet as a full rectangle, however few of its cells are filled.
_BYTES_PER_CELL = 32
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d+)""")


class Workbook:
    def __init__(self, content: bytes, max_mb: float) -> None:
        if content.startswith(ZIP):
            _check_extent(content, max_mb)
        with _as_input_error():
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self._loaded: CalamineSheet | None = None

    def sheet_names(self, wanted: str = "") -> list[str]:
        """Return the names of the visible sheets, or only that of `wanted`, which is a name or a number."""
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if not wanted:
            return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        names = [sheet.name for sheet in sheets]
        found = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        found += [name for number, name in enumerate(names, 1) if str(number) == wanted]
        if not found:
            choices = ", ".join(map(quoted, names))
            raise InputError(f"The workbook has no sheet {quoted(wanted)}. Give --sheet one of {choices}.")
        return found[:1]

    def rows(self, name: str) -> Iterator[tuple[int, list[Any]]]:
        """Yield the number and the typed cells of each non-empty row."""
        if self._loaded is None or self._loaded.name != name:
            with _as_input_error():
                self._loaded = self._book.get_sheet_by_name(name)
        sheet = self._loaded
        if sheet.start is None:
            return
        check_width(sheet.width)
        for number, row in enumerate(sheet.iter_rows(), 1):
            if row.count("") < len(row):
                yield number, row

    def lines(self, name: str) -> Iterator[Line]:
        lines = (Line(number, [cell_text(cell) for cell in row]) for number, row in self.rows(name))
        return (line for line in lines if any(line.cells))


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except PasswordError as error:
        raise InputError("The workbook has a password. Save it without one.") from error
    except BaseException as error:
        # A panic in the Rust reader does not derive from Exception, and its class cannot be imported.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise InputError("The file is no workbook, or a damaged one. Save it again as xlsx.") from error
        raise


def _check_extent(content: bytes, max_mb: float) -> None:
    """Refuse a workbook whose filled cells span too large a rectangle, by scanning its XML."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            name = member.filename.lower()
            if name.endswith("workbook.bin"):
                raise InputError("The workbook is in Excel's binary format, xlsb. Save it as xlsx or CSV.")
            if name == "content.xml" or (name.startswith("xl/") and name.endswith(".xml")):
                with archive.open(member) as stream:
                    extents = _ods_extents if name == "content.xml" else _xlsx_extents
                    for cells in extents(_whole_tags(stream)):
                        check_unpacked_size(cells * _BYTES_PER_CELL, max_mb)


def _whole_tags(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the XML in blocks that never end inside a tag."""
    rest = b""
    while block := stream.read(BLOCK_BYTES):
        whole, _, rest = (rest[-BLOCK_BYTES:] + block).rpartition(b">")
        yield whole + b">"


def _xlsx_extents(blocks: Iterator[bytes]) -> Iterator[int]:
    height = width = 0
    for block in blocks:
        if cells := _FILLED_CELL.findall(block):
            columns, rows = (set(each) for each in zip(*cells, strict=True))
            height = max(height, *(int(row[:12]) for row in rows))
            width = max(width, *map(_column_number, columns))
            yield height * width


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[:8].upper()[::-1]))


def _ods_extents(blocks: Iterator[bytes]) -> Iterator[int]:
    row = column = width = 0
    for block in blocks:
        for tag, attributes in _ODS_TAG.findall(block):
            repeat = int(found[1][:12]) if (found := _ODS_REPEAT.search(attributes)) else 1
            if tag == b"table":
                row = width = 0
            elif tag == b"table-row":
                row, column = row + repeat, 0
            else:
                column += repeat
                if b"value" in attributes:
                    width = max(width, column)
                    yield row * width
