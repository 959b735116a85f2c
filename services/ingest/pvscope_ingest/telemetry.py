"""Telemetry that comes in no file: by gRPC, by HTTP, or from a portal.

From rows of telemetry to events, each of one site and small enough to send.
"""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from pvscope.access.rights import authorised_site
from pvscope.contracts.events import Envelope
from pvscope.errors import InputError, LimitError
from pvscope.runtime.service import ServiceContext
from pvscope.tables.json_records import Record, is_json
from pvscope.tables.lines import quoted
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry, read_telemetry
from pvscope.telemetry.serialisation import reading_message, records_from_messages, rows_to_message
from pvscope.telemetry.sources import mask_infinities, parse_records, read_by_logger, rows_by_site
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.ingest_pb2 import StreamTelemetryRequest, UploadHeader
from pvscope.v1.telemetry_pb2 import TableReading
from pvscope_ingest.captures import assign_capture_id, assign_ids, describe_capture

MAX_DOCUMENT_BYTES = 64 * 10**6
_PAIRED_OPTIONS = {"column": "columns", "unit": "units"}
_PLAIN_OPTIONS = ("date_order", "timezone", "stamps", "interval", "decimal", "encoding", "sheet")
# Of eight bytes each, which leaves room in an event for the names.
_VALUES_PER_EVENT = 90_000
_MAX_NOTES = 20
_MAX_SITES = 10_000

Events = list[TelemetryReceived]


class TelemetryReceiver:
    """Each method returns once its rows would survive a crash."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context

    def take_rows(self, request: StreamTelemetryRequest) -> TableReading:
        capture = stream_capture("by gRPC", request.site, request.SerializeToString())
        events, reading = record_events(records_from_messages(request.rows), ReadOptions(), capture)
        self._publish(events)
        return reading

    def take_document(
        self, content: bytes, options: ReadOptions, site: str, way_in: str
    ) -> tuple[TableReading, Sequence[TelemetryReceived]]:
        """JSON rows, or any table that could be a file."""
        capture = stream_capture(way_in, site, content)
        if is_json(content):
            events, reading = record_events(parse_records(content), options, capture)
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
    """From the command line's options as a web address spells them: `unit=temp_air=F&timezone=UTC`."""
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


def table_events(table: Telemetry, whole: Capture, *, listed: bool) -> Iterator[TelemetryReceived]:
    """Where the file is to be listed, each site's last event stands for it."""
    _check_sites(len(table.sites))
    # All are checked first, so that a bad name refuses the file before any of it is sent.
    captures = [_at_site(whole, site) for site in table.sites]
    reading = table_reading(table, whole)
    for capture, rows in zip(captures, table.sites.values(), strict=True):
        for event in _split_into_events(capture, mask_infinities(rows), table.zoned):
            if listed and event.capture.id == capture.id:
                event.file.CopyFrom(reading)
            yield event


def choose_site(table: Telemetry, given: str) -> str:
    """A site that the user gives goes before a table's lone one, which is often a mere id."""
    return authorised_site(given.strip() or table.lone_site)


def table_reading(table: Telemetry, whole: Capture) -> TableReading:
    reading = reading_message(table, [site or whole.site for site in table.sites])
    if table.lone_site:
        reading.notes.append(
            f"The rows name the site {quoted(table.lone_site)}, and are kept under {quoted(whole.site)}."
        )
    return reading


def record_events(
    records: Sequence[Record], options: ReadOptions, whole: Capture
) -> tuple[Events, TableReading]:
    """A record's own `site` goes before the capture's."""
    sources = read_by_logger(records, options)
    by_site = rows_by_site(sources)
    _check_sites(len(by_site))
    events = [
        event
        for (site, zoned), rows in by_site.items()
        for event in _split_into_events(_at_site(whole, site), rows, zoned)
    ]
    readings = [reading_message(source.table, ()) for source in sources]
    return events, TableReading(
        mapping={use.name: use for each in readings for use in each.mapping}.values(),
        notes=list(dict.fromkeys(note for each in readings for note in each.notes))[:_MAX_NOTES],
        rows=sum(each.rows for each in readings),
        rows_skipped=sum(each.rows_skipped for each in readings),
        sites=sorted({event.capture.site for event in events}),
    )


def stream_capture(way_in: str, site: str, content: bytes) -> Capture:
    """For rows that came in no file."""
    header = UploadHeader(name=f"(telemetry {way_in})", kind="telemetry", site=site)
    return assign_ids(describe_capture(header), content)


def feed_events(payloads: Sequence[bytes]) -> Events:
    """For the JSON topic, where nobody would hear of a skipped row, so that it must fail instead."""
    records = [record for payload in payloads for record in parse_records(payload)]
    events, reading = record_events(
        records, ReadOptions(), stream_capture("from Kafka", "", b"".join(payloads))
    )
    if reading.rows_skipped:
        raise InputError(" ".join(reading.notes))
    return events


def _split_into_events(capture: Capture, rows: pd.DataFrame, zoned: bool) -> Iterator[TelemetryReceived]:
    size = max(_VALUES_PER_EVENT // (rows.shape[1] + 1), 1)
    for start in range(0, len(rows), size):
        event = TelemetryReceived(
            capture=capture, rows=rows_to_message(rows.iloc[start : start + size], zoned)
        )
        if start + size < len(rows):
            # An id of its own, so that the report can list this part if it alone fails.
            event.capture.name += f"#{start // size:06d}"
            event.capture.source_id = ""
            assign_capture_id(event.capture)
        yield event


def _at_site(whole: Capture, site: str) -> Capture:
    capture = copy.copy(whole)
    capture.site = authorised_site(site or whole.site)
    return assign_capture_id(capture)


def _check_sites(count: int) -> None:
    if count > _MAX_SITES:
        raise LimitError(
            f"The rows name {count:,} sites, past the limit of {_MAX_SITES:,} at a time. "
            "Split them, or add `--column site=none` if that column names no sites."
        )
