"""A site's rows in the object store, which are all the state that its estimates need.

One object lists the site's days, each with its figures and the segment that holds its rows. Segments never
change, so writing that list is the one step that makes a batch count: a crash before it leaves no trace.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvscope.errors import NotFoundError, OutageError
from pvscope.store import ObjectStore, put_by_content
from pvscope.telemetry.frames import (
    frame_from_bytes,
    frame_to_bytes,
    no_rows,
    site_folder,
    with_days_replaced,
)
from pvscope.telemetry.join import UNMEASURED, aligned, overlaid

# Kept beside each row's values: when its latest batch was received, and whether two batches disagreed.
RECEIVED, REVISED = "received_us", "revised"
_SEGMENT = "segment"


class Archive:
    def __init__(self, store: ObjectStore, site: str) -> None:
        self._store = store
        self._site = site
        self._folder = site_folder(site)
        self.notes: dict[str, Any]
        try:
            self.days, self.notes = frame_from_bytes(store.get(f"{self._folder}/temperature"))
        except NotFoundError:
            self.days, self.notes = no_rows(), {}
        self._segment_of: dict[pd.Timestamp, str] = (
            self.days.pop(_SEGMENT).to_dict() if len(self.days) else {}
        )
        self._segments_used = set(self._segment_of.values())

    def rows_of(self, days: pd.DatetimeIndex) -> pd.DataFrame:
        """With the two columns of bookkeeping."""
        rows = list(self._read(days))
        columns = sorted({RECEIVED, REVISED, *(name for each in rows for name in each.columns)})
        parts = [each.reindex(columns=columns, fill_value=UNMEASURED) for each in rows or [no_rows()]]
        return pd.concat(parts).sort_index()

    def keep(self, rows: pd.DataFrame) -> None:
        """Takes whole days."""
        key = put_by_content(self._store, f"{self._folder}/rows", frame_to_bytes(rows))
        self._segment_of.update(dict.fromkeys(rows.index.normalize().unique(), key))
        self._segments_used.add(key)

    def replace_days(self, fresh: pd.DataFrame) -> None:
        self.days = with_days_replaced(self.days, fresh)

    def commit(self) -> None:
        listed = self.days.assign(**{_SEGMENT: pd.Series(self._segment_of)})
        self._store.put(f"{self._folder}/temperature", frame_to_bytes(listed, self.notes))
        for key in self._segments_used - set(self._segment_of.values()):
            self._store.delete(key)

    def _read(self, days: pd.DatetimeIndex) -> Iterator[pd.DataFrame]:
        by_segment: dict[str, list[pd.Timestamp]] = {}
        for day in days:
            if key := self._segment_of.get(day):
                by_segment.setdefault(key, []).append(day)
        for key, its_days in by_segment.items():
            try:
                rows, _ = frame_from_bytes(self._store.get(key))
            except NotFoundError:
                if self._segment_of == Archive(self._store, self._site)._segment_of:
                    raise
                raise OutageError("The site's rows changed while they were read. Try again.") from None
            yield rows[rows.index.normalize().isin(its_days)]


def values_of(stored: pd.DataFrame) -> pd.DataFrame:
    return stored.drop(columns=[RECEIVED, REVISED])


def merged(stored: pd.DataFrame, batch: pd.DataFrame, received_us: int) -> pd.DataFrame:
    """Where values differ, the batch that ingest received later holds, in whatever order they get here."""
    old, new = aligned(values_of(stored), batch)
    books = stored[[RECEIVED, REVISED]].reindex(old.index, fill_value=0.0)
    rows = overlaid(old, new)
    if (is_outdated := books[RECEIVED] > received_us).any():
        rows[is_outdated] = overlaid(new[is_outdated], old[is_outdated])
    both = np.isfinite(old.to_numpy()) & np.isfinite(new.to_numpy())
    differs = (both & ~np.isclose(old.to_numpy(), new.to_numpy(), rtol=1e-6)).any(axis=1)
    in_batch = old.index.isin(batch.index)
    return rows.assign(
        **{
            RECEIVED: np.maximum(books[RECEIVED], in_batch * float(received_us)),
            REVISED: np.maximum(books[REVISED], differs),
        }
    )
