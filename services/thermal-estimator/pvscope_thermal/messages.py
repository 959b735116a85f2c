"""Converts between thermal-estimator's tables and dataclasses and its protobuf messages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.serialisation import alarm_messages, records_from_messages, round_or_none
from pvscope.telemetry.sources import join_sources, read_by_logger, rows_by_site
from pvscope.v1 import thermal_pb2 as api
from pvscope.v1.telemetry_pb2 import TelemetryRow
from pvscope.wording import counted
from pvscope_thermal.model import SiteModel
from pvscope_thermal.monitoring import MonitorResult
from pvscope_thermal.quality import flag_totals, row_totals

_DIGITS = 3


def read_rows(rows: Sequence[TelemetryRow]) -> tuple[pd.DatetimeIndex, pd.DataFrame]:
    """Parse rows. Return each one's time (NaT if unreadable), and a table of them joined by time."""
    sources = read_by_logger(records_from_messages(rows), ReadOptions())
    by_clock = rows_by_site(sources)
    if len(by_clock) > 1:
        raise InputError("Some rows have a time zone and others have none. Give all of them one, or none.")
    times = np.full(len(rows), np.datetime64("NaT", "us"))
    for source in sources:
        times[source.positions] = source.table.input_rows[TIMESTAMP]
    return pd.DatetimeIndex(times), join_sources(by_clock.values())


def model_message(model: SiteModel) -> api.TemperatureModel:
    return api.TemperatureModel(
        name=model.name,
        version=model.version,
        mounting=model.mounting,
        fitted_rows=model.fitted_rows,
        fitted_from=model.fitted_from,
        fitted_to=model.fitted_to,
        scores=[
            api.ModelScore(
                name=score.name,
                rmse=round(score.rmse, _DIGITS),
                mae=round(score.mae, _DIGITS),
                r2=round_or_none(score.r2, _DIGITS),
            )
            for score in model.scores
        ],
        notes=model.notes,
    )


def estimate_messages(rows: Sequence[TelemetryRow], estimates: pd.DataFrame) -> list[api.TemperatureEstimate]:
    return [
        api.TemperatureEstimate(
            timestamp=row.timestamp,
            temp_module_estimated=round_or_none(middle, _DIGITS),
            temp_module_low=round_or_none(low, _DIGITS),
            temp_module_high=round_or_none(high, _DIGITS),
        )
        for row, (middle, low, high) in zip(rows, estimates.to_numpy().tolist(), strict=True)
    ]


def status_message(
    model: SiteModel, result: MonitorResult, days: pd.DataFrame, zoned: Sequence[bool]
) -> api.TemperatureStatus:
    """Build a site's status. `zoned` has True if any batch had a time zone, and False if any had none."""
    return api.TemperatureStatus(
        model=model_message(model),
        rmse_k=round_or_none(result.rmse, _DIGITS),
        bias_k=round_or_none(result.bias, _DIGITS),
        coverage=round_or_none(result.coverage, _DIGITS),
        alarms=alarm_messages(result.alarms),
        quality=_quality_message(days, zoned),
    )


def _quality_message(days: pd.DataFrame, zoned: Sequence[bool]) -> api.DataQuality:
    sums = row_totals(days)
    quality = api.DataQuality(
        rows=int(sums["rows"]),
        rows_estimated=int(sums["rows_estimated"]),
        rows_revised=int(sums["rows_revised"]),
        first_day=days.index[0].date().isoformat(),
        last_day=days.index[-1].date().isoformat(),
        zoned=all(zoned),
        gaps=int(sums["gaps"]),
        gap_hours=round(sums["gap_hours"], 1),
        columns=[api.ColumnQuality(name=name, **counts) for name, counts in flag_totals(days).items()],
    )
    if quality.rows_revised:
        quality.warnings.append(
            f"{counted(quality.rows_revised, 'row')} came again with other values, and the later ones hold. "
            "If the files are of different plants, send each with a `--site` of its own. If two of them "
            "measure the same thing, leave one out with `--column NAME=none`."
        )
    if len(zoned) > 1:
        quality.warnings.append(
            "Some rows have a time zone and others have none. Those were taken as UTC, and may be hours off. "
            "Send them to a new site with `--timezone`."
        )
    if lacking := [name for name in ("poa_global", "temp_air") if name not in flag_totals(days)]:
        quality.warnings.append(
            f"Without {' and '.join(lacking)} there is no estimate of module temperature. "
            "Send the weather station's file to the same site."
        )
    return quality
