"""thermal-estimator's own series. They grow with the sites, and with nothing else."""

import math

import pandas as pd
from prometheus_client import Counter, Gauge

from pvscope.contracts.messages import optional_field
from pvscope.observability.metrics import register_site_gauge
from pvscope.v1.thermal_pb2 import TemperatureStatus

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


def export(site: str, status: TemperatureStatus) -> None:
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
