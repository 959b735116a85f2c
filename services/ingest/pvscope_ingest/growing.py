"""A table of text that a logger keeps appending to. This runs on the sender's side."""

import codecs
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from pvscope.errors import InputError
from pvscope.tables.unpacking import GZIP, OLD_EXCEL, PARQUET, ZIP
from pvscope.uploads import why_unreadable

# These lines go again with each new one: a counter of energy needs the row before, the autumn hour its first
# pass, and a new inverter its peers. Rows that come twice count once.
_LINES_AGAIN = 200
_MOST_BYTES = 32 * 2**20
_SAMPLE_BYTES = 2**16


@dataclass(frozen=True)
class News:
    """A table by itself: the file's header, and whole lines."""

    content: bytes
    is_first: bool
    end: int


class GrowingFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._line_end = b"\n"
        self._refused_at_size: int
        self._start_over()

    def news(self) -> News | None:
        """None where no whole line has come. A line that is still being written waits."""
        if reason := why_unreadable(self._path):
            raise InputError(reason)
        with self._path.open("rb") as file:
            if not self._has_only_grown(file):
                self._start_over()
            if os.fstat(file.fileno()).st_size == self._refused_at_size:
                return None
            if not self._end:
                self._line_end = _line_end(_read(file, 0, _SAMPLE_BYTES))
            lines = _read(file, self._end, _MOST_BYTES)
            self._size = os.fstat(file.fileno()).st_size
        lines = lines[: _end_of_last_line(lines, self._line_end)]
        if not lines:
            return None
        return News(self._header + self._latest + lines, is_first=not self._end, end=self._end + len(lines))

    def stored(self, news: News, header_lines: int) -> None:
        if news.is_first:
            *header, _ = news.content.split(self._line_end, header_lines)
            self._header = b"".join(line + self._line_end for line in header)
        rows = news.content[len(self._header) :]
        self._latest = self._line_end.join(rows.rsplit(self._line_end, _LINES_AGAIN + 1)[-_LINES_AGAIN - 1 :])
        self._end = news.end

    def refused(self) -> None:
        """More rows may settle what these could not, so all of them go again once the file has grown."""
        size = self._size
        self._start_over()
        self._refused_at_size = size

    def _start_over(self) -> None:
        self._header = self._latest = b""
        self._end = self._size = 0
        self._refused_at_size = -1

    def _has_only_grown(self, file: BinaryIO) -> bool:
        """A logger may also begin a new file under the same name."""
        return _read(file, 0, len(self._header)) == self._header and (
            _read(file, self._end - len(self._latest), len(self._latest)) == self._latest
        )


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _line_end(sample: bytes) -> bytes:
    if sample.startswith((GZIP, ZIP, PARQUET, OLD_EXCEL)):
        raise InputError("Only a table of plain text can be followed. Send this one without --follow.")
    is_big_endian = sample.startswith((codecs.BOM_UTF16_BE, b"\0"))
    encoding = "ascii" if b"\0" not in sample[:200] else "utf-16-be" if is_big_endian else "utf-16-le"
    line_feed, carriage_return = "\n".encode(encoding), "\r".encode(encoding)
    return line_feed if line_feed in sample or carriage_return not in sample else carriage_return


def _end_of_last_line(content: bytes, line_end: bytes) -> int:
    last = content.rfind(line_end)
    return 0 if last < 0 else last + len(line_end)
