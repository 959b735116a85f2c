"""Posts the outbox, each announcement until the receiver has taken it."""

import hashlib
import hmac
import http.client
import random
import ssl
from contextlib import closing
from functools import cached_property
from urllib.parse import urlsplit, urlunsplit

import certifi
import sqlalchemy as sa
import structlog
from prometheus_client import Counter, Gauge
from pydantic import SecretStr

from pvscope import __version__
from pvscope_reporter.app.webhook.rows import SENT, WAITING, now_us
from pvscope_reporter.storage.database import Database
from pvscope_reporter.storage.tables import announcements

POSTS = Counter("pvscope_webhook_posts", "Tries to post a finding, by outcome: taken or failed", ["outcome"])
BACKLOG = Gauge("pvscope_webhook_waiting", "Announcements that the webhook's receiver has not taken yet")

_TIMEOUT_SECONDS = 10
# If the replica that has claimed an announcement dies, another posts it after this time.
_CLAIM_SECONDS = 60
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 5, 3600

log = structlog.get_logger(__name__)


class Poster:
    def __init__(self, database: Database, url: SecretStr, secret: SecretStr | None) -> None:
        self._database = database
        self._url = urlsplit(url.get_secret_value().strip())
        self._secret = secret
        for outcome in ("taken", "failed"):
            POSTS.labels(outcome)

    def post_next(self) -> bool:
        """Tells whether one was due."""
        waiting = announcements.c.state == WAITING
        query = announcements.select().where(waiting, announcements.c.due_at_us <= now_us())
        with self._database.snapshot() as connection:
            BACKLOG.set(connection.scalars(sa.select(sa.func.count()).where(waiting)).one())
            due = connection.execute(query.order_by(announcements.c.due_at_us).limit(1)).first()
        if due is None:
            return False
        tries = due.tries + 1
        if not self._change(due.id, due.tries, tries=tries, due_at_us=_after(_CLAIM_SECONDS)):
            return True  # Another replica was quicker.
        failure = self._post(due.id, due.body)
        POSTS.labels("failed" if failure else "taken").inc()
        if failure:
            log.warning(
                "the webhook's receiver did not take a finding", id=due.id, tries=tries, cause=failure
            )
            self._change(due.id, tries, due_at_us=_after(_pause_seconds(tries)))
        else:
            self._change(due.id, tries, state=SENT, body=b"")
        return True

    def _change(self, identity: str, if_tries: int, /, **values: object) -> bool:
        update = announcements.update().filter_by(id=identity, state=WAITING, tries=if_tries).values(values)
        with self._database.transaction() as connection:
            return connection.execute(update).rowcount == 1

    def _post(self, identity: str, body: bytes) -> str:
        """Why it failed, in words that never hold the address. Empty where it was taken."""
        # The standard library's client follows no redirect, and unlike urllib3 it logs no address.
        path = urlunsplit(("", "", self._url.path or "/", self._url.query, ""))
        try:
            with closing(self._connection()) as connection:
                connection.request("POST", path, body, self._headers(identity, body))
                with connection.getresponse() as response:
                    return "" if 200 <= response.status < 300 else f"status {response.status}"
        except (OSError, ValueError, http.client.HTTPException) as error:
            return type(error).__name__

    def _connection(self) -> http.client.HTTPConnection:
        if self._url.scheme == "http":
            return http.client.HTTPConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS)
        return http.client.HTTPSConnection(self._url.netloc, timeout=_TIMEOUT_SECONDS, context=self._trust)

    @cached_property
    def _trust(self) -> ssl.SSLContext:
        """The machine's authorities, and certifi's for a machine that has none."""
        context = ssl.create_default_context()
        context.load_verify_locations(certifi.where())
        return context

    def _headers(self, identity: str, body: bytes) -> dict[str, str]:
        timestamp = str(now_us() // 10**6)
        headers = {
            "Content-Type": "application/json",
            "User-Agent": f"pvscope/{__version__}",
            "Pvscope-Id": identity,
            "Pvscope-Timestamp": timestamp,
        }
        if self._secret:
            signed = f"{timestamp}.".encode() + body
            digest = hmac.new(self._secret.get_secret_value().encode(), signed, hashlib.sha256).hexdigest()
            headers["Pvscope-Signature"] = f"sha256={digest}"
        return headers


def _pause_seconds(tries: int) -> float:
    """With jitter, so that all which failed together do not return together."""
    longest = min(_FIRST_PAUSE_SECONDS * 2 ** min(tries - 1, 20), _LONGEST_PAUSE_SECONDS)
    return longest * random.uniform(0.8, 1)


def _after(seconds: float) -> int:
    return now_us() + round(1e6 * seconds)
