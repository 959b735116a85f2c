"""A file on disk as the parts of an upload, for the client and for the embedded runtime alike."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from pvscope.errors import LimitError
from pvscope.kinds import kind_from_folders
from pvscope.paths import absolute, printable
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest

_CHUNK_BYTES = 2**20


def why_unreadable(path: Path) -> str | None:
    """The cause and the remedy where a path cannot be read as a file."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            os.scandir(path).close()
            return "This is a folder. Name the files in it."
        if not stat.S_ISREG(mode):
            return "This is a pipe or a device, not a file. Save its content as a file."
        path.open("rb").close()
    except FileNotFoundError:
        return "There is no such file or folder. Check the spelling of its path."
    except OSError as error:
        return f"It cannot be read: {error.strerror}. Check its permissions and its disk."
    return None


def check_size(size_bytes: int, max_upload_mb: float) -> None:
    if size_bytes > max_upload_mb * 1e6:
        raise LimitError(
            f"The file has {size_bytes / 1e6:,.1f} MB, past the limit of {max_upload_mb:g} MB. "
            "Send a smaller one, or raise PVSCOPE_MAX_UPLOAD_MB."
        )


def upload_parts(path: Path, context: UploadHeader) -> Iterator[UploadRequest]:
    """The header, completed from the file, and then its chunks."""
    header = UploadHeader(
        name=printable(path.name or path),
        path=printable(path),
        folder_kind=kind_from_folders(path) or "",
    )
    header.MergeFrom(context)
    place = printable(absolute(path).as_posix())
    # A name of the caller's own makes it another file, also where it comes from the same place.
    header.source = place if place.endswith(f"/{header.name}") else f"{place} as {header.name}"
    if reason := header.read_error or why_unreadable(path):
        header.read_error = reason
        yield UploadRequest(header=header)
        return
    with path.open("rb") as file:
        header.size_bytes = os.fstat(file.fileno()).st_size
        yield UploadRequest(header=header)
        try:
            while chunk := file.read(_CHUNK_BYTES):
                yield UploadRequest(chunk=chunk)
        except OSError:
            return  # Ingest sees fewer bytes than were announced, and says so.
