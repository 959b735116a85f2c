"""Serialise rows and daily tables: as Arrow files for storage, and as protobuf messages for transport."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import structlog

from pvscope.contracts.names import short_hash
from pvscope.errors import InputError, NotFoundError
from pvscope.storage.object_store import ObjectStore
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.reading import Telemetry
from pvscope.v1 import telemetry_pb2 as api

_FORMAT_VERSION = 1
_METADATA_KEY = b"pvscope"
REVISION = "revision"
# The years 1970 to 2200. A time far outside them would overflow when a day is added.
_VALID_TIMES_US = range(7_258_118_400_000_000)
_MAX_ALARMS = 200

log = structlog.get_logger(__name__)


def frame_to_bytes(frame: pd.DataFrame, notes: dict[str, Any] | None = None) -> bytes:
    """Write a time-indexed frame as an Arrow file, with `notes` as JSON in its metadata."""
    columns = {TIMESTAMP: frame.index.to_numpy("datetime64[us]")}
    columns |= {name: values.to_numpy() for name, values in frame.items()}
    metadata = {_METADATA_KEY: json.dumps({"format": _FORMAT_VERSION, **(notes or {})})}
    table = pa.table(columns, metadata=metadata)
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write(table)
    return sink.getvalue().to_pybytes()


def frame_from_bytes(content: bytes) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = pa.ipc.open_file(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
    notes = json.loads(table.schema.metadata[_METADATA_KEY])
    if notes.pop("format") > _FORMAT_VERSION:
        raise InputError("A later pvscope wrote this site's telemetry. Upgrade pvscope.")
    columns = {name: table[name].to_numpy() for name in table.column_names}
    return pd.DataFrame(columns, index=pd.DatetimeIndex(columns.pop(TIMESTAMP), name=TIMESTAMP)), notes


def upsert_days(days: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([days.drop(fresh.index, errors="ignore"), fresh]).sort_index()


def site_folder(site: str) -> str:
    """Return the prefix of the site's keys in the object store."""
    return f"sites/{short_hash(site)}"


def put_unless_outdated(store: ObjectStore, key: str, frame: pd.DataFrame, revision: int) -> None:
    """Store a frame unless a later revision is there, so that the object never returns to an older state."""
    version = None
    with suppress(NotFoundError):
        content, version = store.get_with_version(key)
        if frame_from_bytes(content)[1].get(REVISION, 0) > revision:
            return
    store.put_if_unchanged(key, frame_to_bytes(frame, {REVISION: revision}), version)


def read_remaining_frames(store: ObjectStore, keys: Iterable[str]) -> Iterator[pd.DataFrame]:
    """Yield the frames that still exist. Retention may delete one before a lagging consumer reaches it."""
    for key in keys:
        try:
            content = store.get(key)
        except NotFoundError:
            log.warning("rows were forgotten before their event was handled", key=key)
        else:
            yield frame_from_bytes(content)[0]


def rows_from_message(message: api.TelemetryColumns) -> pd.DataFrame:
    times = np.array(message.time_us, np.int64)
    columns = {each.name: np.array(each.values, float) for each in message.series}
    if (
        (np.diff(times) <= 0).any()
        or any(end not in _VALID_TIMES_US for end in (*times[:1].tolist(), *times[-1:].tolist()))
        or any(len(each) != len(times) for each in columns.values())
    ):
        raise InputError("The rows are malformed. Send them through ingest.")
    return pd.DataFrame(columns, pd.DatetimeIndex(times.view("datetime64[us]"), name=TIMESTAMP))


def records_from_messages(rows: Iterable[api.TelemetryRow]) -> list[dict[str, Any]]:
    return [{TIMESTAMP: "", **{field.name: value for field, value in row.ListFields()}} for row in rows]


def reading_message(table: Telemetry, sites: Iterable[str]) -> api.TableReading:
    """Describe how a table was read: its column mapping, notes and row counts."""
    skipped = int(table.input_rows[TIMESTAMP].isna().sum())
    return api.TableReading(
        mapping=[api.ColumnUse(**vars(use)) for use in table.mapping],
        notes=table.notes,
        rows=len(table.input_rows) - skipped,
        rows_skipped=skipped,
        sites=sites,
    )


def alarm_messages(alarms: Sequence[Any]) -> list[api.Alarm]:
    """Convert the latest thermal or power alarms, which are dataclasses with the message's field names."""

    def field_value(value: object) -> object:
        if isinstance(value, date):
            return value.isoformat()
        return round_or_none(value, 3) if isinstance(value, float) else value

    return [
        api.Alarm(**{name: field_value(value) for name, value in vars(alarm).items()})  # type: ignore[arg-type]
        for alarm in alarms[-_MAX_ALARMS:]
    ]


def round_or_none(figure: float | None, digits: int) -> float | None:
    """Round a number for an optional field. NaN and infinity become None, as JSON cannot hold them."""
    return None if figure is None or not math.isfinite(figure) else round(float(figure), digits)
