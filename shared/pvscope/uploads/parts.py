"""A file on disk as the parts of an upload, for the client and for the embedded runtime alike."""

import io
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pvscope.errors import InputError, LimitError
from pvscope.storage.paths import absolute, printable
from pvscope.uploads.options import KINDS
from pvscope.v1.ingest_pb2 import RightView, UploadHeader, UploadRequest

SIDES = ("left", "right")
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


def upload_parts(path: Path, context: UploadHeader, right: Path | None = None) -> Iterator[UploadRequest]:
    """The header, completed from the file, and then its chunks; for a stereo pair, those of both views."""
    header = UploadHeader(folder_kind=kind_from_folders(path) or "")
    header.MergeFrom(context)
    views: list[tuple[Path, UploadHeader | RightView]] = [(path, header)]
    if right:
        views.append((right, header.right))
    for file, view in views:
        describe_file(file, view)
    header.read_error = header.read_error or why_unreadable(path) or ""
    if right and not header.read_error and (reason := why_unreadable(right)):
        header.read_error = f"The right view cannot be used. {reason}"
    if header.read_error:
        yield UploadRequest(header=header)
        return
    # Should a file change or fail from here on, ingest sees other bytes than were announced, and says so.
    with suppress(OSError):
        for file, view in views:
            view.size_bytes = file.stat().st_size
    yield UploadRequest(header=header)
    with suppress(OSError):
        for file, _ in views:
            yield from _parts_of(file)


def content_parts(content: bytes, context: UploadHeader) -> Iterator[UploadRequest]:
    header = UploadHeader(size_bytes=len(content))
    header.MergeFrom(context)
    yield UploadRequest(header=header)
    yield from (UploadRequest(chunk=chunk) for chunk in chunks(content))


def chunks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _CHUNK_BYTES] for start in range(0, len(content), _CHUNK_BYTES))


def read_chunks(
    parts: Iterable[Any], size_bytes: int, *, on_header: InputError, on_wrong_size: InputError
) -> bytes:
    """Of the parts that follow a stream's header. It reads no further than the size that was announced."""
    content = io.BytesIO()
    for part in parts:
        if part.HasField("header"):
            raise on_header
        content.write(part.chunk)
        if content.tell() > size_bytes:
            break
    if content.tell() != size_bytes:
        raise on_wrong_size
    return content.getvalue()


def describe_file(path: Path, view: UploadHeader | RightView) -> None:
    view.name = view.name or printable(path.name or path)
    view.path = view.path or printable(path)
    place = printable(absolute(path).as_posix())
    # A name of the caller's own makes it another file, also where it comes from the same place.
    view.source = place if place.endswith(f"/{view.name}") else f"{place} as {view.name}"


def _parts_of(path: Path) -> Iterator[UploadRequest]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield UploadRequest(chunk=chunk)


def kind_from_folders(path: Path) -> str | None:
    """The nearest enclosing folder that is named for a kind, as spelled and then behind any links."""
    for folder in (*absolute(path).parents, *Path(os.path.realpath(path)).parents):
        if folder.name.lower() in KINDS:
            return folder.name.lower()
    return None


@contextmanager
def name_view_in_errors(side: str) -> Iterator[None]:
    """Says in a refusal which view is at fault."""
    try:
        yield
    except InputError as fault:
        raise type(fault)(f"The {side} view cannot be used. {fault}") from None
