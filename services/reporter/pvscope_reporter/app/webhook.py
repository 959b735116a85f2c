"""The webhook, which announces new severe findings.

The `Announcer` finds them in the read model and puts them in an outbox. The `Sender` posts what is due, until
the receiver accepts it. All their state is in the database, so every replica can run both.
"""

import hashlib
import hmac
import http.client
import json
import random
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import cached_property, lru_cache, partial
from urllib.parse import urlsplit, urlunsplit

import certifi
import structlog
from prometheus_client import Counter, Gauge
from pydantic import SecretStr

from pvscope import __version__
from pvscope.contracts.labels import SEVERITIES
from pvscope.contracts.messages import message_to_dict
from pvscope.contracts.names import short_hash
from pvscope.errors import NotFoundError, OutageError
from pvscope.runtime.backoff import StoppingError, retry_on_outage
from pvscope.runtime.service import BackgroundTask
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.capture_pb2 import Point
from pvscope_reporter.app.corrections import Outline, centre_of, index_at, outline_of
from pvscope_reporter.app.messages import fault_title, sighting_id
from pvscope_reporter.domain.model import BY_POSITION
from pvscope_reporter.domain.reviews import ADD, RELABEL, SEVERITY
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.storage import announcements
from pvscope_reporter.storage.announcements import Announcement, Candidate
from pvscope_reporter.storage.captures import read_analysis, under_any_name
from pvscope_reporter.storage.database import Connection, Database
from pvscope_reporter.storage.inspections import InspectionKey, lock_inspection

_SCAN_SECONDS, _SEND_SECONDS, _TIMEOUT_SECONDS = 5, 1, 10
# Few enough that a review never waits long for the inspection's lock.
_FINDINGS_AT_ONCE = 50
# A video can show one module thousands of times.
_VIEWS_REMEMBERED = 20
# If the replica that has claimed an announcement dies, another posts it after this time.
_CLAIM_SECONDS = 60
_FIRST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS = 5, 3600

_POSTS = Counter("pvscope_webhook_posts", "Tries to post a finding, by outcome: taken or failed", ["outcome"])
_BACKLOG = Gauge("pvscope_webhook_waiting", "Announcements that the webhook's receiver has not taken yet")

log = structlog.get_logger(__name__)


def webhook_tasks(database: Database, settings: ReporterSettings) -> list[BackgroundTask]:
    if settings.webhook_url is None:
        return [partial(_switch_off, database)]
    announcer = Announcer(database, settings.webhook_least_severity, settings.webhook_wait_seconds)
    sender = Sender(database, settings.webhook_url, settings.webhook_secret)
    return [partial(_poll, announcer.scan, _SCAN_SECONDS), partial(_poll, sender.send_next, _SEND_SECONDS)]


class Announcer:
    """Puts new findings in the outbox, `wait_seconds` after their analysis so that their loss can arrive."""

    def __init__(self, database: Database, least_severity: int, wait_seconds: float) -> None:
        self._database = database
        self._severities = [severity for severity in SEVERITIES if severity >= least_severity]
        self._wait_seconds = wait_seconds
        self._started_at_us = _now_us()
        self._watched_since_us: dict[int, int] = {}

    def scan(self) -> bool:
        """Examine one batch of findings in each inspection, and return whether more may be waiting."""
        if not self._watched_since_us:
            with self._database.transaction() as connection:
                since_us = announcements.watch_severities(connection, self._severities, self._started_at_us)
            self._watched_since_us = since_us
        cutoff_us = _from_now_us(-self._wait_seconds)
        with self._database.snapshot() as connection:
            keys = announcements.inspections_with_candidates(connection, self._severities, cutoff_us)
        return _FINDINGS_AT_ONCE in [self._examine_batch(key, cutoff_us) for key in keys]

    def _examine_batch(self, key: InspectionKey, cutoff_us: int) -> int:
        with self._database.transaction() as connection:
            lock_inspection(connection, key)
            seen = _SeenModules(connection)
            batch = announcements.read_candidates(
                connection, key, self._severities, cutoff_us, _FINDINGS_AT_ONCE
            )
            for candidate in batch:
                announcements.mark_examined(connection, key.site, candidate)
                if seen.add(candidate.message, candidate.module_name) and self._is_recent(candidate):
                    announcements.enqueue(
                        connection, candidate.message.site, _announcement(candidate), _now_us()
                    )
        return len(batch)

    def _is_recent(self, candidate: Candidate) -> bool:
        """Tell whether its file arrived, or a reviewer rated it, while its severity was watched."""
        message = candidate.message
        rated_at = (each.created_at for each in message.reviews if each.action in (SEVERITY, RELABEL, ADD))
        times_us = (1e6 * datetime.fromisoformat(each).timestamp() for each in rated_at)
        return max([candidate.received_at_us, *times_us]) >= self._watched_since_us[message.severity]


class Sender:
    """Posts the outbox, and retries each announcement with exponential back-off until it is accepted."""

    def __init__(self, database: Database, url: SecretStr, secret: SecretStr | None) -> None:
        self._database = database
        self._url = urlsplit(url.get_secret_value().strip())
        self._secret = secret
        for outcome in ("taken", "failed"):
            _POSTS.labels(outcome)

    def send_next(self) -> bool:
        """Post the announcement that has been due the longest, and return whether there was one."""
        with self._database.snapshot() as connection:
            _BACKLOG.set(announcements.count_waiting(connection))
            due = announcements.next_due(connection, _now_us())
        if due is None:
            return False
        with self._database.transaction() as connection:
            claimed = announcements.claim(connection, due, _from_now_us(_CLAIM_SECONDS))
        if claimed is None:
            return True
        failure = self._post(claimed.id, claimed.body)
        _POSTS.labels("failed" if failure else "taken").inc()
        if failure:
            details = {"id": claimed.id, "tries": claimed.tries, "cause": failure}
            log.warning("the webhook's receiver did not take a finding", **details)
        with self._database.transaction() as connection:
            if failure:
                announcements.postpone(connection, claimed, _from_now_us(_backoff_seconds(claimed.tries)))
            else:
                announcements.mark_sent(connection, claimed)
        return True

    def _post(self, announcement_id: str, body: bytes) -> str:
        """Return "" on success, or else the cause of the failure. That never holds the URL, a secret."""
        # The standard library's client follows no redirect, and unlike urllib3 it logs no address.
        path = urlunsplit(("", "", self._url.path or "/", self._url.query, ""))
        try:
            with closing(self._connect()) as connection:
                connection.request("POST", path, body, self._headers(announcement_id, body))
                with connection.getresponse() as response:
                    return "" if 200 <= response.status < 300 else f"status {response.status}"
        except (OSError, ValueError, http.client.HTTPException) as error:
            return type(error).__name__

    def _connect(self) -> http.client.HTTPConnection:
        if self._url.scheme == "http":
            return http.client.HTTPConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS)
        return http.client.HTTPSConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS, context=self._tls)

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        """Trust the machine's certificate authorities, and certifi's in case it has none."""
        context = ssl.create_default_context()
        context.load_verify_locations(certifi.where())
        return context

    def _headers(self, announcement_id: str, body: bytes) -> dict[str, str]:
        timestamp = str(_now_us() // 10**6)
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"pvscope/{__version__}",
            "Pvscope-Id": announcement_id,
            "Pvscope-Timestamp": timestamp,
        }
        if self._secret:
            signed = f"{timestamp}.".encode() + body
            digest = hmac.new(self._secret.get_secret_value().encode(), signed, hashlib.sha256).hexdigest()
            headers["Pvscope-Signature"] = f"sha256={digest}"
        return headers


class _SeenModules:
    """The modules that the webhook has dealt with. Use it in one transaction, with the inspection's lock.

    A finding's id cannot tell, since it may change with a better view or a new model. So a module is
    remembered by its name, and by where it lies in the pictures that show it.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._outlines = lru_cache(maxsize=100)(self._read_outlines)

    def add(self, message: pb.Finding, module_name: str) -> bool:
        """Remember a finding's module, and return whether it is new."""
        merged = announcements.faulty_views(self._connection, sighting_id(message))
        views = list(dict.fromkeys([(message.capture_id, message.module_index), *merged]))
        is_new = not any(self._was_seen_at(message, *view) for view in views)
        # GPS can put two faulty neighbours on one module, and both must be announced.
        if module_name and message.place.matched_by != BY_POSITION:
            is_new &= announcements.remember_module(
                self._connection, message.site, message.inspection, module_name
            )
        for capture_id, index in views[:_VIEWS_REMEMBERED]:
            if outline := self._outline(message, capture_id, index):
                centre = centre_of(outline)
                announcements.remember_centre(self._connection, message.site, capture_id, centre.x, centre.y)
        return is_new

    def _was_seen_at(self, message: pb.Finding, capture_id: str, index: int) -> bool:
        centres = [
            Point(x=x, y=y)
            for alias in under_any_name(self._connection, [capture_id])
            for x, y in announcements.remembered_centres(self._connection, alias)
        ]
        outline = self._outline(message, capture_id, index) if centres else None
        return outline is not None and any(index_at(centre, [outline]) is not None for centre in centres)

    def _outline(self, message: pb.Finding, capture_id: str, index: int) -> Outline | None:
        if capture_id == message.capture_id and message.corners:
            return message.corners
        outlines = self._outlines(capture_id)
        return outlines[index] if index < len(outlines) else None

    def _read_outlines(self, capture_id: str) -> list[Outline]:
        try:
            return list(map(outline_of, read_analysis(self._connection, capture_id).modules))
        except NotFoundError:
            return []


def _switch_off(database: Database, stopping: threading.Event) -> None:
    """Stop watching, so that what is found meanwhile is not announced when the webhook is on again."""

    def watch_nothing() -> None:
        with database.transaction() as connection:
            announcements.watch_severities(connection, (), _now_us())

    with suppress(StoppingError):
        retry_on_outage(watch_nothing, stopping)


def _poll(step: Callable[[], bool], pause_seconds: float, stopping: threading.Event) -> None:
    """Call `step` until `stopping` is set. Pause whenever it fails, or returns that no work is left."""
    while not stopping.is_set():
        try:
            if step():
                continue
        except OutageError:
            pass
        except Exception:
            log.exception("the webhook's work failed, and will be tried again")
        stopping.wait(pause_seconds)


def _announcement(candidate: Candidate) -> Announcement:
    announcement_id, message = short_hash(candidate.key), candidate.message
    body = {
        "id": announcement_id,
        "type": "finding.new",
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "fault": fault_title(message),
        "page": f"/findings/{message.id}",
        "finding": message_to_dict(message),
    }
    return Announcement(announcement_id, tries=0, body=json.dumps(body).encode())


def _backoff_seconds(tries: int) -> float:
    """Double the pause with each try, and add jitter so that posts which failed together spread out."""
    longest = min(_FIRST_BACKOFF_SECONDS * 2 ** min(tries - 1, 20), _LONGEST_BACKOFF_SECONDS)
    return longest * random.uniform(0.8, 1)


def _now_us() -> int:
    return time.time_ns() // 1000


def _from_now_us(seconds: float) -> int:
    return _now_us() + round(1e6 * seconds)
