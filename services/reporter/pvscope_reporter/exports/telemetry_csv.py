"""A site's rows with their estimates, as CSV."""

from collections.abc import Iterable, Iterator

from pvscope.tables.csv_export import csv_line
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW, TIMESTAMP
from pvscope.telemetry.serialisation import rows_from_message
from pvscope.v1.telemetry_pb2 import TelemetryColumns

_ESTIMATES = [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]


def telemetry_csv(days: Iterable[TelemetryColumns]) -> Iterator[str]:
    """Goes through `days` twice, since each has only the columns that it uses."""
    columns = _ESTIMATES + sorted({series.name for day in days for series in day.series} - set(_ESTIMATES))
    yield csv_line([TIMESTAMP, *columns])
    for day in days:
        rows = rows_from_message(day).reindex(columns=columns)
        rows.index = [time.isoformat() + "Z" * day.zoned for time in rows.index]
        yield rows.to_csv(header=False, lineterminator="\r\n")
