"""Keeps each site's rows and models in the object store. They are all the state that the service has.

One index object lists the site's days, each with its statistics and the segment that holds its rows. Segments
are immutable, so writing the index is the single step that commits a batch.

A writer first claims the next revision, and every write of the index is conditional on the previous one. So a
process that was paused, and has lost the site to another, cannot commit anything.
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

# Bookkeeping columns beside each row's values: when its latest batch was received, and whether two disagreed.
RECEIVED, REVISED = "received_us", "revised"
_SEGMENT, _CLAIMED = "segment", "claimed"

_DEFAULT = "default"  # stands for the default model in a site's list of versions
_LIST_FORMAT = 1


class Archive:
    """One site's stored rows. `days` is its index, and `notes` the JSON metadata stored with that."""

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
        # A writer that claimed a revision but never committed may have left orphaned segments.
        self._may_have_orphans = self.notes.pop(_CLAIMED, False)

    def claim(self) -> int:
        """Claim and return a revision that no other writer has. Call this before making any change."""
        self.notes[REVISION] = self.notes.get(REVISION, 0) + 1
        self._write_index(self.notes | {_CLAIMED: True})
        return self.notes[REVISION]

    def rows_of(self, days: pd.DatetimeIndex) -> pd.DataFrame:
        """Return the stored rows of these days, with the two bookkeeping columns."""
        rows = list(self._read(days))
        columns = sorted({RECEIVED, REVISED, *(name for each in rows for name in each.columns)})
        parts = [each.reindex(columns=columns, fill_value=UNMEASURED) for each in rows or [empty_rows()]]
        return pd.concat(parts).sort_index()

    def write_segment(self, rows: pd.DataFrame) -> None:
        """Write a new segment. The rows must be whole days, as they replace what those days had."""
        # Keys are never reused, so a delayed deletion cannot hit a segment that is in use.
        key = f"{self._folder}/rows/{self.notes[REVISION]}-{len(self._segments_used)}"
        self._store.put(key, frame_to_bytes(rows))
        self._segment_of.update(dict.fromkeys(rows.index.normalize().unique(), key))
        self._segments_used.add(key)

    def replace_days(self, fresh: pd.DataFrame) -> None:
        self.days = upsert_days(self.days, fresh)

    def forget_before(self, day: pd.Timestamp) -> None:
        """Drop the days before `day`. Their rows are deleted from the store on commit."""
        old = {each: key for each, key in self._segment_of.items() if each < day}
        self._segment_of = {each: key for each, key in self._segment_of.items() if each >= day}
        self.days = self.days[self.days.index >= day]
        for shared in set(old.values()) & set(self._segment_of.values()):
            later_days = [each for each, key in self._segment_of.items() if key == shared]
            rows, _ = frame_from_bytes(self._segment(shared))
            self.write_segment(rows[rows.index.normalize().isin(later_days)])
        self._may_have_orphans = True

    def commit(self) -> None:
        """Write the index, then delete the segments that it no longer refers to."""
        self._write_index(self.notes)
        if self._may_have_orphans:
            stored = (key for key, _ in self._store.listing(f"{self._folder}/rows"))
            self._segments_used.update(key for key in stored if _revision_of(key) < self.notes[REVISION])
        for key in self._segments_used - set(self._segment_of.values()):
            self._store.delete(key)

    def _write_index(self, notes: dict[str, Any]) -> None:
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


def without_bookkeeping(stored: pd.DataFrame) -> pd.DataFrame:
    return stored.drop(columns=[RECEIVED, REVISED])


def merge_batch(stored: pd.DataFrame, batch: pd.DataFrame, received_us: int) -> pd.DataFrame:
    """Merge a batch into stored rows. The value that ingest received later wins, in any order of arrival."""
    old, new = align_frames(without_bookkeeping(stored), batch)
    bookkeeping = stored[[RECEIVED, REVISED]].reindex(old.index, fill_value=0.0)
    rows = overlay(old, new)
    if (is_outdated := bookkeeping[RECEIVED] > received_us).any():
        rows[is_outdated] = overlay(new[is_outdated], old[is_outdated])
    both = np.isfinite(old.to_numpy()) & np.isfinite(new.to_numpy())
    differs = (both & ~np.isclose(old.to_numpy(), new.to_numpy(), rtol=1e-6)).any(axis=1)
    in_batch = old.index.isin(batch.index)
    return rows.assign(
        **{
            RECEIVED: np.maximum(bookkeeping[RECEIVED], in_batch * float(received_us)),
            REVISED: np.maximum(bookkeeping[REVISED], differs),
        }
    )


class SiteModels:
    """Each site's model versions. The list is read on every use, so all replicas see a change at once."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self._load = lru_cache(maxsize=32)(lambda key: SiteModel.from_json(store.get(key)))

    def in_use(self, site: str, mounting: str) -> SiteModel:
        """Return the site's current model. `mounting` selects the default one if it has no fitted model."""
        version = self.versions(site)[0]
        return default_model(mounting) if version == _DEFAULT else self._load(_model_key(site, version))

    def versions(self, site: str) -> list[str]:
        """Return the version in use, followed by the earlier ones."""
        try:
            return json.loads(self._store.get(f"{site_folder(site)}/model"))["versions"]
        except NotFoundError:
            return [_DEFAULT]

    def add(self, site: str, model: SiteModel) -> None:
        self._store.put(_model_key(site, model.version), model.to_json())
        self._make_current(site, model.version)

    def roll_back(self, site: str, version: str) -> None:
        if version not in (known := self.versions(site)):
            raise NotFoundError(
                f"The site never had a model {version[:40]!r}. Use one of {', '.join(known)}."
            )
        self._make_current(site, version)

    def _make_current(self, site: str, version: str) -> None:
        listed = {"format": _LIST_FORMAT, "versions": list(dict.fromkeys([version, *self.versions(site)]))}
        self._store.put(f"{site_folder(site)}/model", json.dumps(listed).encode())


def _revision_of(segment_key: str) -> int:
    """Return the revision in a segment's key, or 0 for an earlier release's key, which is only a hash."""
    revision, dash, _ = segment_key.rpartition("/")[2].partition("-")
    return int(revision) if dash else 0


def _model_key(site: str, version: str) -> str:
    return f"{site_folder(site)}/models/{version}.json"
