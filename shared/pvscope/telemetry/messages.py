"""Between rows and the contracts."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.reading import Telemetry
from pvscope.v1 import telemetry_pb2 as api

# The years 1970 to 2200. A time outside them would overflow when a day is added.
_TIMES_US = range(7_258_118_400_000_000)
_MOST_ALARMS = 200


def columns_message(rows: pd.DataFrame, zoned: bool) -> api.TelemetryColumns:
    return api.TelemetryColumns(
        time_us=rows.index.to_numpy("datetime64[us]").view(np.int64).tolist(),
        zoned=zoned,
        series=[api.Series(name=name, values=values.tolist()) for name, values in rows.items()],
    )


def rows_of(message: api.TelemetryColumns) -> pd.DataFrame:
    times = np.array(message.time_us, np.int64)
    columns = {each.name: np.array(each.values, float) for each in message.series}
    if (
        (np.diff(times) <= 0).any()
        or any(end not in _TIMES_US for end in (*times[:1].tolist(), *times[-1:].tolist()))
        or any(len(each) != len(times) for each in columns.values())
    ):
        raise InputError("The rows are malformed. Send them through ingest.")
    return pd.DataFrame(columns, pd.DatetimeIndex(times.view("datetime64[us]"), name=TIMESTAMP))


def records_of(rows: Iterable[api.TelemetryRow]) -> list[dict[str, Any]]:
    return [{TIMESTAMP: "", **{field.name: value for field, value in row.ListFields()}} for row in rows]


def reading_message(table: Telemetry, sites: Iterable[str]) -> api.TableReading:
    skipped = int(table.input_rows[TIMESTAMP].isna().sum())
    return api.TableReading(
        mapping=[api.ColumnUse(**vars(use)) for use in table.mapping],
        notes=table.notes,
        rows=len(table.input_rows) - skipped,
        rows_skipped=skipped,
        sites=sites,
    )


def alarm_messages(alarms: Sequence[Any]) -> list[api.Alarm]:
    """From either service's dataclass, whose fields are named as the message's."""

    def stated(value: object) -> object:
        if isinstance(value, date):
            return value.isoformat()
        return rounded(value, 3) if isinstance(value, float) else value

    return [
        api.Alarm(**{name: stated(value) for name, value in vars(alarm).items()})  # type: ignore[arg-type]
        for alarm in alarms[-_MOST_ALARMS:]
    ]


def rounded(figure: float | None, digits: int) -> float | None:
    """For an optional field: None also for NaN, which JSON cannot hold."""
    return None if figure is None or not math.isfinite(figure) else round(float(figure), digits)
