"""Detect whether a file is telemetry, for when the user has not said. This does not import pandas."""

import io
import re
import zipfile
import zlib
from itertools import islice
from pathlib import Path

from pvscope.errors import InputError, LimitError
from pvscope.tables.json_records import is_json
from pvscope.tables.lines import HEAD_LINES, Line
from pvscope.tables.text import as_delimited, as_utf8
from pvscope.tables.unpacking import GZIP, OLD_EXCEL, PARQUET, ZIP, is_workbook, only_member
from pvscope.telemetry.headers.layout import Layout, find_layout, schema_layout
from pvscope.telemetry.headers.plan import is_dated, plan_columns
from pvscope.telemetry.headers.words import name_words

HEAD_BYTES = 1 << 16

_JSON_MEMBER = re.compile(r'"([^"\\]{1,100})"\s*:\s*\[?\s*"?([^"{}\[\],]*)')


def looks_like_telemetry(head: bytes) -> bool:
    """Return whether a file starts as text, or gzipped text, with a time column and a known measurement."""
    try:
        content = as_utf8(_gunzip_head(head)[:HEAD_BYTES])
        if is_json(content):
            members = dict(reversed(_JSON_MEMBER.findall(content.decode())))
            return _has_telemetry_columns(
                schema_layout([Line(0, list(members)), Line(1, list(members.values()))])
            )
        return _has_telemetry_columns(find_layout(list(islice(as_delimited(content).lines(), HEAD_LINES))))
    except (InputError, zlib.error):
        return False


def is_telemetry(content: bytes | Path, max_mb: float) -> bool:
    """Check a file of any format. A workbook or Parquet file past the size limit counts as telemetry."""
    try:
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as file:
            head = file.read(HEAD_BYTES)
            if head.startswith(ZIP):
                with zipfile.ZipFile(file) as archive:
                    if not is_workbook(archive):
                        with archive.open(only_member(archive)) as member:
                            head = member.read(HEAD_BYTES)
        if not _gunzip_head(head).startswith((ZIP, PARQUET, OLD_EXCEL)):
            return looks_like_telemetry(head)
        from pvscope.tables.large import open_tables

        tables = (table for table in open_tables(content, max_mb) if table.head)
        return any(
            _has_telemetry_columns((schema_layout if table.has_schema else find_layout)(table.head))
            for table in tables
        )
    except LimitError:
        return True
    except (InputError, OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return False


def _gunzip_head(head: bytes) -> bytes:
    if not head.startswith(GZIP):
        return head
    return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, HEAD_BYTES)


def _has_telemetry_columns(layout: Layout) -> bool:
    try:
        plan = plan_columns(layout.columns, {})
    except InputError:
        return False
    names = {word for column in layout.columns for word in name_words(column.name[:100]).split()}
    # A list of flash-test results has dates and powers too, but is not a time series.
    is_flash_test = {"isc", "voc"} <= names and not plan.sources.keys() & {"temp_air", "wind_speed"}
    stamps = [cell[:80] for column in plan.keys.time.values() for cell in column.sample]
    return not is_flash_test and (any(map(is_dated, stamps)) or ("year" in plan.keys.time and bool(stamps)))
