"""Rows as the database keeps them: one message a day."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.telemetry.columns import ESTIMATED
from pvscope.v1.telemetry_pb2 import Series, TelemetryColumns

_DAYLIGHT_W_M2 = 20


def day_records(rows: pd.DataFrame, zoned: bool) -> Iterator[dict[str, Any]]:
    """For the table `telemetry_days`. A day leaves out the columns in which it has no value."""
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
        yield {
            "day": day,
            "message": message.SerializeToString(),
            **{name: means[name][at] for name in means},
        }


def _daylight_means(rows: pd.DataFrame, day: NDArray[np.intp]) -> dict[str, list[float | None]]:
    """Both over the same rows, so that a sensor's gap does not show as a difference."""
    sun, measured, estimated = rows.reindex(columns=["poa_global", "temp_module", ESTIMATED]).to_numpy().T
    lit = (sun >= _DAYLIGHT_W_M2) & np.isfinite(estimated)
    compared = lit & np.isfinite(measured)
    chosen = np.where(np.bincount(day, compared)[day] > 0, compared, lit)

    def mean(values: NDArray[np.float64], among: NDArray[np.bool_]) -> list[float | None]:
        sums, counts = np.bincount(day, np.where(among, values, 0)), np.bincount(day, among)
        return [
            total / count if count else None
            for total, count in zip(sums.tolist(), counts.tolist(), strict=True)
        ]

    return {"measured_c": mean(measured, compared), "estimated_c": mean(estimated, chosen)}
