"""Plant files in the object store. Each is stored under its hash, so a cached copy never goes stale."""

import re
from functools import lru_cache

from pvscope.errors import InputError
from pvscope.plant import Plant, parse_plant
from pvscope.storage.object_store import ObjectStore, put_by_content

_KEY = re.compile(r"plants/[0-9a-f]{32}\.json")


def store_plant(store: ObjectStore, content: bytes, max_mb: float) -> str:
    return put_by_content(store, "plants", parse_plant(content, max_mb).to_json(), ".json")


def fetch_plant(store: ObjectStore, key: str) -> Plant | None:
    """Return the stored plant, or None for the empty key of a capture that came without a plant file."""
    if key and not _KEY.fullmatch(key):
        raise InputError("That is no plant file's key. Pass the one that StorePlant returned.")
    return _read(store, key) if key else None


@lru_cache(maxsize=8)
def _read(store: ObjectStore, key: str) -> Plant:
    return Plant.from_json(store.get(key))
