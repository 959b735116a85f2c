"""A file as the parts of an upload stream (a header, then chunks), and back again."""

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


def upload_parts(path: Path, base: UploadHeader, right: Path | None = None) -> Iterator[UploadRequest]:
    """Yield the header, completed from the file, then the file's chunks, then those of any right view."""
    header = UploadHeader(folder_kind=kind_from_folders(path) or "")
    header.MergeFrom(base)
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
    # If a file changes or fails from here on, ingest gets another size than announced, and reports that.
    with suppress(OSError):
        for file, view in views:
            view.size_bytes = file.stat().st_size
    yield UploadRequest(header=header)
    with suppress(OSError):
        for file, _ in views:
            yield from _parts_of(file)


def content_parts(content: bytes, base: UploadHeader) -> Iterator[UploadRequest]:
    header = UploadHeader(size_bytes=len(content))
    header.MergeFrom(base)
    yield UploadRequest(header=header)
    yield from (UploadRequest(chunk=chunk) for chunk in chunks(content))


def chunks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _CHUNK_BYTES] for start in range(0, len(content), _CHUNK_BYTES))


def read_chunks(
    parts: Iterable[Any], size_bytes: int, *, on_header: InputError, on_wrong_size: InputError
) -> bytes:
    """Join the chunks that follow a stream's header. Reading stops once they exceed the announced size."""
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
    """Fill in the file's name and path unless they are set, and the source that identifies it."""
    view.name = view.name or printable(path.name or path)
    view.path = view.path or printable(path)
    place = printable(absolute(path).as_posix())
    # Under a name that the caller chose, it counts as a different file even though its path is the same.
    view.source = place if place.endswith(f"/{view.name}") else f"{place} as {view.name}"


def kind_from_folders(path: Path) -> str | None:
    """Return the kind named by the nearest enclosing folder, trying the path as given and then resolved."""
    for folder in (*absolute(path).parents, *Path(os.path.realpath(path)).parents):
        if folder.name.lower() in KINDS:
            return folder.name.lower()
    return None


def why_unreadable(path: Path) -> str | None:
    """Return the cause and the remedy if the path cannot be read as a file, or else None."""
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


@contextmanager
def name_view_in_errors(side: str) -> Iterator[None]:
    """Prefix any InputError with the stereo view that caused it."""
    try:
        yield
    except InputError as fault:
        raise type(fault)(f"The {side} view cannot be used. {fault}") from None


def _parts_of(path: Path) -> Iterator[UploadRequest]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield UploadRequest(chunk=chunk)
