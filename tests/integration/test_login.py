"""The console's login, and what every HTTP request is held to."""

import time
from contextlib import ExitStack

import pytest
from fastapi import APIRouter
from fastapi.testclient import TestClient

from pvscope.access.gate import Gate, _signature
from pvscope.access.tokens import create_token, new_secret, read_tokens, revoke_token
from pvscope.runtime.http_server import create_app
from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope_ingest.service import build as build_ingest
from pvscope_reporter.service import build_on
from tests.support.events import photo
from tests.support.reporter import on_sqlite

pytestmark = on_sqlite

AS_A_PERSON = {"Accept": "text/html"}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "tokens.json"


@pytest.fixture
def token(file):
    return create_token(file, "Kim <b>", ["review"], ["north"])


@pytest.fixture
def replica(reporter, file, token):
    def start(*more, url="https://pvscope.example", **changes):
        settings = Settings(**{"tokens_file": file} | changes)
        ingest = build_ingest(ServiceContext(settings, reporter.store, reporter.published.append))
        app = create_app([*more, build_on(reporter.app).routes(), ingest.routes()], Gate(settings))
        return stack.enter_context(TestClient(app, base_url=url, follow_redirects=False))

    with ExitStack() as stack:
        yield start


def log_in(web, token, back="/"):
    return web.post("/login", data={"token": token, "next": back})


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


def test_a_page_leads_to_the_login_and_back_and_a_program_gets_json(replica, token):
    web = replica()
    sent_to = web.get("/findings?site=north", headers=AS_A_PERSON).headers["location"]
    assert 'name="next" value="/findings?site=north"' in web.get(sent_to).text
    refusal = web.get("/api/v1/findings")
    assert (refusal.status_code, refusal.headers["www-authenticate"]) == (401, "Bearer")
    assert "token" in refusal.json()["error"]

    answer = log_in(web, f" {token}\n", "/findings?site=north")
    assert (answer.status_code, answer.headers["location"]) == (303, "/findings?site=north")
    assert {"HttpOnly", "Secure", "SameSite=lax"} <= set(answer.headers["set-cookie"].split("; "))
    assert token not in answer.headers["set-cookie"]
    page = web.get("/findings", headers=AS_A_PERSON).text
    assert ("Kim &lt;b&gt;" in page, "Log out" in page, 'href="/models' in page) == (True, True, False)
    web.post("/logout")
    assert web.get("/api/v1/findings").status_code == 401


def test_the_way_back_is_never_another_site(replica, token):
    web = replica()
    for back in ("//other.example", "https://other.example", "/\\other.example", "/\t/other.example", "x"):
        assert log_in(web, token, back).headers["location"] == "/"


def test_a_login_holds_on_every_replica_until_it_ends_or_its_token_does(replica, file, token, monkeypatch):
    first, second = replica(login_hours=1), replica()
    headers = {"Cookie": f"pvscope_login={log_in(first, token).cookies['pvscope_login']}"}
    assert second.get("/api/v1/findings", headers=headers).status_code == 200
    with monkeypatch.context() as later:
        later.setattr(time, "time", lambda now=time.time: now() + 3601)
        assert second.get("/api/v1/findings", headers=headers).status_code == 401
    revoke_token(file, "Kim <b>")
    create_token(file, "Kim <b>", ["admin"])
    assert second.get("/api/v1/findings", headers=headers).status_code == 401


def test_neither_a_cookie_nor_the_file_is_enough_to_make_a_login(replica, file, token):
    key, end, seal = log_in(replica(), token).cookies["pvscope_login"].split(".")
    (stored,), web = read_tokens(file), replica()
    from_file = [f"{each}.{end}" for each in (stored.sha256, stored.login_sha256)]
    forged = [f"{claim}.{_signature(stored, claim)}" for claim in from_file]
    for cookie in (*forged, f"{key}.{int(end) + 1}.{seal}", f"{key}.{end}.", key, ".."):
        assert web.get("/api/v1/findings", headers={"Cookie": f"pvscope_login={cookie}"}).status_code == 401
    for secret in (key, stored.sha256):
        assert web.get("/api/v1/findings", headers=bearing(secret)).status_code == 401


def test_wrong_tokens_are_limited_and_never_lock_out_a_right_one(replica, token):
    web, wrong = replica(), new_secret()
    answers = [log_in(web, wrong) for _ in range(15)]
    assert [answer.status_code for answer in (*answers[:10], answers[-1])] == [401] * 10 + [429]
    assert wrong not in answers[0].text
    assert log_in(web, token).status_code == 303


def test_a_review_carries_the_tokens_name_and_no_other_site_can_send_one(reporter, replica, token):
    reporter.take(*photo("a.jpg", 0.8, site="north"))
    web = replica()
    log_in(web, token)
    (finding,) = web.get("/api/v1/findings").json()["findings"]
    review = {"finding_id": finding["id"], "action": "confirm", "author": "Somebody else"}
    assert (
        web.post("/api/v1/reviews", json=review, headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
    )
    assert web.post("/api/v1/reviews", json=review).status_code == 200
    assert [each["author"] for each in web.get("/api/v1/reviews").json()["reviews"]] == ["Kim <b>"]


def test_a_person_who_lacks_a_role_gets_a_page_that_says_so(replica, file):
    web = replica()
    assert log_in(web, create_token(file, "drone", ["upload"])).headers["location"] == "/upload"
    answer = web.get("/findings", headers=AS_A_PERSON)
    assert (answer.status_code, "role read" in answer.text, "<h1>" in answer.text) == (403, True, True)


def test_a_route_that_is_not_listed_needs_admin_even_where_a_listed_pattern_fits(replica, file, token):
    new = APIRouter()
    new.add_api_route("/files/new", lambda: "new")
    web = replica(new)
    assert web.get("/files/new", headers=bearing(token)).status_code == 403
    assert web.get("/files/new", headers=bearing(create_token(file, "all", ["admin"]))).json() == "new"
    assert [web.get("/nothing", headers=each).status_code for each in ({}, bearing(token))] == [401, 404]


def test_posted_rows_keep_to_the_tokens_sites(reporter, replica, file):
    web, headers = replica(), bearing(create_token(file, "logger", ["upload"], ["north"]))
    row = {"timestamp": "2024-06-01T12:00:00", "poa_global": 800, "temp_air": 20}
    table = (
        "timestamp,site,poa_global,temp_air\n2024-06-01 12:00,north,800,20\n2024-06-01 12:00,south,800,20\n"
    )
    for site, body in (
        ("south", {"json": [row]}),
        ("north", {"json": [row, row | {"site": "south"}]}),
        ("north", {"content": table}),
    ):
        assert web.post(f"/api/v1/telemetry?site={site}", headers=headers, **body).status_code == 403
    assert reporter.published == []
    assert web.post("/api/v1/telemetry", json=[row | {"site": "north"}], headers=headers).status_code == 200


def test_bodies_and_rates_have_limits(replica, file, token):
    web = replica(max_calls_per_second=0.3)
    assert log_in(web, "x" * 20_000).status_code == 413
    huge = bearing(create_token(file, "all", ["admin"])) | {"Content-Length": str(10**9)}
    for path in ("/export/order-file", "/api/v1/telemetry"):
        assert web.post(path, content=b"x", headers=huge).status_code == 413
    answers = [web.get("/api/v1/files", headers=bearing(token)) for _ in range(8)]
    assert answers[0].status_code == 200
    assert {each.headers["retry-after"] for each in answers if each.status_code == 429} == {"1"}


def test_without_tokens_only_loopbacks_own_names_are_answered(replica):
    web = replica(tokens_file=None, url="http://127.0.0.1:8080")
    for host in ("127.0.0.1:8080", "localhost", "LOCALHOST:80", "[::1]:8080"):
        assert web.get("/metrics", headers={"Host": host}).status_code == 200
    for host in ("other.example:8080", "127.0.0.1.other.example", "localhost.other.example", ""):
        assert web.get("/metrics", headers={"Host": host}).status_code == 403
    assert web.get("/login").headers["location"] == "/"
    assert replica(tokens_file=None, allow_unauthenticated=True).get("/metrics").status_code == 200
