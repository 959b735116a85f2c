"""Frames in the object store that are written again and again, and must never go back to an older state."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import pandas as pd
import structlog

from pvscope.errors import NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.telemetry.frames import frame_from_bytes, frame_to_bytes

REVISION = "revision"

log = structlog.get_logger(__name__)


def put_unless_outdated(store: ObjectStore, key: str, frame: pd.DataFrame, revision: int) -> None:
    version = None
    with suppress(NotFoundError):
        content, version = store.get_with_version(key)
        if frame_from_bytes(content)[1].get(REVISION, 0) > revision:
            return
    store.put_if_unchanged(key, frame_to_bytes(frame, {REVISION: revision}), version)


def frames_still_kept(store: ObjectStore, keys: Iterable[str]) -> Iterator[pd.DataFrame]:
    """Retention may delete a frame before a consumer that lags has come to its event."""
    for key in keys:
        try:
            content = store.get(key)
        except NotFoundError:
            log.warning("rows were forgotten before their event was handled", key=key)
        else:
            yield frame_from_bytes(content)[0]
