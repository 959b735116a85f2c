"""Telemetry that comes in no file: by gRPC, by HTTP, or from a portal."""

from collections.abc import Iterable, Sequence
from typing import Any

from pvscope.contracts.events import Envelope
from pvscope.errors import InputError
from pvscope.runtime.service import ServiceContext
from pvscope.tables.records import is_json
from pvscope.telemetry.messages import records_of
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope.telemetry.records import records_in
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.ingest_pb2 import StreamTelemetryRequest
from pvscope.v1.telemetry_pb2 import TableReading
from pvscope_ingest import batches

MAX_DOCUMENT_BYTES = 64 * 10**6
_PAIRED_OPTIONS = {"column": "columns", "unit": "units"}
_PLAIN_OPTIONS = ("date_order", "timezone", "stamps", "interval", "decimal", "encoding", "sheet")


def options_in(query: Iterable[tuple[str, str]]) -> ReadOptions:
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


class Streams:
    """Each method returns once its rows would survive a crash."""

    def __init__(self, context: ServiceContext) -> None:
        self._context = context

    def take_rows(self, request: StreamTelemetryRequest) -> TableReading:
        capture = batches.stream_capture("by gRPC", request.site, request.SerializeToString())
        events, reading = batches.record_events(records_of(request.rows), ReadOptions(), capture)
        self._publish(events)
        return reading

    def take_document(
        self, content: bytes, options: ReadOptions, site: str, way_in: str
    ) -> tuple[TableReading, Sequence[TelemetryReceived]]:
        """JSON rows, or any table that could be a file."""
        capture = batches.stream_capture(way_in, site, content)
        if is_json(content):
            events, reading = batches.record_events(records_in(content), options, capture)
        else:
            table = read_telemetry(content, options, self._context.settings.max_table_mb)
            capture.site = batches.site_of(table, site)
            events = list(batches.table_events(table, capture, listed=False))
            reading = batches.reading_of(table, capture)
        self._publish(events)
        return reading, events

    def _publish(self, events: Iterable[TelemetryReceived]) -> None:
        for event in events:
            self._context.publish(Envelope.of(event))
