"""Unpack a table from gzip or zip and detect its format. Sizes are checked before anything is kept."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from pvscope.errors import InputError, LimitError

Kind = Literal["text", "workbook", "parquet"]

GZIP, ZIP, PARQUET, OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
BLOCK_BYTES = 1 << 20
_UNSUPPORTED_COMPRESSION = {
    b"BZh91AY": "bzip2",
    b"\xfd7zXZ": "xz",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!\x1a": "RAR",
    b"\x28\xb5\x2f\xfd": "Zstandard",
}
_MAX_NESTING = 3


def check_unpacked_size(size: float, max_mb: float) -> None:
    if size > max_mb * 1e6:
        raise LimitError(
            f"Unpacked, the table is past the limit of {max_mb:g} MB. "
            "Split it, or raise PVSCOPE_MAX_TABLE_MB."
        )


def unpack(source: bytes | Path, max_mb: float) -> tuple[Kind, bytes]:
    """Return the table's format and its content, after removing up to two layers of gzip or zip."""
    for _ in range(_MAX_NESTING):
        with _opened(source) as file:
            check_unpacked_size(file.seek(0, io.SEEK_END), max_mb)
            file.seek(0)
            magic = file.read(8)
            file.seek(0)
            if magic.startswith(GZIP):
                with gzip.open(file) as packed:
                    check_unpacked_size(_count_bytes(packed, max_mb), max_mb)
                    packed.seek(0)
                    source = packed.read()
            elif magic.startswith(ZIP):
                with zipfile.ZipFile(file) as archive:
                    _check_archive(archive, max_mb)
                    if is_workbook(archive):
                        file.seek(0)
                        return "workbook", file.read()
                    source = archive.read(only_member(archive))
            else:
                return _plain_kind(magic), source if isinstance(source, bytes) else file.read()
    raise InputError("The file is an archive within archives. Unpack it, and give the table itself.")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.lower().startswith("xl/") or name == "content.xml" for name in archive.namelist())


def only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Return the archive's single file, ignoring folders and hidden files."""
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    if len(members) != 1:
        raise InputError(f"The zip archive holds {len(members)} files, not one. Unpack it first.")
    return members[0]


@contextmanager
def _opened(source: bytes | Path) -> Iterator[IO[bytes]]:
    """Open the source, and turn any failure to read or unpack it into an InputError."""
    try:
        with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
            yield file
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, ValueError) as error:
        raise InputError("The file is damaged or cut short. Copy or export it again.") from error
    except RuntimeError as error:
        raise InputError(
            "The archive has a password, or is packed in an unusual way. Unpack it, and give the table "
            "itself."
        ) from error
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror or error}). Check its path.") from error


def _count_bytes(stream: IO[bytes] | gzip.GzipFile, max_mb: float) -> int:
    """Measure a stream by reading and discarding it, and stop once it is past the limit."""
    size = 0
    while size <= max_mb * 1e6 and (block := stream.read(BLOCK_BYTES)):
        size += len(block)
    return size


def _check_archive(archive: zipfile.ZipFile, max_mb: float) -> None:
    check_unpacked_size(sum(member.file_size for member in archive.infolist()), max_mb)
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise NotImplementedError  # zipfile unpacks the other methods without a bound on memory.
        # A member that is longer than it declares fails its checksum here.
        with archive.open(member) as stream:
            _count_bytes(stream, max_mb)


def _plain_kind(magic: bytes) -> Kind:
    for start, packer in _UNSUPPORTED_COMPRESSION.items():
        if magic.startswith(start):
            raise InputError(f"The file is packed with {packer}. Unpack it, or pack it with gzip or zip.")
    if magic.startswith(PARQUET):
        return "parquet"
    return "workbook" if magic.startswith(OLD_EXCEL) else "text"
