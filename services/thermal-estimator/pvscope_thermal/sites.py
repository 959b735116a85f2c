"""Handles a site's telemetry batches in any order, re-estimates the days they affect, and exports metrics."""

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

_DAY = pd.Timedelta(days=1)
_VERSION = "model_version"
# These bound the memory used by a sparse batch that touches many dense days, and by a fit.
_MAX_STORED_ROWS = 200_000
_MAX_ROWS_TO_FIT = 600_000

# The number of series grows only with the number of sites.
_DRIFT_GAUGES = {
    "rmse_k": Gauge("pvscope_drift_temperature_rmse_kelvin", "Rolling error of the estimate", ["site"]),
    "bias_k": Gauge(
        "pvscope_drift_temperature_bias_kelvin", "Rolling mean of measured less estimated", ["site"]
    ),
    "coverage": Gauge(
        "pvscope_drift_temperature_coverage", "Rolling share inside the 90 % interval", ["site"]
    ),
}
_ALARMS_GAUGE = Gauge("pvscope_temperature_alarms", "Alarms that still last", ["site", "kind"])
for _gauge in (*_DRIFT_GAUGES.values(), _ALARMS_GAUGE):
    register_site_gauge(_gauge)
_ALARM_KINDS = ("running_hot", "loose_sensor", "model_drift")
_ROWS_COUNTER = Counter(
    "pvscope_telemetry_rows", "Rows taken, by arrival: new, late or repeated", ["arrival"]
)


class Sites:
    """Processes sites' telemetry. If two processes have one site, the later wins and the other retries."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self.models = SiteModels(store)

    def model_of(self, site: str) -> SiteModel:
        return self._model(site, Archive(self._store, site))

    def take(self, event: TelemetryReceived) -> list[ThermalEstimated]:
        """Store a batch, estimate the days that it affects, and return the site's new status as an event."""
        site, batch = event.capture.site, rows_from_message(event.rows)
        first_kept = _parse_day(event.forget_before) if event.forget_before else None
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
            self._store_estimates(site, _apply_batch(part, received_us, archive, model), revision)
            for part in _split_batch(batch, archive)
        ]
        answer = ThermalEstimated(
            capture=event.capture,
            file=event.file if event.HasField("file") else None,
            model_version=model.version,
            revision=revision,
            rows_keys=keys,
            status=status_message(model, _monitor(archive), archive.days, notes["zoned"]),
        )
        answer.capture.plant_key = notes["plant_key"]
        answer.analysed_at.FromDatetime(datetime.now(UTC))
        archive.commit()
        export_metrics(site, answer.status)
        return [answer]

    def refit(self, site: str, rows: pd.DataFrame | None) -> Refit:
        """Refit on `rows`, or else on the latest stored rows, and adopt the new model if it is better."""
        archive = Archive(self._store, site)
        if rows is None:
            if not len(archive.days):
                raise InputError("The site has no telemetry yet. Send some first, or check its name.")
            rows_since = archive.days["rows"][::-1].cumsum()
            rows = without_bookkeeping(archive.rows_of(rows_since.index[rows_since <= _MAX_ROWS_TO_FIT]))
        alarms = _monitor(archive).alarms if len(archive.days) else ()
        result = refit(prepare_rows(rows).values, self._model(site, archive), alarms)
        if result.replaced:
            self.models.add(site, result.model)
        return result

    def _model(self, site: str, archive: Archive) -> SiteModel:
        plant = fetch_plant(self._store, archive.notes.get("plant_key", ""))
        return self.models.in_use(site, (plant and plant.mounting) or MOUNTINGS[0])

    def _store_estimates(self, site: str, rows: pd.DataFrame, revision: int) -> str:
        """Store estimated rows for power-estimator to read, and return their key."""
        # The key depends on the days, so a live stream rewrites one object a day instead of adding many.
        name = hashlib.sha256(rows.index.normalize().unique().to_numpy().tobytes()).hexdigest()[:32]
        key = f"{site_folder(site)}/estimates/{name}"
        put_unless_outdated(self._store, key, rows, revision)
        return key

    def _forget_estimates(self, site: str, first_kept: pd.Timestamp) -> None:
        for key, _ in list(self._store.listing(f"{site_folder(site)}/estimates")):
            with suppress(NotFoundError):
                if frame_from_bytes(self._store.get(key))[0].index.max() < first_kept:
                    self._store.delete(key)


def export_metrics(site: str, status: TemperatureStatus) -> None:
    if status.HasField("rmse_k"):
        for field, gauge in _DRIFT_GAUGES.items():
            figure = optional_field(status, field)
            gauge.labels(site).set(math.nan if figure is None else figure)
    lasting = [alarm.kind for alarm in status.alarms if not alarm.HasField("end")]
    for kind in _ALARM_KINDS:
        _ALARMS_GAUGE.labels(site, kind).set(lasting.count(kind))


def _parse_day(text: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(date.fromisoformat(text))
    except ValueError:
        raise InputError(f"{text[:40]!r} is no date to forget rows before. Write it as 2026-05-31.") from None


def _apply_batch(batch: pd.DataFrame, received_us: int, archive: Archive, model: SiteModel) -> pd.DataFrame:
    """Store a batch, and return the re-estimated rows of its days and of the day after each."""
    touched = batch.index.normalize().unique()
    changed = touched.union(touched + _DAY)
    stored = archive.rows_of(changed.union(touched - _DAY))
    _count_arrivals(batch.index, stored.index, archive.days.index)
    rows = merge_batch(stored, batch, received_us)
    day = rows.index.normalize()
    archive.write_segment(rows[day.isin(touched)])

    screened = prepare_rows(without_bookkeeping(rows))
    estimated = with_estimates(screened.values, model)
    days = daily_residuals(estimated).join(count_by_day(estimated, screened.flags, rows[REVISED]))
    archive.replace_days(days[days.index.isin(changed)].assign(**{_VERSION: model.version}))
    return estimated[day.isin(changed)]


def _split_batch(batch: pd.DataFrame, archive: Archive) -> Iterator[pd.DataFrame]:
    """Split a batch by days, so that each part touches a bounded number of stored rows."""
    day = batch.index.normalize()
    stored = archive.days.reindex(index=day.unique(), columns=["rows"])["rows"].fillna(0)
    part = (stored.cumsum() // _MAX_STORED_ROWS).reindex(day).to_numpy()
    return (batch[part == each] for each in np.unique(part))


def _monitor(archive: Archive) -> MonitorResult:
    return monitor_days(archive.days.drop(columns=_VERSION), archive.days[_VERSION])


def _count_arrivals(
    batch: pd.DatetimeIndex, stored_nearby: pd.DatetimeIndex, stored_days: pd.DatetimeIndex
) -> None:
    repeated = batch.isin(stored_nearby)
    late = ~repeated & ((batch < stored_nearby.max()) | (batch < stored_days.max()))
    for arrival, rows in (("repeated", repeated), ("late", late), ("new", ~repeated & ~late)):
        _ROWS_COUNTER.labels(arrival).inc(int(rows.sum()))
