"""The object store: a folder in the embedded runtime, a bucket in the distributed one."""

import hashlib
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Protocol

from pvscope.errors import InputError, OutageError

# Keys arrive in events and calls, so none may reach outside the store.
_KEY = re.compile(r"[\w-][\w.-]{0,199}(/[\w-][\w.-]{0,199}){0,5}", re.ASCII)


class ConflictError(OutageError):
    """Another writer came first. As with an outage, the work is done again from its start."""

    def __init__(self, key: str) -> None:
        super().__init__(f"Another process changed the object {key} meanwhile. Try again.")


class ObjectStore(Protocol):
    """Every method raises OutageError while the store cannot be used."""

    def __hash__(self) -> int:
        """What is read from a store may be cached by it."""

    def prepare(self) -> None:
        """Creates the store where it does not exist."""

    def put(self, key: str, data: bytes) -> None:
        """Returns once the object would survive a crash. No reader sees a part of it."""

    def get(self, key: str) -> bytes:
        """Raises NotFoundError where there is no such object."""

    def get_with_version(self, key: str) -> tuple[bytes, str]:
        """As `get`. The version changes with the content."""

    def put_if_unchanged(self, key: str, data: bytes, version: str | None) -> str:
        """As `put`, if the object has this version, or for None is absent. Else raises ConflictError.

        Returns the new version.
        """

    def delete(self, key: str) -> None:
        """Does nothing where there is no such object."""

    def listing(self, folder: str = "") -> Iterator[tuple[str, datetime]]:
        """The key of each object in and below a folder, and when it was written. In no set order."""


def put_by_content(store: ObjectStore, folder: str, data: bytes, ending: str = "") -> str:
    """Stores under a hash, so that doing it twice changes nothing, and returns the key."""
    key = f"{folder}/{hashlib.sha256(data).hexdigest()[:32]}{ending}"
    store.put(key, data)
    return key


def put_view(store: ObjectStore, jpeg: bytes) -> str:
    return put_by_content(store, "views", jpeg, ".jpg")


def checked_key(key: str) -> str:
    if not _KEY.fullmatch(key):
        raise InputError(f"{key[:80]!r} is no object key. Use one that pvscope gave out.")
    return key


def not_found_message(key: str) -> str:
    return f"The object {key} is not in the store. Upload the file again."
