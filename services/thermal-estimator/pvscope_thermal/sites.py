"""Takes a site's batches in any order, and estimates again the days that each bears on."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from pvscope.errors import InputError, NotFoundError
from pvscope.observability.metrics import remove_site_gauges
from pvscope.plant.module_types import MOUNTINGS
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.telemetry.frames import DAY, frame_from_bytes, site_folder
from pvscope.telemetry.messages import rows_of
from pvscope.telemetry.revisions import put_unless_outdated
from pvscope.v1.events_pb2 import TelemetryReceived, ThermalEstimated
from pvscope_thermal import metrics
from pvscope_thermal.fitting import Refit, refit
from pvscope_thermal.messages import status_message
from pvscope_thermal.model import SiteModel
from pvscope_thermal.pipeline import prepared, with_estimates
from pvscope_thermal.stored.archive import REVISED, Archive, merged, values_of
from pvscope_thermal.stored.census import count_by_day
from pvscope_thermal.stored.site_models import SiteModels
from pvscope_thermal.watch import Watch, day_figures, watch

_VERSION = "model_version"
# Bounds the memory of a sparse batch that touches many dense days, and of a fit.
_STORED_ROWS_AT_A_TIME = 200_000
_MOST_ROWS_TO_FIT = 600_000


class Sites:
    """Where two processes have one site at once, the later to begin wins, and the other tries again."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self.models = SiteModels(store)

    def model_of(self, site: str) -> SiteModel:
        return self._model(site, Archive(self._store, site))

    def take(self, event: TelemetryReceived) -> list[ThermalEstimated]:
        site, batch = event.capture.site, rows_of(event.rows)
        first_kept = _day(event.forget_before) if event.forget_before else None
        archive = Archive(self._store, site)
        if not len(batch) and not len(archive.days) and first_kept is None:
            return []
        notes, revision = archive.notes, archive.claim()
        if first_kept is not None:
            batch = batch[batch.index >= first_kept]
            archive.forget_before(first_kept)
            self._forget_estimates(site, first_kept)
            if not len(batch) and not len(archive.days):
                archive.commit()
                remove_site_gauges([site])
                return []
        notes["plant_key"] = event.capture.plant_key or notes.get("plant_key", "")
        if len(batch):
            notes["zoned"] = sorted({event.rows.zoned, *notes.get("zoned", ())})
        model = self._model(site, archive)
        received_us = event.capture.received_at.ToMicroseconds()
        keys = [
            self._hand_on(site, _absorb(part, received_us, archive, model), revision)
            for part in _parts(batch, archive)
        ]
        answer = ThermalEstimated(
            capture=event.capture,
            file=event.file if event.HasField("file") else None,
            model_version=model.version,
            revision=revision,
            rows_keys=keys,
            status=status_message(model, _watch(archive), archive.days, notes["zoned"]),
        )
        answer.capture.plant_key = notes["plant_key"]
        answer.analysed_at.FromDatetime(datetime.now(UTC))
        archive.commit()
        metrics.export(site, answer.status)
        return [answer]

    def refit(self, site: str, rows: pd.DataFrame | None) -> Refit:
        """On `rows`, or else on the latest of the site's own."""
        archive = Archive(self._store, site)
        if rows is None:
            if not len(archive.days):
                raise InputError("The site has no telemetry yet. Send some first, or check its name.")
            rows_since = archive.days["rows"][::-1].cumsum()
            rows = values_of(archive.rows_of(rows_since.index[rows_since <= _MOST_ROWS_TO_FIT]))
        alarms = _watch(archive).alarms if len(archive.days) else ()
        result = refit(prepared(rows).values, self._model(site, archive), alarms)
        if result.replaced:
            self.models.add(site, result.model)
        return result

    def _model(self, site: str, archive: Archive) -> SiteModel:
        plant = fetch_plant(self._store, archive.notes.get("plant_key", ""))
        return self.models.in_use(site, (plant and plant.mounting) or MOUNTINGS[0])

    def _hand_on(self, site: str, rows: pd.DataFrame, revision: int) -> str:
        # Named for its days, so that a live stream overwrites one object a day in place of leaving thousands.
        name = hashlib.sha256(rows.index.normalize().unique().to_numpy().tobytes()).hexdigest()[:32]
        key = f"{site_folder(site)}/estimates/{name}"
        put_unless_outdated(self._store, key, rows, revision)
        return key

    def _forget_estimates(self, site: str, first_kept: pd.Timestamp) -> None:
        for key, _ in list(self._store.listing(f"{site_folder(site)}/estimates")):
            with suppress(NotFoundError):
                if frame_from_bytes(self._store.get(key))[0].index.max() < first_kept:
                    self._store.delete(key)


def _day(text: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(date.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text[:40]!r} is no date to forget rows before. Write it as 2026-05-31.") from None


def _absorb(batch: pd.DataFrame, received_us: int, archive: Archive, model: SiteModel) -> pd.DataFrame:
    """Returns the rows of every day whose estimates may have changed: the batch's, and the day after each."""
    touched = batch.index.normalize().unique()
    changed = touched.union(touched + DAY)
    stored = archive.rows_of(changed.union(touched - DAY))
    metrics.count_rows(batch.index, stored.index, archive.days.index)
    rows = merged(stored, batch, received_us)
    day = rows.index.normalize()
    archive.keep(rows[day.isin(touched)])

    screened = prepared(values_of(rows))
    estimated = with_estimates(screened.values, model)
    days = day_figures(estimated).join(count_by_day(estimated, screened.flags, rows[REVISED]))
    archive.replace_days(days[days.index.isin(changed)].assign(**{_VERSION: model.version}))
    return estimated[day.isin(changed)]


def _parts(batch: pd.DataFrame, archive: Archive) -> Iterator[pd.DataFrame]:
    day = batch.index.normalize()
    stored = archive.days.reindex(index=day.unique(), columns=["rows"])["rows"].fillna(0)
    part = (stored.cumsum() // _STORED_ROWS_AT_A_TIME).reindex(day).to_numpy()
    return (batch[part == each] for each in np.unique(part))


def _watch(archive: Archive) -> Watch:
    return watch(archive.days.drop(columns=_VERSION), archive.days[_VERSION])
