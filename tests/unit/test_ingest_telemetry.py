"""Telemetry's ways in: tables, JSON messages, a growing file and a portal."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pvscope.access.rights import Caller, acting_as
from pvscope.contracts.events import TELEMETRY_FEED, key_of
from pvscope.errors import ForbiddenError, InputError, OutageError, SettingsError
from pvscope.runtime.delivery import deliver_feed
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings, load
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import read_telemetry
from pvscope.telemetry.serialisation import rows_from_message
from pvscope.telemetry.sources import UNMEASURED, join_sources
from pvscope.v1.events_pb2 import DeadLetter
from pvscope_cli.telemetry_files import Tables
from pvscope_ingest.local_files import GrowingFile
from pvscope_ingest.portal import PortalPoller
from pvscope_ingest.service import build
from pvscope_ingest.settings import IngestSettings
from pvscope_ingest.telemetry import TelemetryReceiver, feed_events
from pvscope_power.performance.daily import measured_power
from tests.support.ingest import Ingest

ROW = {"timestamp": "2026-05-01T12:00:00Z", "poa_global": 800, "temp_air": 20}


@pytest.fixture
def ingest(tmp_path):
    return Ingest(tmp_path / "objects")


def test_a_long_table_goes_in_parts_of_which_the_last_stands_for_the_file(ingest, real_data):
    file = real_data / "telemetry" / "pvcopilot_hourly" / "eurac_bolzano_pcSi6_hourly.parquet"
    outcome = ingest.send(file.read_bytes(), name="a.parquet", kind="", site="Bolzano")
    *parts, last = ingest.events
    assert (outcome.kind, last.capture.id, last.file.rows) == ("telemetry", outcome.capture_id, 69857)
    assert parts
    assert not any(part.HasField("file") for part in parts)
    assert sum(len(event.rows.time_us) for event in ingest.events) == 69857
    assert {key_of(event.capture) for event in ingest.events} == {"Bolzano"}
    assert len({event.capture.id for event in ingest.events}) == len(ingest.events)


def test_each_site_of_a_table_gets_its_own_rows(ingest):
    table = (
        "time,site,poa_global\n2026-05-01 12:00,North,1\n2026-05-01 12:00,South,2\n2026-05-01 12:05,South,3\n"
    )
    ingest.send(table.encode(), name="a.csv", kind="")
    sent = {event.capture.site: list(event.rows.series[0].values) for event in ingest.events}
    assert sent == {"North": [1], "South": [2, 3]}


def table_of(header, *rows):
    return "".join(f"{line}\n" for line in (header, *rows)).encode()


def test_a_file_for_each_inverter_keeps_them_all(ingest):
    for name, power in (("INV1", 800), ("INV2", 300)):
        rows = (f"2026-05-01 12:00,{name},{power}", f"2026-05-01 12:05,,{power}")
        ingest.send(table_of("timestamp,inverter,power_ac", *rows), name="a.csv", kind="")
    first, second = (rows_from_message(event.rows) for event in ingest.events)
    assert measured_power(first).tolist() == [800, 800]
    assert measured_power(join_sources([first, second])).tolist() == [1100, 1100]


NORTH = table_of("site,timestamp,temp_air", "North,2026-05-01 12:00,20")


@pytest.mark.parametrize(("given", "site"), [("", "North"), ("Roof", "Roof"), ("default", "default")])
def test_a_lone_site_keeps_its_name_unless_one_is_given(ingest, given, site):
    outcome = ingest.send(NORTH, name="a.csv", kind="", site=given)
    streams = TelemetryReceiver(ServiceContext(Settings(), ingest.store, ingest.publish))
    streams.receive_document(NORTH, ReadOptions(), given, "by HTTP")
    assert [event.capture.site for event in ingest.events] == [site, site]
    assert (outcome.site, outcome.capture_id) == (site, ingest.events[0].capture.id)


def test_a_lone_site_needs_a_token_for_it(ingest):
    with acting_as(Caller("logger", sites=frozenset({"default"}))), pytest.raises(ForbiddenError):
        ingest.send(NORTH, name="a.csv", kind="")
    assert ingest.events == []


def test_a_joined_file_of_one_site_gives_nothing_to_another():
    both = table_of("site,timestamp,poa_global", "North,2026-05-01 12:00,800", "South,2026-05-01 12:00,700")
    tables = Tables([read_telemetry(each, ReadOptions(), 1) for each in (NORTH, both)])
    assert tables.rows("North").to_dict("list") == {"poa_global": [800], "temp_air": [20]}
    assert tables.rows("South").to_dict("list") == {"poa_global": [700]}


def test_a_table_past_the_limit_is_refused_from_its_header(ingest):
    outcome = ingest.send(b"", name="a.csv", kind="", size_bytes=1_000_000_001)
    assert "limit" in outcome.reason
    assert "PVSCOPE_MAX_TABLE_MB" in outcome.reason


def test_a_bad_message_is_set_aside_and_its_neighbours_go_on(ingest):
    good = [
        {**ROW, "site": "A"},
        [{**ROW, "site": "B", "wind_speed": None}],
        {"site": "C", "rows": [ROW]},
        {"site": "A", "timestamp": "2026-05-01T12:01:00Z", "device": "7", "power_ac": 5},
    ]
    bad = [b"\xff", b"", b"7", b"[7]", b'{"timestamp": "soon", "temp_air": 1}', b'{"a": 1}', b"[" * 10**5]
    payloads = [json.dumps(each).encode() for each in good]
    service = build(ServiceContext(Settings(), ingest.store, ingest.publish))
    outputs = [
        each.open()
        for each in deliver_feed(service, TELEMETRY_FEED, [*bad[:3], *payloads, *bad[3:]], ingest.store)
    ]
    letters = [each for each in outputs if isinstance(each, DeadLetter)]
    assert [ingest.store.get(letter.payload_key) for letter in letters] == bad
    assert not any("unexpectedly" in letter.reason for letter in letters)
    assert sum(len(each.rows.time_us) for each in outputs if each not in letters) == 4

    by_site = {
        each.key: rows_from_message(each.open().rows)
        for each in deliver_feed(service, TELEMETRY_FEED, payloads, ingest.store)
    }
    assert by_site.keys() == {"A", "B", "C"}
    assert by_site["A"][["temp_air", "power_ac/7"]].to_numpy().tolist() == [[20, UNMEASURED], [UNMEASURED, 5]]
    assert np.isnan(by_site["B"]["wind_speed"]).all()


def test_a_json_file_is_of_its_envelopes_site(ingest):
    ingest.send(json.dumps({"site": "Roof", "rows": [ROW]}).encode(), name="a.json", kind="")
    assert [event.capture.site for event in ingest.events] == ["Roof"]


def test_a_correction_holds_whichever_keys_came_first():
    rows = [
        {"timestamp": "2026-05-01T11:00:00Z", "temp_air": 19},
        {"timestamp": "2026-05-01T12:00:00Z", "poa_global": 100, "temp_air": 5},
        {"timestamp": "2026-05-01T12:00:00Z", "temp_air": 21},
        {"timestamp": "2026-05-01T11:00:00Z", "poa_global": 90, "temp_air": None},
    ]
    (event,) = feed_events([json.dumps(row).encode() for row in rows])
    assert rows_from_message(event.rows).to_dict("list") == {"poa_global": [90, 100], "temp_air": [19, 21]}


READINGS = st.dictionaries(
    st.sampled_from(["poa_global", "temp_air", "wind_speed"]), st.none() | st.integers(1, 30), min_size=1
)


@given(st.lists(st.tuples(st.integers(0, 1), READINGS), min_size=1, max_size=8))
@example([(0, {"temp_air": 5}), (0, {"temp_air": 21, "wind_speed": 2}), (0, {"temp_air": None})])
def test_the_last_value_of_a_batch_holds_whatever_nulls_follow(batch):
    payloads = [json.dumps({"timestamp": f"2026-05-01T12:0{at}:00Z", **row}).encode() for at, row in batch]
    (event,) = feed_events(payloads)
    kept = rows_from_message(event.rows).stack()
    assert {(time.minute, name): value for (time, name), value in kept[np.isfinite(kept)].items()} == {
        (at, name): value for at, row in batch for name, value in row.items() if value is not None
    }


def test_an_empty_envelope_has_no_rows_and_is_no_failure(ingest):
    def take(document):
        streams = TelemetryReceiver(ServiceContext(Settings(), ingest.store, ingest.publish))
        return streams.receive_document(json.dumps(document).encode(), ReadOptions(), "", "by HTTP")[0].rows

    assert take({"data": []}) == take({"site": "A", "count": 0, "result": {"rows": []}}) == 0
    assert take({**ROW, "values": []}) == 1
    with pytest.raises(InputError):
        take({"data": [], "error": "The key has expired."})


@given(
    cuts=st.lists(st.floats(0, 1), max_size=8),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-16", "utf-16-be"]),
)
def test_a_growing_file_gives_every_line_whole_wherever_it_is_cut(tmp_path_factory, cuts, line_end, encoding):
    header, rows = ["Logger 1", "time,°C"], [f"{number},20" for number in range(500)]
    content = line_end.join([*header, *rows, ""]).encode(encoding)
    path = tmp_path_factory.mktemp("growing") / "log.csv"
    file, seen = GrowingFile(path), set()
    for end in sorted([*(60 + int(cut * (len(content) - 60)) for cut in cuts), len(content)]):
        path.write_bytes(content[:end])
        while news := file.read_increment():
            lines = news.content.decode(encoding).splitlines()
            assert lines[:2] == header
            seen.update(lines[2:])
            file.mark_stored(news, header_lines=2)
    assert seen == set(rows)


def test_a_file_that_is_begun_anew_or_was_refused_is_sent_whole(tmp_path):
    path = tmp_path / "log.csv"
    file = GrowingFile(path)
    path.write_text("time,a\n1,1\n")
    file.mark_stored(file.read_increment(), 1)
    path.write_text("time,a\n2,2\n3,3\n")
    assert (file.read_increment().is_first, file.read_increment().content) == (True, path.read_bytes())
    file.mark_refused()
    assert file.read_increment() is None
    path.write_text("time,a\n2,2\n3,3\n4,4\n")
    assert file.read_increment().content == path.read_bytes()
    path.write_bytes(b"\x1f\x8b\n")
    with pytest.raises(InputError, match="plain text"):
        file.read_increment()


@pytest.fixture
def portal():
    class Answers(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append((parse_qs(urlsplit(self.path).query), self.headers["X-Key"]))
            self.send_response(server.status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(server.body)

    with HTTPServer(("127.0.0.1", 0), Answers) as server:
        server.requests, server.status, server.body = [], 200, b""
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_portal_is_asked_from_its_last_stored_row_and_a_failure_moves_nothing(ingest, portal):
    def poll():
        settings = IngestSettings(
            portal_site="Roof", portal_header="X-Key: k3y", portal_options="unit=temp_air=F"
        )
        url = f"http://127.0.0.1:{portal.server_port}/rows?from={{since}}&key=s3cret"
        PortalPoller(
            settings,
            url,
            TelemetryReceiver(ServiceContext(Settings(), ingest.store, ingest.publish)),
            ingest.store,
        ).poll()

    portal.body = json.dumps(
        {"result": {"data": [{**ROW, "timestamp": "2020-05-02T12:00:00Z", "temp_air": 68}]}}
    ).encode()
    poll()
    for portal.status in (500, 302):
        with pytest.raises(OutageError, match=str(portal.status)) as failure:
            poll()
        assert "s3cret" not in str(failure.value)
    portal.status, portal.body = 200, b"timestamp;temp_air\n2020-05-02T12:05:00Z;50\n"
    poll()
    assert [(query["from"], key) for query, key in portal.requests[1:]] == [
        (["2020-05-01T12:00:00"], "k3y")
    ] * 3
    assert {event.capture.site for event in ingest.events} == {"Roof"}
    assert pd.concat(rows_from_message(event.rows) for event in ingest.events)["temp_air"].round(
        6
    ).tolist() == [20, 10]


@pytest.mark.parametrize(("name", "value"), [("portal_url", "file:///s3cret"), ("portal_header", "s3cret")])
def test_a_wrong_portal_setting_is_named_without_its_value(name, value):
    with pytest.raises(SettingsError, match=name.upper()) as failure:
        load(IngestSettings, **{name: value})
    assert "s3cret" not in str(failure.value)
