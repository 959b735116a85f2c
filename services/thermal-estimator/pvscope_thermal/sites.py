"""Takes a site's batches in any order, and estimates again the days that each bears on.

thermal-estimator's own series. They grow with the sites, and with nothing else.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
from prometheus_client import Counter, Gauge

from pvscope.contracts.messages import optional_field
from pvscope.errors import InputError, NotFoundError
from pvscope.observability.metrics import register_site_gauge, remove_site_gauges
from pvscope.plant.module_types import MOUNTINGS
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.plants import fetch_plant
from pvscope.telemetry.serialisation import (
    DAY,
    frame_from_bytes,
    put_unless_outdated,
    rows_from_message,
    site_folder,
)
from pvscope.v1.events_pb2 import TelemetryReceived, ThermalEstimated
from pvscope.v1.thermal_pb2 import TemperatureStatus
from pvscope_thermal.estimate import prepare_rows, with_estimates
from pvscope_thermal.fitting import Refit, refit
from pvscope_thermal.messages import status_message
from pvscope_thermal.model import SiteModel
from pvscope_thermal.monitoring import MonitorResult, daily_residuals, monitor_days
from pvscope_thermal.quality import count_by_day
from pvscope_thermal.site_store import REVISED, Archive, SiteModels, merge_batch, without_bookkeeping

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
        site, batch = event.capture.site, rows_from_message(event.rows)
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
        export_metrics(site, answer.status)
        return [answer]

    def refit(self, site: str, rows: pd.DataFrame | None) -> Refit:
        """On `rows`, or else on the latest of the site's own."""
        archive = Archive(self._store, site)
        if rows is None:
            if not len(archive.days):
                raise InputError("The site has no telemetry yet. Send some first, or check its name.")
            rows_since = archive.days["rows"][::-1].cumsum()
            rows = without_bookkeeping(archive.rows_of(rows_since.index[rows_since <= _MOST_ROWS_TO_FIT]))
        alarms = _watch(archive).alarms if len(archive.days) else ()
        result = refit(prepare_rows(rows).values, self._model(site, archive), alarms)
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
    count_rows(batch.index, stored.index, archive.days.index)
    rows = merge_batch(stored, batch, received_us)
    day = rows.index.normalize()
    archive.keep(rows[day.isin(touched)])

    screened = prepare_rows(without_bookkeeping(rows))
    estimated = with_estimates(screened.values, model)
    days = daily_residuals(estimated).join(count_by_day(estimated, screened.flags, rows[REVISED]))
    archive.replace_days(days[days.index.isin(changed)].assign(**{_VERSION: model.version}))
    return estimated[day.isin(changed)]


def _parts(batch: pd.DataFrame, archive: Archive) -> Iterator[pd.DataFrame]:
    day = batch.index.normalize()
    stored = archive.days.reindex(index=day.unique(), columns=["rows"])["rows"].fillna(0)
    part = (stored.cumsum() // _STORED_ROWS_AT_A_TIME).reindex(day).to_numpy()
    return (batch[part == each] for each in np.unique(part))


def _watch(archive: Archive) -> MonitorResult:
    return monitor_days(archive.days.drop(columns=_VERSION), archive.days[_VERSION])


_DRIFT = {
    "rmse_k": Gauge("pvscope_drift_temperature_rmse_kelvin", "Rolling error of the estimate", ["site"]),
    "bias_k": Gauge(
        "pvscope_drift_temperature_bias_kelvin", "Rolling mean of measured less estimated", ["site"]
    ),
    "coverage": Gauge(
        "pvscope_drift_temperature_coverage", "Rolling share inside the 90 % interval", ["site"]
    ),
}
_ALARMS = Gauge("pvscope_temperature_alarms", "Alarms that still last", ["site", "kind"])
for _gauge in (*_DRIFT.values(), _ALARMS):
    register_site_gauge(_gauge)
_ALARM_KINDS = ("running_hot", "loose_sensor", "model_drift")
_ROWS = Counter("pvscope_telemetry_rows", "Rows taken, by arrival: new, late or repeated", ["arrival"])


def export_metrics(site: str, status: TemperatureStatus) -> None:
    if status.HasField("rmse_k"):
        for field, gauge in _DRIFT.items():
            figure = optional_field(status, field)
            gauge.labels(site).set(math.nan if figure is None else figure)
    lasting = [alarm.kind for alarm in status.alarms if not alarm.HasField("end")]
    for kind in _ALARM_KINDS:
        _ALARMS.labels(site, kind).set(lasting.count(kind))


def count_rows(
    batch: pd.DatetimeIndex, stored_nearby: pd.DatetimeIndex, stored_days: pd.DatetimeIndex
) -> None:
    repeated = batch.isin(stored_nearby)
    late = ~repeated & ((batch < stored_nearby.max()) | (batch < stored_days.max()))
    for arrival, rows in (("repeated", repeated), ("late", late), ("new", ~repeated & ~late)):
        _ROWS.labels(arrival).inc(int(rows.sum()))
