"""The interface of the object store, which `folder.FolderStore` and `s3.S3Store` implement."""

import hashlib
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Protocol

from pvscope.errors import InputError, OutageError

# Keys come from events and calls, so this rules out any that could reach outside the store, such as "../x".
_KEY = re.compile(r"[\w-][\w.-]{0,199}(/[\w-][\w.-]{0,199}){0,5}", re.ASCII)


class ConflictError(OutageError):
    """Another writer changed the object first. As after an outage, the work is retried from its start."""

    def __init__(self, key: str) -> None:
        super().__init__(f"Another process changed the object {key} meanwhile. Try again.")


class ObjectStore(Protocol):
    """Every method raises OutageError while the store is unavailable."""

    def __hash__(self) -> int:
        """A store is hashable, so that it can be part of a cache key."""

    def prepare(self) -> None:
        """Create the store if it does not exist."""

    def put(self, key: str, data: bytes) -> None:
        """Write an object atomically, and return once it would survive a crash."""

    def get(self, key: str) -> bytes:
        """Read an object. Raises NotFoundError if there is none."""

    def get_with_version(self, key: str) -> tuple[bytes, str]:
        """Like `get`, and also return a version that changes with the content."""

    def put_if_unchanged(self, key: str, data: bytes, version: str | None) -> str:
        """Compare and swap: write the object, and return its new version.

        Raises ConflictError unless the object still has `version` or, if that is None, does not exist.
        """

    def delete(self, key: str) -> None:
        """Delete an object, or do nothing if there is none."""

    def listing(self, folder: str = "") -> Iterator[tuple[str, datetime]]:
        """Yield the key and time of writing of each object in and below a folder, in no set order."""


def put_by_content(store: ObjectStore, folder: str, data: bytes, ending: str = "") -> str:
    """Store data under its hash and return the key. Doing so twice changes nothing."""
    key = f"{folder}/{hashlib.sha256(data).hexdigest()[:32]}{ending}"
    store.put(key, data)
    return key


def put_view(store: ObjectStore, jpeg: bytes) -> str:
    """Store a picture that was drawn for people to look at, such as an overlay, and return its key."""
    return put_by_content(store, "views", jpeg, ".jpg")


def checked_key(key: str) -> str:
    if not _KEY.fullmatch(key):
        raise InputError(f"{key[:80]!r} is no object key. Use one that pvscope gave out.")
    return key


def not_found_message(key: str) -> str:
    return f"The object {key} is not in the store. Upload the file again."
