"""Walks every call and route of a `pvscope up` that has TLS, tokens and two sites. The order matters."""

import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

from pvscope.access.rights import REQUIREMENTS
from pvscope.access.tokens import create_token, login_key, new_secret
from pvscope.client import open_channel
from pvscope.v1.console_pb2 import AddReviewRequest, GetCaptureRequest, ListInspectionsRequest
from pvscope.v1.exports_pb2 import Order, SetOrderRequest
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.reporter_pb2 import Scope
from tests.support.certificates import make_certificates
from tests.support.photos import encoded
from tests.support.reporter import PLANT
from tests.support.running import eventually, pvscope
from tests.support.secured import Secured
from tests.support.walk import Call, attempts, every_endpoint, text_of

OPEN = {"Health/Check", "Health/Watch", "GET /login", "POST /login", "POST /logout", "GET /static/{name}"}
TOKENS = {
    "admin": (["admin"], None),
    "reader": (["read"], None),
    "uploader": (["upload"], None),
    "neighbour": (["admin"], ["north"]),
    "owner": (["admin"], ["south-site"]),
}
# It is in the name of all that the south has, and no request sends it.
MARK = "southern"
NOTHING = dict.fromkeys(
    ("site", "inspection", "capture_id", "finding_id", "picture_name", "file_name", "receipt"), ""
)
TABLE = "timestamp,poa_global,temp_air,temp_module\n" + "".join(
    f"2024-06-01 {hour}:00,{40 * hour},20,{20 + hour}\n" for hour in range(10, 16)
)


class Collector(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.traces += self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def world(tmp_path_factory, damaged_module, real_data):
    folder = tmp_path_factory.mktemp("access")
    certificates, file = make_certificates(folder), folder / "tokens.json"
    tokens = {name: create_token(file, name, *rights) for name, rights in TOKENS.items()}
    with ExitStack() as stack:
        collector = stack.enter_context(HTTPServer(("127.0.0.1", 0), Collector))
        collector.traces = b""
        threading.Thread(target=collector.serve_forever, daemon=True).start()
        stack.callback(collector.shutdown)
        settings = {
            "PVSCOPE_WORKERS": 1,
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{collector.server_port}",
        }
        server = stack.enter_context(Secured(folder, ["up"], settings, certificates, file))
        tokens |= {"stranger": "", "guesser": new_secret()}
        visitors = {
            name: SimpleNamespace(
                channel=stack.enter_context(open_channel(server.address, token, str(server.authority))),
                web=stack.enter_context(server.web(token)),
            )
            for name, token in tokens.items()
        }
        world = SimpleNamespace(server=server, tokens=tokens, collector=collector, folder=folder, **visitors)
        world.key = certificates.key.read_text().splitlines()[1]
        world.endpoints = every_endpoint(world.admin.channel, folder)
        world.client = stack.enter_context(server.client(tokens["admin"]))
        for name, content in (("north.jpg", damaged_module), ("north.csv", TABLE.encode())):
            header = UploadHeader(name=name, site="north", kind="el" if name.endswith("jpg") else "")
            world.client.wait(world.client.send_content(content, header))
        world.while_alone = neighbours_answers(world)
        frame = (real_data / "ir" / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG").read_bytes()
        world.south = fill_the_south(world.client, folder, damaged_module, frame)
        yield world


def fill_the_south(client, folder, photo, frame):
    """Returns what a request could name: one set for each kind of picture."""
    place = {"site": "south-site", "inspection": "south-visit"}
    views = [encoded(view) for view in np.random.default_rng(0).integers(0, 256, (2, 48, 64, 3), np.uint8)]
    (folder / "right.png").write_bytes(views[1])
    plant_key, abouts = client.store_plant(PLANT.replace(b"INV1", MARK.encode())), []
    for kind, content in {"el": photo, "ir": frame, "stereo": views[0], "telemetry": TABLE.encode()}.items():
        (file := folder / f"{MARK}-{kind}").write_bytes(content)
        right = folder / "right.png" if kind == "stereo" else None
        upload = client.upload(file, kind=kind, note=MARK, plant_key=plant_key, right=right, **place)
        outcome = client.wait(upload)
        assert outcome.status == "analysed", outcome.reason
        if pictures := client.call(GetCaptureRequest(capture_id=outcome.capture_id)).pictures:
            ids = {
                "capture_id": outcome.capture_id,
                "receipt": upload.receipts[0],
                "picture_name": min(pictures),
            }
            abouts.append(place | ids | {"finding_id": f"{outcome.capture_id}-0"})
    settle(client)
    client.call(AddReviewRequest(finding_id=abouts[0]["finding_id"], action="confirm", comment=MARK))
    client.call(SetOrderRequest(scope=Scope(**place), order=Order(client=MARK)))
    (pair,) = client.stereo_pairs(**place)
    return [about | {"file_name": pair.mpo.rpartition("/")[2]} for about in abouts]


def settle(client):
    eventually(lambda: not client.call(ListInspectionsRequest()).pending)


def neighbours_answers(world):
    """To each reading call that names nothing. These would show a count or a sum that took the south in."""
    settle(world.client)
    reading = (each for each in world.endpoints if isinstance(each, Call))
    return {
        each.name: each.send(world.neighbour, each.request(NOTHING))
        for each in reading
        if each.method.name.startswith(("Get", "List", "Search", "Step"))
    }


def state_of_the_south(world):
    settle(world.client)
    place = {"site": "south-site", "inspection": "south-visit"}
    names = ("files", "findings", "reviews", "order", "telemetry-sites")
    answers = [
        world.admin.web.get(f"/api/v1/{name}", params=place).raise_for_status().json() for name in names
    ]
    return answers, world.client.temperature_model(site="south-site")


def walk(world, visitor, abouts, done=()):
    """`done` may grow meanwhile."""
    for endpoint in world.endpoints:
        for request in attempts(endpoint, abouts):
            if endpoint.name in OPEN or endpoint.name in done:
                break
            answer = endpoint.send(visitor, request)
            assert answer.status < 500, (endpoint.name, request, answer)
            yield endpoint.name, str(request), answer


def names_of_the_south(world):
    return {MARK, "south-site", "south-visit", *(about["capture_id"] for about in world.south)}


def test_the_table_of_rights_has_all_that_exists(world):
    assert {each.name for each in world.endpoints} - set(REQUIREMENTS) == set()


def test_nothing_is_open_but_health_and_the_login(world):
    assert {answer.status for _, _, answer in walk(world, world.stranger, world.south[:1])} == {401}
    for name, _, answer in walk(world, world.guesser, [NOTHING]):
        assert b"token is unknown" in answer.content, name
    for each in (each for each in world.endpoints if each.name in OPEN):
        answer = each.send(world.stranger, each.request(world.south[0]))
        assert MARK not in text_of(answer.content)
        assert answer.status < 400 or each.name == "POST /login"


def test_a_sites_answers_are_the_same_as_before_there_was_another(world):
    assert sum(answer.status == 200 for answer in world.while_alone.values()) > 10
    assert neighbours_answers(world) == world.while_alone


def test_a_neighbour_neither_sees_nor_changes_the_south(world):
    before, names, faults = state_of_the_south(world), names_of_the_south(world), []
    disguised = [about | {"site": "north", "inspection": "default"} for about in world.south]
    for name, request, answer in walk(world, world.neighbour, [*world.south, *disguised, NOTHING]):
        named, text = {each for each in names if each in request}, text_of(answer.content)
        if shown := [each for each in names - named if each in text]:
            faults.append(f"{name} shows {shown} for {request}")
        # A picture or a figure carries no name, so here only a refusal will do. A page may be empty.
        if named and answer.status not in (403, 404) and not (answer.is_page and name.startswith("GET")):
            faults.append(f"{name} answers {request} with {answer.status}")
    assert faults == []
    assert state_of_the_south(world) == before


def test_a_reader_changes_nothing_and_an_uploader_sees_only_outcomes(world):
    before = state_of_the_south(world)
    reading = {each.name for each in world.endpoints if each.name.startswith("GET")}
    answers = walk(world, world.reader, world.south, done=reading)
    assert [name for name, _, answer in answers if name.startswith("POST") and answer.status != 403] == []
    assert state_of_the_south(world) == before
    seen = {
        name
        for name, _, answer in walk(world, world.uploader, world.south)
        if MARK in text_of(answer.content)
    }
    assert seen == {"IngestService/GetOutcome", "POST /upload/outcomes"}


def test_the_same_requests_work_for_the_owner_so_the_refusals_mean_something(world):
    before, names = state_of_the_south(world), names_of_the_south(world)
    failed, worked, showing = {}, set(), set()
    for name, request, answer in walk(world, world.owner, world.south, done=worked):
        if answer.status < 400:
            worked.add(name)
        elif any(each in request for each in names) and not REQUIREMENTS[name].all_sites:
            failed[name] = answer.content[-300:]
        if MARK in text_of(answer.content):
            showing.add(name)
    assert {name: failed[name] for name in failed.keys() - worked} == {}
    assert {"GET /api/v1/report.pdf", "GET /api/v1/findings.xlsx", "GET /findings"} <= showing
    assert state_of_the_south(world) != before


def test_the_console_forwards_a_table_with_only_its_callers_sites(world):
    table = (
        "timestamp,site,poa_global,temp_air\n2024-08-01 12:00,north,800,20\n2024-08-01 12:00,east,800,20\n"
    )
    form = {
        "data": {"site": "north", "kind": "telemetry", "paths": "a.csv"},
        "files": {"files": ("a.csv", table)},
    }
    assert "not for the site" in world.neighbour.web.post("/upload/group", **form).text
    assert list(world.client.files(site="east")) == []
    assert world.uploader.web.post("/upload/group", **form).json()[0]["status"] == "pending"
    eventually(lambda: list(world.client.files(site="east")))


def test_a_command_takes_its_token_and_authority_from_the_environment(world):
    (table := world.folder / "rows.csv").write_text(TABLE)
    command = ("submit", table, "--server", world.server.address, "--site", "north", "--wait")
    done = pvscope(*command, tls_ca=world.server.authority, token=world.tokens["neighbour"] + "\n")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "1 file analysed, 0 rejected.")


def test_no_secret_reaches_the_log_or_a_trace(world):
    token, web = world.tokens["reader"], world.stranger.web
    for given in (world.tokens["guesser"], token):
        web.post("/login", data={"token": given})
    assert web.get("/findings").status_code == 200
    world.server.stop()
    log, traces = world.server.log_file.read_text(), world.collector.traces.decode(errors="replace")
    assert ('"level": "debug"' in log, "wrong token" in log, "IngestService/Upload" in traces) == (True,) * 3
    for secret in (*filter(None, world.tokens.values()), login_key(token), world.key):
        assert secret not in log + traces
    assert "pvs_" not in log + traces
