"""From rows of telemetry to events, each of one site and small enough to send."""

import copy
from collections.abc import Iterator, Sequence

import pandas as pd

from pvscope.access.rights import authorised_site
from pvscope.errors import InputError, LimitError
from pvscope.tables.lines import shown
from pvscope.tables.records import Record
from pvscope.telemetry.join import as_source
from pvscope.telemetry.messages import columns_message, reading_message
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry
from pvscope.telemetry.records import read_by_source, records_in, rows_by_site
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import TelemetryReceived
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.telemetry_pb2 import TableReading
from pvscope_ingest.captures import describe_capture, identify, identify_by_place

# Of eight bytes each, which leaves room in an event for the names.
_VALUES_AN_EVENT = 90_000
_MOST_NOTES = 20
_MAX_SITES = 10_000

Events = list[TelemetryReceived]


def table_events(table: Telemetry, whole: Capture, *, listed: bool) -> Iterator[TelemetryReceived]:
    """Where the file is to be listed, each site's last event stands for it."""
    _check_sites(len(table.sites))
    # All are checked first, so that a bad name refuses the file before any of it is sent.
    captures = [_at_site(whole, site) for site in table.sites]
    reading = reading_of(table, whole)
    for capture, rows in zip(captures, table.sites.values(), strict=True):
        for event in _events(capture, as_source(rows), table.zoned):
            if listed and event.capture.id == capture.id:
                event.file.CopyFrom(reading)
            yield event


def site_of(table: Telemetry, given: str) -> str:
    """A site that the user gives goes before a table's lone one, which is often a mere id."""
    return authorised_site(given.strip() or table.lone_site)


def reading_of(table: Telemetry, whole: Capture) -> TableReading:
    reading = reading_message(table, [site or whole.site for site in table.sites])
    if table.lone_site:
        reading.notes.append(
            f"The rows name the site {shown(table.lone_site)}, and are kept under {shown(whole.site)}."
        )
    return reading


def record_events(
    records: Sequence[Record], options: ReadOptions, whole: Capture
) -> tuple[Events, TableReading]:
    """A record's own `site` goes before the capture's."""
    sources = read_by_source(records, options)
    by_site = rows_by_site(sources)
    _check_sites(len(by_site))
    events = [
        event
        for (site, zoned), rows in by_site.items()
        for event in _events(_at_site(whole, site), rows, zoned)
    ]
    readings = [reading_message(source.table, ()) for source in sources]
    return events, TableReading(
        mapping={use.name: use for each in readings for use in each.mapping}.values(),
        notes=list(dict.fromkeys(note for each in readings for note in each.notes))[:_MOST_NOTES],
        rows=sum(each.rows for each in readings),
        rows_skipped=sum(each.rows_skipped for each in readings),
        sites=sorted({event.capture.site for event in events}),
    )


def stream_capture(way_in: str, site: str, content: bytes) -> Capture:
    """For rows that came in no file."""
    header = UploadHeader(name=f"(telemetry {way_in})", kind="telemetry", site=site)
    return identify(describe_capture(header), content)


def feed_events(payloads: Sequence[bytes]) -> Events:
    """For the JSON topic, where nobody would hear of a skipped row, so that it must fail instead."""
    records = [record for payload in payloads for record in records_in(payload)]
    events, reading = record_events(
        records, ReadOptions(), stream_capture("from Kafka", "", b"".join(payloads))
    )
    if reading.rows_skipped:
        raise InputError(" ".join(reading.notes))
    return events


def _events(capture: Capture, rows: pd.DataFrame, zoned: bool) -> Iterator[TelemetryReceived]:
    size = max(_VALUES_AN_EVENT // (rows.shape[1] + 1), 1)
    for start in range(0, len(rows), size):
        event = TelemetryReceived(
            capture=capture, rows=columns_message(rows.iloc[start : start + size], zoned)
        )
        if start + size < len(rows):
            # An id of its own, so that the report can list this part if it alone fails.
            event.capture.name += f"#{start // size:06d}"
            event.capture.source_id = ""
            identify_by_place(event.capture)
        yield event


def _at_site(whole: Capture, site: str) -> Capture:
    capture = copy.copy(whole)
    capture.site = authorised_site(site or whole.site)
    return identify_by_place(capture)


def _check_sites(count: int) -> None:
    if count > _MAX_SITES:
        raise LimitError(
            f"The rows name {count:,} sites, past the limit of {_MAX_SITES:,} at a time. "
            "Split them, or add `--column site=none` if that column names no sites."
        )
