"""Rows, and tables of days, as the object store and the database keep them: Arrow files."""

import json
from typing import Any

import pandas as pd
import pyarrow as pa

from pvscope.contracts.names import short_hash
from pvscope.errors import InputError
from pvscope.telemetry.columns import TIMESTAMP

FORMAT_VERSION = 1
DAY = pd.Timedelta(days=1)
_NOTES = b"pvscope"


def frame_to_bytes(frame: pd.DataFrame, notes: dict[str, Any] | None = None) -> bytes:
    """`notes` is JSON that is kept with the frame."""
    columns = {TIMESTAMP: frame.index.to_numpy("datetime64[us]")}
    columns |= {name: values.to_numpy() for name, values in frame.items()}
    table = pa.table(columns, metadata={_NOTES: json.dumps({"format": FORMAT_VERSION, **(notes or {})})})
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write(table)
    return sink.getvalue().to_pybytes()


def frame_from_bytes(content: bytes) -> tuple[pd.DataFrame, dict[str, Any]]:
    table = pa.ipc.open_file(content, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
    notes = json.loads(table.schema.metadata[_NOTES])
    if notes.pop("format") > FORMAT_VERSION:
        raise InputError("A later pvscope wrote this site's telemetry. Upgrade pvscope.")
    columns = {name: table[name].to_numpy() for name in table.column_names}
    return pd.DataFrame(columns, index=pd.DatetimeIndex(columns.pop(TIMESTAMP), name=TIMESTAMP)), notes


def no_rows() -> pd.DataFrame:
    return pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]", name=TIMESTAMP))


def with_days_replaced(days: pd.DataFrame, fresh: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([days.drop(fresh.index, errors="ignore"), fresh]).sort_index()


def site_folder(site: str) -> str:
    """In the object store."""
    return f"sites/{short_hash(site)}"
