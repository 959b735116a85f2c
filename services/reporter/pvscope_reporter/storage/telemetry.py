"""Telemetry in the database: a row for each site and day, and each site's latest status.

Of two versions of a day or a status, the one with the higher revision is kept.
"""

import json
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa
from google.protobuf.message import Message
from numpy.typing import NDArray

from pvscope.access.rights import current_caller
from pvscope.contracts.messages import message_to_dict
from pvscope.errors import InputError
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.outcomes import ANALYSED
from pvscope.telemetry.columns import ESTIMATED
from pvscope.telemetry.serialisation import frame_from_bytes, read_remaining_frames
from pvscope.v1.events_pb2 import PowerEstimated, ThermalEstimated
from pvscope.v1.reporter_pb2 import Scope, TelemetrySite, TelemetrySummary
from pvscope.v1.telemetry_pb2 import Series, TableReading, TelemetryColumns
from pvscope_reporter.storage.captures import BY_NAME, MALFORMED, forget_refusal, save_as_analysed, shown_in
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.inspections import of_callers_sites
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import captures, site_statuses, telemetry_days, telemetry_files

_TEMPERATURE, _PERFORMANCE = "temperature", "performance"
_MAX_FILES_LISTED = 20
_DAYLIGHT_W_M2 = 20  # The least plane-of-array irradiance that counts as daylight.


def save_temperatures(connection: sa.Connection, event: ThermalEstimated, store: ObjectStore) -> None:
    key = {"site": event.capture.site, "revision": event.revision}
    # The status is first, so that two replicas with events of one site queue on its row and do not deadlock.
    _save_status(connection, key | {"subject": _TEMPERATURE}, event.status)
    for rows in read_remaining_frames(store, event.rows_keys):
        days = [key | day for day in _day_rows(rows, event.status.quality.zoned)]
        _replace_unless_older(connection, telemetry_days, days)
    if not event.HasField("file"):
        forget_refusal(connection, event.capture)
    elif save_as_analysed(connection, event):
        connection.execute(telemetry_files.delete().filter_by(capture_id=event.capture.id))
        reading = {"capture_id": event.capture.id, "message": event.file.SerializeToString()}
        connection.execute(telemetry_files.insert(), reading)


def save_performance(connection: sa.Connection, event: PowerEstimated, store: ObjectStore) -> None:
    row = {"site": event.capture.site, "revision": event.revision, "subject": _PERFORMANCE}
    _save_status(connection, row | {"days": store.get(event.days_key)}, event.performance)
    if not event.HasField("file"):
        forget_refusal(connection, event.capture)


def parse_day_range(first: str, last: str) -> tuple[date, date]:
    """Parse the first and the last day of a range. An empty text leaves that end open."""
    try:
        return date.fromisoformat(first or str(date.min)), date.fromisoformat(last or str(date.max))
    except ValueError:
        raise InputError("A bound is no date. Write it as 2026-05-31, or leave it out.") from None


class TelemetryResults:
    """Reads a scope's telemetry. That belongs to a site, and shows in each inspection with a file of it."""

    def __init__(self, connection: sa.Connection, scope: Scope) -> None:
        self._connection = connection
        self._files = (
            sa.select(captures.c.name, telemetry_files.c.message)
            .join(telemetry_files, telemetry_files.c.capture_id == captures.c.id)
            .where(captures.c.status == ANALYSED, *shown_in(scope))
        )
        self._sites = site_statuses.select().filter_by(subject=_TEMPERATURE)
        self._sites = self._sites.where(*of_callers_sites(site_statuses.c.site))
        if scope.site:
            self._sites = self._sites.filter_by(site=scope.site)
        if scope.inspection:
            has_file = self._files.where(captures.c.site == site_statuses.c.site).exists()
            self._sites = self._sites.where(has_file)

    def sites(self) -> Listing[TelemetrySite]:
        return Listing(self._connection, self._sites, (site_statuses.c.site,), self._site)

    def days(self, site: str, first: date, last: date) -> Listing[TelemetryColumns]:
        current_caller().check_site(site)
        query = sa.select(telemetry_days.c.message).filter_by(site=site)
        query = query.where(telemetry_days.c.day.between(first, last))
        order = (telemetry_days.c.day,)
        return Listing(self._connection, query, order, lambda row: TelemetryColumns.FromString(row.message))

    def daily_temperatures(self, site: str) -> pd.DataFrame:
        """Return each day's mean module temperature in daylight, measured and estimated, in °C."""
        current_caller().check_site(site)
        names = ["day", "measured_c", "estimated_c"]
        query = sa.select(*telemetry_days.c[*names]).filter_by(site=site).order_by(telemetry_days.c.day)
        days = pd.DataFrame(self._connection.execute(query).all(), columns=names)
        return days.set_index(pd.DatetimeIndex(days.pop("day"))).astype(float)

    def daily_energy(self, site: str) -> pd.DataFrame | None:
        current_caller().check_site(site)
        query = sa.select(site_statuses.c.days).filter_by(site=site, subject=_PERFORMANCE)
        days = self._connection.scalar(query)
        return frame_from_bytes(days)[0] if days else None

    def summary(self) -> TelemetrySummary:
        summary = TelemetrySummary()
        for site in self.sites():
            alarms = [*site.temperature.alarms, *site.performance.alarms]
            summary.sites += 1
            summary.rows += site.temperature.quality.rows
            summary.alarms += len(alarms)
            summary.open_alarms += sum(not alarm.HasField("end") for alarm in alarms)
        return summary

    def names(self) -> Iterator[str]:
        return self._connection.scalars(self._sites.with_only_columns(site_statuses.c.site))

    def _site(self, row: Any) -> TelemetrySite:
        files = self._files.where(captures.c.site == row.site).order_by(*BY_NAME).limit(_MAX_FILES_LISTED)
        site = TelemetrySite(site=row.site)
        for name, reading in self._connection.execute(files):
            site.files.add(name=name, reading=TableReading.FromString(reading))
        statuses = sa.select(*site_statuses.c["subject", "message"]).filter_by(site=row.site)
        for subject, message in self._connection.execute(statuses):
            getattr(site, subject).MergeFromString(message)
        return site


def _save_status(connection: sa.Connection, row: dict[str, Any], status: Message) -> None:
    try:
        json.dumps(message_to_dict(status), allow_nan=False)
    except ValueError:
        raise InputError(MALFORMED) from None
    _replace_unless_older(connection, site_statuses, [row | {"message": status.SerializeToString()}])


def _replace_unless_older(connection: sa.Connection, table: sa.Table, rows: Sequence[dict[str, Any]]) -> None:
    insert = upsert(connection, table)
    statement = insert.on_conflict_do_update(
        index_elements=list(table.primary_key),
        set_={column.name: insert.excluded[column.name] for column in table.c if not column.primary_key},
        where=insert.excluded.revision >= table.c.revision,
    )
    connection.execute(statement, rows)


def _day_rows(rows: pd.DataFrame, zoned: bool) -> Iterator[dict[str, Any]]:
    """Split sorted telemetry into rows of `telemetry_days`. A day omits columns that it has no value in."""
    times = rows.index.to_numpy("datetime64[us]")
    days, starts, day_of_row = np.unique(
        times.astype("datetime64[D]"), return_index=True, return_inverse=True
    )
    columns = np.ascontiguousarray(rows.to_numpy(float).T)
    has_values = np.logical_or.reduceat(np.isfinite(columns), starts, axis=1).T.tolist()
    means = _daylight_means(rows, day_of_row)
    names, bounds = list(rows.columns), [*starts.tolist(), len(rows)]
    for at, day in enumerate(days.tolist()):
        span = slice(bounds[at], bounds[at + 1])
        series = zip(names, columns[:, span].tolist(), has_values[at], strict=True)
        message = TelemetryColumns(
            time_us=times[span].view(np.int64).tolist(),
            zoned=zoned,
            series=[Series(name=name, values=values) for name, values, is_used in series if is_used],
        )
        yield {"day": day, "message": message.SerializeToString()} | {name: means[name][at] for name in means}


def _daylight_means(rows: pd.DataFrame, day: NDArray[np.intp]) -> dict[str, list[float | None]]:
    """Average both temperatures over the same rows, so that a sensor's gap shows as no difference."""
    sun, measured, estimated = rows.reindex(columns=["poa_global", "temp_module", ESTIMATED]).to_numpy().T
    lit = (sun >= _DAYLIGHT_W_M2) & np.isfinite(estimated)
    compared = lit & np.isfinite(measured)
    chosen = np.where(np.bincount(day, compared)[day] > 0, compared, lit)

    def mean(values: NDArray[np.float64], among: NDArray[np.bool_]) -> list[float | None]:
        sums, counts = np.bincount(day, np.where(among, values, 0)), np.bincount(day, among)
        pairs = zip(sums.tolist(), counts.tolist(), strict=True)
        return [total / count if count else None for total, count in pairs]

    return {"measured_c": mean(measured, compared), "estimated_c": mean(estimated, chosen)}
