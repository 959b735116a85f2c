"""Keeps each site's table of days in the object store, and judges its output whenever days change."""

import pandas as pd
from prometheus_client import Gauge

from pvscope.errors import NotFoundError
from pvscope.store import ObjectStore
from pvscope.stored_plants import fetch_plant
from pvscope.telemetry.frames import (
    frame_from_bytes,
    frame_to_bytes,
    no_rows,
    site_folder,
    with_days_replaced,
)
from pvscope.v1.events_pb2 import PowerEstimated, ThermalEstimated
from pvscope.v1.power_pb2 import PerformanceStatus
from pvscope_power.messages import performance_message
from pvscope_power.performance import assess, day_figures

_REVISION = "revision"

_INDEX = Gauge(
    "pvscope_performance_index", "Energy of the latest 30 days against the site's normal", ["site"]
)
_ALARMS = Gauge("pvscope_performance_alarms", "Alarms that still last", ["site"])


def on_thermal_estimated(store: ObjectStore, event: ThermalEstimated) -> list[PowerEstimated]:
    folder, plant = site_folder(event.capture.site), fetch_plant(store, event.capture.plant_key)
    try:
        days, _ = frame_from_bytes(store.get(f"{folder}/power"))
    except NotFoundError:
        days = no_rows().assign(**{_REVISION: 0})
    for key in event.rows_keys:
        fresh = day_figures(
            frame_from_bytes(store.get(key))[0], plant.default_type.gamma_pmp if plant else None
        )
        days = _with_newer(days, fresh, event.revision)
    store.put(f"{folder}/power", frame_to_bytes(days))

    performance = assess(days.drop(columns=_REVISION), plant.rated_power_w if plant else None)
    store.put(f"{folder}/performance", frame_to_bytes(performance.days))
    answer = PowerEstimated(
        capture=event.capture,
        analysed_at=event.analysed_at,
        file=event.file if event.HasField("file") else None,
        revision=event.revision,
        performance=performance_message(performance),
        days_key=f"{folder}/performance",
    )
    _export(event.capture.site, answer.performance)
    return [answer]


def _with_newer(days: pd.DataFrame, fresh: pd.DataFrame, revision: int) -> pd.DataFrame:
    """An event that comes again must not undo a later one."""
    is_outdated = days[_REVISION].reindex(fresh.index) > revision
    return with_days_replaced(days, fresh[~is_outdated].assign(**{_REVISION: revision}))


def _export(site: str, status: PerformanceStatus) -> None:
    if status.HasField("performance_index"):
        _INDEX.labels(site).set(status.performance_index)
    _ALARMS.labels(site).set(sum(not alarm.HasField("end") for alarm in status.alarms))
