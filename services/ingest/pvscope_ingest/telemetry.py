"""Turn telemetry into events that each hold one site's rows and are small enough to send."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvscope.access.rights import authorised_site
from pvscope.contracts.events import Envelope
from pvscope.errors import InputError, LimitError
from pvscope.runtime.service import ServiceContext
from pvscope.tables.json_records import Record, is_json
from pvscope.tables.lines import quoted
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry, read_telemetry
from pvscope.telemetry.serialisation import reading_message, records_from_messages
from pvscope.telemetry.sources import mask_infinities, parse_records, read_by_logger, rows_by_site
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.ingest_pb2 import StreamTelemetryRequest, UploadHeader
from pvscope.v1.telemetry_pb2 import Series, TableReading, TelemetryColumns
from pvscope_ingest.captures import assign_capture_id, assign_ids, describe_capture

MAX_DOCUMENT_BYTES = 64 * 10**6
_PAIRED_OPTIONS = {"column": "columns", "unit": "units"}
_PLAIN_OPTIONS = ("date_order", "timezone", "stamps", "interval", "decimal", "encoding", "sheet")
# At eight bytes a value, this leaves room in an event for the column names.
_VALUES_PER_EVENT = 90_000
_MAX_NOTES = 20
_MAX_SITES = 10_000

Events = list[TelemetryReceived]


class TelemetryReceiver:
    """Receives telemetry by gRPC, by HTTP or from a portal. Its methods return once the rows are durable."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context

    def receive_rows(self, request: StreamTelemetryRequest) -> TableReading:
        capture = _stream_capture("by gRPC", request.site, request.SerializeToString())
        events, reading = _record_events(records_from_messages(request.rows), ReadOptions(), capture)
        self._publish(events)
        return reading

    def receive_document(
        self, content: bytes, options: ReadOptions, site: str, origin: str
    ) -> tuple[TableReading, Sequence[TelemetryReceived]]:
        """Ingest JSON rows, or a table in any format that a file could have."""
        capture = _stream_capture(origin, site, content)
        if is_json(content):
            events, reading = _record_events(parse_records(content), options, capture)
        else:
            table = read_telemetry(content, options, self._context.settings.max_table_mb)
            capture.site = choose_site(table, site)
            events = list(table_events(table, capture, listed=False))
            reading = table_reading(table, capture)
        self._publish(events)
        return reading, events

    def _publish(self, events: Iterable[TelemetryReceived]) -> None:
        for event in events:
            self._context.publish(Envelope.of(event))


def parse_query_options(query: Iterable[tuple[str, str]]) -> ReadOptions:
    """Parse the command line's reading options from a query such as `unit=temp_air=F&timezone=UTC`."""
    options: dict[str, Any] = {name: {} for name in _PAIRED_OPTIONS.values()}
    for name, text in query:
        if name in _PAIRED_OPTIONS:
            column, _, choice = text.partition("=")
            options[_PAIRED_OPTIONS[name]][column] = choice
        elif name.replace("-", "_") in _PLAIN_OPTIONS:
            options[name.replace("-", "_")] = text
        else:
            known = ", ".join([*_PAIRED_OPTIONS, *_PLAIN_OPTIONS])
            raise InputError(f"{name[:40]!r} is no option for reading a table. Use one of {known}.")
    try:
        options["interval"] = float(options.get("interval", 0))
    except ValueError:
        raise InputError("The interval is no number. Give it in minutes.") from None
    return ReadOptions(**options)


def table_events(table: Telemetry, parent: Capture, *, listed: bool) -> Iterator[TelemetryReceived]:
    """Yield a table's events. With `listed`, each site's last event lists the file (`parent`) in reports."""
    _check_sites(len(table.sites))
    # All sites are checked first, so that a bad name refuses the file before any of it is sent.
    captures = [_at_site(parent, site) for site in table.sites]
    reading = table_reading(table, parent)
    for capture, rows in zip(captures, table.sites.values(), strict=True):
        for event in _split_into_events(capture, mask_infinities(rows), table.zoned):
            if listed and event.capture.id == capture.id:
                event.file.CopyFrom(reading)
            yield event


def choose_site(table: Telemetry, given: str) -> str:
    """Prefer the site that the user gave to the table's only site, which is often just an id."""
    return authorised_site(given.strip() or table.lone_site)


def table_reading(table: Telemetry, parent: Capture) -> TableReading:
    reading = reading_message(table, [site or parent.site for site in table.sites])
    if table.lone_site:
        reading.notes.append(
            f"The rows name the site {quoted(table.lone_site)}, and are kept under {quoted(parent.site)}."
        )
    return reading


def feed_events(payloads: Sequence[bytes]) -> Events:
    """Turn messages of the JSON topic into events. A skipped row is an error, as no sender would be told."""
    records = [record for payload in payloads for record in parse_records(payload)]
    events, reading = _record_events(
        records, ReadOptions(), _stream_capture("from Kafka", "", b"".join(payloads))
    )
    if reading.rows_skipped:
        raise InputError(" ".join(reading.notes))
    return events


def rows_to_message(rows: pd.DataFrame, zoned: bool) -> TelemetryColumns:
    return TelemetryColumns(
        time_us=rows.index.to_numpy("datetime64[us]").view(np.int64).tolist(),
        zoned=zoned,
        series=[Series(name=name, values=values.tolist()) for name, values in rows.items()],
    )


def _record_events(
    records: Sequence[Record], options: ReadOptions, parent: Capture
) -> tuple[Events, TableReading]:
    """Return the records' events and how they were read. A record's own `site` overrides the capture's."""
    groups = read_by_logger(records, options)
    by_site = rows_by_site(groups)
    _check_sites(len(by_site))
    events = [
        event
        for (site, zoned), rows in by_site.items()
        for event in _split_into_events(_at_site(parent, site), rows, zoned)
    ]
    readings = [reading_message(group.table, ()) for group in groups]
    return events, TableReading(
        mapping={use.name: use for each in readings for use in each.mapping}.values(),
        notes=list(dict.fromkeys(note for each in readings for note in each.notes))[:_MAX_NOTES],
        rows=sum(each.rows for each in readings),
        rows_skipped=sum(each.rows_skipped for each in readings),
        sites=sorted({event.capture.site for event in events}),
    )


def _stream_capture(origin: str, site: str, content: bytes) -> Capture:
    """Make up a capture for rows that did not come in a file."""
    header = UploadHeader(name=f"(telemetry {origin})", kind="telemetry", site=site)
    return assign_ids(describe_capture(header), content)


def _split_into_events(capture: Capture, rows: pd.DataFrame, zoned: bool) -> Iterator[TelemetryReceived]:
    size = max(_VALUES_PER_EVENT // (rows.shape[1] + 1), 1)
    for start in range(0, len(rows), size):
        event = TelemetryReceived(
            capture=capture, rows=rows_to_message(rows.iloc[start : start + size], zoned)
        )
        if start + size < len(rows):
            # Each part but the last gets its own id, so that the report can list it if it alone fails.
            event.capture.name += f"#{start // size:06d}"
            event.capture.source_id = ""
            assign_capture_id(event.capture)
        yield event


def _at_site(parent: Capture, site: str) -> Capture:
    capture = copy.copy(parent)
    capture.site = authorised_site(site or parent.site)
    return assign_capture_id(capture)


def _check_sites(count: int) -> None:
    if count > _MAX_SITES:
        raise LimitError(
            f"The rows name {count:,} sites, past the limit of {_MAX_SITES:,} at a time. "
            "Split them, or add `--column site=none` if that column names no sites."
        )
