"""Each site's rows, counts and models in the object store.

A site's rows in the object store, which are all the state that its estimates need.

One object lists the site's days, each with its figures and the segment that holds its rows. Segments never
change, so writing that list is the one step that makes a batch count.

A writer first claims the next revision, and each write of the list is conditional on the one before. So a
process that was paused, and has lost the site to another, can commit nothing.

Each site's models in the object store: each under its version, and a list that names the one in use.
"""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pvscope.errors import NotFoundError, OutageError
from pvscope.storage.object_store import ObjectStore
from pvscope.telemetry.serialisation import (
    REVISION,
    frame_from_bytes,
    frame_to_bytes,
    site_folder,
    upsert_days,
)
from pvscope.telemetry.sources import UNMEASURED, align_frames, empty_rows, overlay
from pvscope_thermal.model import SiteModel, default_model

# Kept beside each row's values: when its latest batch was received, and whether two batches disagreed.
RECEIVED, REVISED = "received_us", "revised"
_SEGMENT, _CLAIMED = "segment", "claimed"


class Archive:
    def __init__(self, store: ObjectStore, site: str) -> None:
        self._store = store
        self._site = site
        self._folder = site_folder(site)
        self.notes: dict[str, Any]
        self._version: str | None = None
        try:
            content, self._version = store.get_with_version(f"{self._folder}/temperature")
            self.days, self.notes = frame_from_bytes(content)
        except NotFoundError:
            self.days, self.notes = empty_rows(), {}
        self._segment_of: dict[pd.Timestamp, str] = (
            self.days.pop(_SEGMENT).to_dict() if _SEGMENT in self.days else {}
        )
        self._segments_used = set(self._segment_of.values())
        # A writer that claimed and never committed may have left segments.
        self._may_have_strays = self.notes.pop(_CLAIMED, False)

    def claim(self) -> int:
        """Comes before any change. Returns a revision that no other writer has."""
        self.notes[REVISION] = self.notes.get(REVISION, 0) + 1
        self._write_list(self.notes | {_CLAIMED: True})
        return self.notes[REVISION]

    def rows_of(self, days: pd.DatetimeIndex) -> pd.DataFrame:
        """With the two columns of bookkeeping."""
        rows = list(self._read(days))
        columns = sorted({RECEIVED, REVISED, *(name for each in rows for name in each.columns)})
        parts = [each.reindex(columns=columns, fill_value=UNMEASURED) for each in rows or [empty_rows()]]
        return pd.concat(parts).sort_index()

    def keep(self, rows: pd.DataFrame) -> None:
        """Takes whole days."""
        # No name is ever used again, so a deletion that comes late cannot hit a segment in use.
        key = f"{self._folder}/rows/{self.notes[REVISION]}-{len(self._segments_used)}"
        self._store.put(key, frame_to_bytes(rows))
        self._segment_of.update(dict.fromkeys(rows.index.normalize().unique(), key))
        self._segments_used.add(key)

    def replace_days(self, fresh: pd.DataFrame) -> None:
        self.days = upsert_days(self.days, fresh)

    def forget_before(self, day: pd.Timestamp) -> None:
        """The earlier days' rows leave the store with the commit."""
        old = {each: key for each, key in self._segment_of.items() if each < day}
        self._segment_of = {each: key for each, key in self._segment_of.items() if each >= day}
        self.days = self.days[self.days.index >= day]
        for shared in set(old.values()) & set(self._segment_of.values()):
            later_days = [each for each, key in self._segment_of.items() if key == shared]
            rows, _ = frame_from_bytes(self._segment(shared))
            self.keep(rows[rows.index.normalize().isin(later_days)])
        self._may_have_strays = True

    def commit(self) -> None:
        self._write_list(self.notes)
        if self._may_have_strays:
            stored = (key for key, _ in self._store.listing(f"{self._folder}/rows"))
            self._segments_used.update(key for key in stored if _revision_of(key) < self.notes[REVISION])
        for key in self._segments_used - set(self._segment_of.values()):
            self._store.delete(key)

    def _write_list(self, notes: dict[str, Any]) -> None:
        listed = self.days.assign(**{_SEGMENT: pd.Series(self._segment_of, dtype=object)})
        key = f"{self._folder}/temperature"
        self._version = self._store.put_if_unchanged(key, frame_to_bytes(listed, notes), self._version)

    def _read(self, days: pd.DatetimeIndex) -> Iterator[pd.DataFrame]:
        by_segment: dict[str, list[pd.Timestamp]] = {}
        for day in days:
            if key := self._segment_of.get(day):
                by_segment.setdefault(key, []).append(day)
        for key, its_days in by_segment.items():
            rows, _ = frame_from_bytes(self._segment(key))
            yield rows[rows.index.normalize().isin(its_days)]

    def _segment(self, key: str) -> bytes:
        try:
            return self._store.get(key)
        except NotFoundError:
            if self._version == Archive(self._store, self._site)._version:
                raise
            raise OutageError("The site's rows changed while they were read. Try again.") from None


def _revision_of(segment_key: str) -> int:
    """Segments of earlier releases are named by a hash alone."""
    revision, dash, _ = segment_key.rpartition("/")[2].partition("-")
    return int(revision) if dash else 0


def without_bookkeeping(stored: pd.DataFrame) -> pd.DataFrame:
    return stored.drop(columns=[RECEIVED, REVISED])


def merge_batch(stored: pd.DataFrame, batch: pd.DataFrame, received_us: int) -> pd.DataFrame:
    """Where values differ, the batch that ingest received later holds, in whatever order they get here."""
    old, new = align_frames(without_bookkeeping(stored), batch)
    books = stored[[RECEIVED, REVISED]].reindex(old.index, fill_value=0.0)
    rows = overlay(old, new)
    if (is_outdated := books[RECEIVED] > received_us).any():
        rows[is_outdated] = overlay(new[is_outdated], old[is_outdated])
    both = np.isfinite(old.to_numpy()) & np.isfinite(new.to_numpy())
    differs = (both & ~np.isclose(old.to_numpy(), new.to_numpy(), rtol=1e-6)).any(axis=1)
    in_batch = old.index.isin(batch.index)
    return rows.assign(
        **{
            RECEIVED: np.maximum(books[RECEIVED], in_batch * float(received_us)),
            REVISED: np.maximum(books[REVISED], differs),
        }
    )


DEFAULT = "default"
_LIST_FORMAT = 1


class SiteModels:
    """Reads the list at each use, so that a new model takes effect in every replica at once."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self._load = lru_cache(maxsize=32)(lambda key: SiteModel.from_json(store.get(key)))

    def in_use(self, site: str, mounting: str) -> SiteModel:
        """`mounting` is for a site without a fitted model."""
        version = self.versions(site)[0]
        return default_model(mounting) if version == DEFAULT else self._load(_model_key(site, version))

    def versions(self, site: str) -> list[str]:
        """The one in use, then the earlier ones."""
        try:
            return json.loads(self._store.get(f"{site_folder(site)}/model"))["versions"]
        except NotFoundError:
            return [DEFAULT]

    def add(self, site: str, model: SiteModel) -> None:
        self._store.put(_model_key(site, model.version), model.to_json())
        self._put_first(site, model.version)

    def go_back(self, site: str, version: str) -> None:
        if version not in (known := self.versions(site)):
            raise NotFoundError(
                f"The site never had a model {version[:40]!r}. Use one of {', '.join(known)}."
            )
        self._put_first(site, version)

    def _put_first(self, site: str, version: str) -> None:
        listed = {"format": _LIST_FORMAT, "versions": list(dict.fromkeys([version, *self.versions(site)]))}
        self._store.put(f"{site_folder(site)}/model", json.dumps(listed).encode())


def _model_key(site: str, version: str) -> str:
    return f"{site_folder(site)}/models/{version}.json"
