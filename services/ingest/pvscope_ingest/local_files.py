"""On the sender's side: find the files that paths stand for, and follow a table that a logger appends to."""

import codecs
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

from pvscope.errors import InputError
from pvscope.storage.paths import absolute, is_output_folder, printable
from pvscope.tables.unpacking import GZIP, OLD_EXCEL, PARQUET, ZIP
from pvscope.uploads import sources as rules
from pvscope.uploads.parts import kind_from_folders, why_unreadable
from pvscope.uploads.sources import Source

# At least this many old lines are sent again with new ones: an energy counter needs the row before, and
# a new inverter needs its peers. Rows that arrive twice count once.
_OVERLAP_LINES = 200
_MAX_READ_BYTES = 32 * 2**20
_SAMPLE_BYTES = 2**16
# Above this size, a file is sent whole again only once it has grown by a tenth.
_SMALL_BYTES = 2**17


@dataclass(frozen=True)
class Batch:
    sources: list[Source]
    passed_over: int  # How many other files the folders hold.


@dataclass(frozen=True)
class Increment:
    """The next part of a growing file, as a table in itself: the header, some old lines and the new ones."""

    content: bytes
    is_first: bool  # Nothing of the file has been stored yet.
    end: int  # The file offset after its last line.
    is_from_start: bool  # It holds the whole file up to `end`.


class GrowingFile:
    def __init__(self, path: Path, on_old_file_gone: Callable[[], None] = lambda: None) -> None:
        self._path = path
        self._on_old_file_gone = on_old_file_gone
        self._inode = 0
        self._line_end = b"\n"
        self._refused_at_size: int
        self._start_over()

    def read_increment(self, *, wanted_whole: bool = False) -> Increment | None:
        """Return what has been appended, or None if there is no new complete line.

        `wanted_whole` asks for the file from its start, where its size allows.
        """
        if reason := why_unreadable(self._path):
            raise InputError(reason)
        with self._path.open("rb") as file:
            if not self._has_only_grown(file):
                if rest := self._rest_of_old_file(wanted_whole):
                    return rest
                self._start_over()
            self._inode = os.fstat(file.fileno()).st_ino
            if os.fstat(file.fileno()).st_size == self._refused_at_size:
                return None
            if not self._end:
                self._line_end = _detect_line_end(_read(file, 0, _SAMPLE_BYTES))
            return self._read_from(file, wanted_whole)

    def mark_stored(
        self,
        increment: Increment,
        header_lines: int,
        needs_earlier: Callable[[bytes], bool] = lambda table: False,
    ) -> None:
        """Move past an increment. `needs_earlier` says if given lines are misread without older ones."""
        if increment.is_first:
            *header, _ = increment.content.split(self._line_end, header_lines)
            self._header = b"".join(line + self._line_end for line in header)
        rows = increment.content[len(self._header) :]
        count = _OVERLAP_LINES
        while (latest := self._last_lines(rows, count)) != rows and needs_earlier(self._header + latest):
            count *= 2
        self._latest, self._end = latest, increment.end
        if increment.is_from_start:
            self._sent_whole = increment.end

    def mark_refused(self) -> None:
        """Start again once the file has grown, since more rows may resolve what was ambiguous."""
        size = self._size
        self._start_over()
        self._refused_at_size = size

    def _read_from(self, file: BinaryIO, wanted_whole: bool) -> Increment | None:
        lines = _read(file, self._end, _MAX_READ_BYTES)
        self._size = os.fstat(file.fileno()).st_size
        lines = lines[: _end_of_last_line(lines, self._line_end)]
        if not lines:
            return None
        end = self._end + len(lines)
        whole = wanted_whole and (end <= _SMALL_BYTES or 1.1 * self._sent_whole <= end <= _MAX_READ_BYTES)
        before = _read(file, 0, self._end) if whole else self._header + self._latest
        return Increment(before + lines, not self._end, end, is_from_start=len(before) == self._end)

    def _rest_of_old_file(self, wanted_whole: bool) -> Increment | None:
        """Finish a rotated file. It is found by inode, not held open, as Windows could not then rename it."""
        with suppress(OSError):
            for path in self._path.parent.iterdir():
                if path.is_file() and path.stat().st_ino == self._inode:
                    with path.open("rb") as file:
                        if self._has_only_grown(file):
                            return self._read_from(file, wanted_whole)
        self._on_old_file_gone()
        return None

    def _last_lines(self, rows: bytes, count: int) -> bytes:
        return self._line_end.join(rows.rsplit(self._line_end, count + 1)[-count - 1 :])

    def _start_over(self) -> None:
        self._header = self._latest = b""
        self._end = self._size = self._sent_whole = 0
        self._refused_at_size = -1

    def _has_only_grown(self, file: BinaryIO) -> bool:
        """Check that the lines already sent are unchanged, as a logger may reuse the name for a new file."""
        return _read(file, 0, len(self._header)) == self._header and (
            _read(file, self._end - len(self._latest), len(self._latest)) == self._latest
        )


def discover(paths: Sequence[Path], kind: str = "", max_table_mb: float = 1000) -> Batch:
    """List, once each, the files that are named and those within named folders that may be of `kind`."""
    chosen: dict[Path, Path] = {}
    others: set[Path] = set()
    visited: set[str] = set()
    is_table = cache(partial(rules.is_table, named_kind=kind, max_table_mb=max_table_mb))

    def is_wanted(path: Path) -> bool:
        if rules.is_system_file(path.name):
            return False
        return rules.is_picture(path, kind or kind_from_folders(path) or "") or is_table(path)

    def may_be_left(source: Source) -> bool:
        return rules.may_be_stereo_view(source.path, kind, kind_from_folders(source.path))

    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where permission is lacking.
            chosen.setdefault(absolute(path), path)
            continue
        for found, is_unreadable in _walk(path, visited):
            if is_unreadable or is_wanted(found):
                chosen.setdefault(absolute(found), found)
            else:
                others.add(absolute(found))
    base = _shared_folder(paths)
    sources = [Source(path, _name(full, base), is_table(path)) for full, path in chosen.items()]
    return Batch(rules.pair_stereo_views(sources, may_be_left), len(others - chosen.keys()))


def _walk(top: Path, visited: set[str]) -> Iterator[tuple[Path, bool]]:
    """Yield each file with False, and each folder that cannot be read with True."""
    unreadable: list[OSError] = []
    for folder, subfolders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if _is_searched(Path(folder, name)))
        for name in sorted(names):
            yield Path(folder, name), False
    for error in unreadable:
        yield Path(error.filename), True


def _is_searched(folder: Path) -> bool:
    return not (rules.is_system_folder(folder.name) or is_output_folder(folder))


def _shared_folder(paths: Sequence[Path]) -> Path | None:
    folders = [path if os.path.isdir(path) else path.parent for path in map(absolute, paths)]  # noqa: PTH112
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # No paths, or paths on several drives.
        return None


def _name(full: Path, base: Path | None) -> str:
    if full == base:
        return printable(full.name or full)
    return printable((full.relative_to(base) if base else full).as_posix())


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _detect_line_end(sample: bytes) -> bytes:
    if sample.startswith((GZIP, ZIP, PARQUET, OLD_EXCEL)):
        raise InputError("Only a table of plain text can be followed. Send this one without --follow.")
    is_big_endian = sample.startswith((codecs.BOM_UTF16_BE, b"\0"))
    encoding = "ascii" if b"\0" not in sample[:200] else "utf-16-be" if is_big_endian else "utf-16-le"
    line_feed, carriage_return = "\n".encode(encoding), "\r".encode(encoding)
    return line_feed if line_feed in sample or carriage_return not in sample else carriage_return


def _end_of_last_line(content: bytes, line_end: bytes) -> int:
    last = content.rfind(line_end)
    return 0 if last < 0 else last + len(line_end)
