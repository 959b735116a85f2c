"""Frames in the object store that are written again and again, and must never go back to an older state."""

from contextlib import suppress

import pandas as pd

from pvscope.errors import NotFoundError
from pvscope.store import ObjectStore
from pvscope.telemetry.frames import frame_from_bytes, frame_to_bytes

REVISION = "revision"


def put_unless_outdated(store: ObjectStore, key: str, frame: pd.DataFrame, revision: int) -> None:
    version = None
    with suppress(NotFoundError):
        content, version = store.get_with_version(key)
        if frame_from_bytes(content)[1].get(REVISION, 0) > revision:
            return
    store.put_if_unchanged(key, frame_to_bytes(frame, {REVISION: revision}), version)
