"""The object store of the embedded runtime, which keeps each object as a file in a folder."""

import hashlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from pvscope.errors import InputError, NotFoundError, OutageError
from pvscope.storage.object_store import ConflictError, checked_key, not_found_message
from pvscope.storage.paths import make_output_folder

# Windows refuses to replace or delete a file while it is being read, and to read one that is being replaced.
_FURTHER_TRIES = 100 if sys.platform == "win32" else 0
_PAUSE_SECONDS = 0.02

ResultT = TypeVar("ResultT")


class FolderStore:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._unfinished = root / ".unfinished"

    def prepare(self) -> None:
        with self._as_outage():
            make_output_folder(self._root)
            shutil.rmtree(self._unfinished, ignore_errors=True)
            self._unfinished.mkdir(exist_ok=True)

    def put(self, key: str, data: bytes) -> None:
        target = self._root / checked_key(key)
        draft = self._unfinished / uuid.uuid4().hex
        with self._as_outage():
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                _retry_while_locked(lambda: draft.replace(target))
            finally:
                draft.unlink(missing_ok=True)
            _sync_folder(target.parent)

    def get(self, key: str) -> bytes:
        with self._as_outage():
            try:
                return _retry_while_locked((self._root / checked_key(key)).read_bytes)
            except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
                raise NotFoundError(not_found_message(key)) from None

    def get_with_version(self, key: str) -> tuple[bytes, str]:
        data = self.get(key)
        return data, _version_of(data)

    def put_if_unchanged(self, key: str, data: bytes, version: str | None) -> str:
        with self._as_outage(), FileLock(self._root / ".lock"):
            found = None
            with suppress(NotFoundError):
                _, found = self.get_with_version(key)
            if found != version:
                raise ConflictError(key)
            self.put(key, data)
        return _version_of(data)

    def delete(self, key: str) -> None:
        with self._as_outage():
            _retry_while_locked(lambda: (self._root / checked_key(key)).unlink(missing_ok=True))

    def listing(self, folder: str = "") -> Iterator[tuple[str, datetime]]:
        with self._as_outage():
            for parent, _, names in os.walk(self._root / folder):
                for path in (Path(parent, name) for name in names):
                    key = path.relative_to(self._root).as_posix()
                    with suppress(FileNotFoundError, InputError):
                        yield checked_key(key), datetime.fromtimestamp(path.stat().st_mtime, UTC)

    def keys_in(self, folder: str) -> list[str]:
        with self._as_outage():
            return sorted(f"{folder}/{path.name}" for path in (self._root / folder).glob("*"))

    @contextmanager
    def _as_outage(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutageError(
                f"The folder {self._root} cannot be used: {error.strerror}. "
                "Check its permissions and the free space on its disk."
            ) from error


def _retry_while_locked(action: Callable[[], ResultT]) -> ResultT:
    for _ in range(_FURTHER_TRIES):
        with suppress(PermissionError):
            return action()
        time.sleep(_PAUSE_SECONDS)
    return action()


def _version_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _sync_folder(folder: Path) -> None:
    # This makes a rename survive a power cut. Windows and some network drives cannot sync a folder.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
