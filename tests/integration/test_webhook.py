"""The webhook, against a receiver on loopback. Most tests run on SQLite and on a real PostgreSQL."""

import hashlib
import hmac
import itertools
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from prometheus_client import REGISTRY
from pydantic import SecretStr
from structlog.testing import capture_logs

from pvscope.errors import SettingsError
from pvscope.settings import load
from pvscope_reporter.app import webhook
from pvscope_reporter.app.webhook import Announcer, Sender, webhook_tasks
from pvscope_reporter.settings import ReporterSettings
from tests.support.events import capture, photo, thermal
from tests.support.reporter import on_sqlite
from tests.support.running import eventually

SOON = int(time.time()) + 3600
ANALYSES = itertools.count(1)


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.posts.append((self.path, self.headers, body))
        if status := self.server.statuses.pop(0) if self.server.statuses else 204:
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def receiver():
    """It answers with its `statuses`, of which None hangs up, and then with 204."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.posts, server.statuses = [], []
        server.url = SecretStr(f"http://127.0.0.1:{server.server_port}/hook?token=hidden")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def announced(reporter, receiver):
    """Runs a reporter's tasks as after a restart, and gives the findings that were posted."""

    def run(least_severity=3, wait_seconds=0):
        earlier = len(receiver.posts)
        announcer = Announcer(reporter.database, least_severity, wait_seconds)
        sender = Sender(reporter.database, receiver.url, None)
        while announcer.scan() or sender.send_next():
            pass
        findings = (json.loads(body)["finding"] for _, _, body in receiver.posts[earlier:])
        return sorted(f"{each['name']} {each['label']}" for each in findings)

    return run


def hot(name, *labels, severity=3, received=SOON, **fields):
    event = thermal(capture(name, kind="ir", received=received, **fields), *labels, severity=severity)
    # The merger remembers a frame by its time of analysis, from one test to the next.
    event.analysed_at.nanos = 1000 * next(ANALYSES)
    return event


def by_new_model(event):
    event.model_version = "v2"
    event.analysed_at.seconds = 20
    return event


def test_a_severe_finding_is_announced_once_also_after_a_replay_and_a_new_model(reporter, announced):
    first = hot("a.jpg", "cell", "no_anomaly", "no_anomaly")
    reporter.take(first, hot("mild.jpg", "cell", severity=2))
    assert announced() == ["a.jpg cell"]
    reporter.take(first)
    assert announced() == []

    # The same module is now the last, and another fault has its number.
    renumbered = by_new_model(hot("a.jpg", "hot_spot", "no_anomaly", "diode"))
    renumbered.frame.modules.reverse()
    reporter.take(renumbered)
    assert announced() == ["a.jpg diode"]


def test_a_better_shot_or_another_name_for_the_file_is_no_news(reporter, announced, plant_key):
    def shot(name, quality, **fields):
        events = photo(name, 0.8, quality=quality, plant_key=plant_key, received=SOON, **fields)
        events[0].modules[0].severity = 3
        return events

    same_file = {"source_id": "s", "content_id": "c"}
    reporter.take(*shot("INV1/S1/M1_a.jpg", 0.2), hot("b.jpg", "cell", **same_file))
    assert announced() == ["INV1/S1/M1_a.jpg crack", "b.jpg cell"]
    reporter.take(*shot("INV1/S1/M1_b.jpg", 0.9), hot("day/b.jpg", "cell", received=SOON + 1, **same_file))
    assert {each["name"] for each in reporter.report()["findings"]} == {"INV1/S1/M1_b.jpg", "day/b.jpg"}
    assert announced() == []
    reporter.take(*shot("INV1/S1/M1_a.jpg", 0.2, inspection="next year"))
    assert announced() == ["INV1/S1/M1_a.jpg crack"]


def test_a_better_thermal_view_is_no_news(reporter, announced):
    def view(name, confidence):
        event, chance = hot(name, "no_anomaly", "cell", "no_anomaly"), np.random.default_rng(1)
        event.frame.modules[1].confidence = confidence
        event.geometry.landmark_points.extend(chance.uniform(0, 500, 400))
        event.geometry.landmark_descriptors = chance.bytes(200 * 32)
        return event

    reporter.take(view("DJI_0001.jpg", 0.5))
    assert announced() == ["DJI_0001.jpg cell"]
    reporter.take(view("DJI_0002.jpg", 0.99))
    assert [(each["name"], each["faulty_views"]) for each in reporter.report()["findings"]] == [
        ("DJI_0002.jpg", 2)
    ]
    assert announced() == []


def test_switching_it_on_or_lowering_the_severity_announces_nothing_old(reporter, announced):
    def just_now(name, severity):
        event = hot(name, "cell", severity=severity)
        event.capture.received_at.GetCurrentTime()
        reporter.take(event)
        return event

    old, mild = just_now("old.jpg", 3), just_now("mild.jpg", 1)
    assert announced() == []
    just_now("new.jpg", 3)
    just_now("middling.jpg", 2)
    old.capture.received_at.GetCurrentTime()
    reporter.take(by_new_model(old))
    reporter.review(f"{mild.capture.id}-0", "severity", severity=3)
    assert announced(least_severity=2) == ["mild.jpg cell", "new.jpg cell"]

    (switch_off,) = webhook_tasks(reporter.database, load(ReporterSettings))
    switch_off(threading.Event())
    just_now("while off.jpg", 3)
    assert announced() == []


@on_sqlite
def test_a_finding_waits_for_its_loss_and_further_views(reporter, announced):
    event = hot("a.jpg", "cell")
    event.analysed_at.GetCurrentTime()
    reporter.take(event)
    assert announced(wait_seconds=600) == []
    assert announced() == ["a.jpg cell"]


def test_a_post_is_repeated_ever_later_until_it_is_taken(reporter, receiver, announced, monkeypatch):
    def failed():
        return REGISTRY.get_sample_value("pvscope_webhook_posts_total", {"outcome": "failed"}) or 0

    clock, failed_before = [SOON * 10**6], failed()
    monkeypatch.setattr(webhook, "_now_us", lambda: clock[0])
    receiver.statuses += [500, 307, None]
    reporter.take(hot("a.jpg", "cell"))
    with capture_logs() as logged:
        assert announced() == ["a.jpg cell"]
        for pause in (5, 10, 20):
            clock[0] += pause * 700_000
            assert announced() == []
            clock[0] += pause * 300_000
            assert announced() == ["a.jpg cell"]
    clock[0] += 10**10
    assert announced() == []
    assert len({(path, headers["Pvscope-Id"], body) for path, headers, body in receiver.posts}) == 1
    assert [each["cause"] for each in logged] == ["status 500", "status 307", "RemoteDisconnected"]
    assert "hidden" not in str(logged)
    assert failed() - failed_before == 3


def test_what_a_dead_replica_had_claimed_is_posted_by_another(reporter, announced, monkeypatch):
    def die(*arguments):
        raise SystemExit

    reporter.take(hot("a.jpg", "cell"))
    with monkeypatch.context() as patched, pytest.raises(SystemExit):
        patched.setattr(Sender, "_post", die)
        announced()
    assert announced() == []
    monkeypatch.setattr(webhook, "_now_us", lambda: SOON * 10**6)
    assert announced() == ["a.jpg cell"]


def test_replicas_share_the_work(reporter, receiver, announced, monkeypatch):
    monkeypatch.setattr(webhook, "_FINDINGS_AT_ONCE", 4)
    reporter.take(hot("a.jpg", *["cell"] * 15))
    with ThreadPoolExecutor() as pool:
        list(pool.map(announced, [3] * 3))
    indices = [json.loads(body)["finding"]["module_index"] for _, _, body in receiver.posts]
    assert sorted(indices) == list(range(15))


@on_sqlite
def test_the_settings_start_tasks_that_post_with_a_signature(reporter, receiver, monkeypatch):
    monkeypatch.setenv("PVSCOPE_WEBHOOK_URL", receiver.url.get_secret_value())
    monkeypatch.setenv("PVSCOPE_WEBHOOK_SECRET", "shared")
    reporter.take(hot("a.jpg", "diode"))
    stopping = threading.Event()
    with ThreadPoolExecutor() as pool:
        for task in webhook_tasks(reporter.database, load(ReporterSettings)):
            pool.submit(task, stopping)
        try:
            ((path, headers, body),) = eventually(lambda: receiver.posts, 30)
        finally:
            stopping.set()
    digest = hmac.new(b"shared", f"{headers['Pvscope-Timestamp']}.".encode() + body, hashlib.sha256)
    assert headers["Pvscope-Signature"] == f"sha256={digest.hexdigest()}"
    told = json.loads(body)
    assert (path, told["id"], told["fault"]) == ("/hook?token=hidden", headers["Pvscope-Id"], "One substring")


@pytest.mark.parametrize(
    "url", ["hidden", "ftp://127.0.0.1/hidden", "http://a:hidden@127.0.0.1/", "http://127.0.0.1:hidden/"]
)
def test_a_wrong_address_is_refused_and_not_repeated(url):
    with pytest.raises(SettingsError, match="PVSCOPE_WEBHOOK_URL") as refusal:
        load(ReporterSettings, webhook_url=url)
    assert "hidden" not in str(refusal.value)
