"""Poll a monitoring portal for a site's telemetry."""

import json
import threading
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, quote

import structlog
import urllib3
from prometheus_client import Counter

from pvscope.contracts.names import short_hash
from pvscope.errors import InputError, LimitError, NotFoundError, OutageError, SettingsError, describe
from pvscope.storage.object_store import ObjectStore
from pvscope_ingest.settings import IngestSettings
from pvscope_ingest.telemetry import MAX_DOCUMENT_BYTES, TelemetryReceiver, parse_query_options

POLLS = Counter("pvscope_portal_polls", "Requests to the portal, by outcome: stored or failed", ["outcome"])

_CURSOR_FORMAT = 1
_FIRST_LOOKBACK = timedelta(days=7)
# This much is fetched again each time, since portals fill in and correct their latest rows.
_OVERLAP = timedelta(days=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

log = structlog.get_logger(__name__)


class PortalPoller:
    def __init__(
        self, settings: IngestSettings, url: str, receiver: TelemetryReceiver, store: ObjectStore
    ) -> None:
        self._settings = settings
        self._url = url
        self._receiver = receiver
        self._store = store
        try:
            self._options = parse_query_options(parse_qsl(settings.portal_options))
        except InputError as error:
            raise SettingsError(f"PVSCOPE_PORTAL_OPTIONS: {error}") from None
        header = settings.portal_header.get_secret_value() if settings.portal_header else ""
        name, _, value = header.partition(":")
        self._http = urllib3.PoolManager(
            headers={name.strip(): value.strip()} if header else {},
            timeout=urllib3.Timeout(connect=10, read=60),
            # This also disables redirects, which would carry the credentials to another address.
            retries=False,
        )
        self._cursor_key = f"portals/{short_hash(settings.portal_site)}"

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                self.poll()
                POLLS.labels("stored").inc()
            except Exception as error:
                POLLS.labels("failed").inc()
                log.warning("portal not read, and asked again next time", reason=describe(error))
            stopping.wait(self._settings.portal_seconds)

    def poll(self) -> None:
        """Fetch new rows. The cursor advances only once they are stored, so no outage loses any."""
        now = datetime.now(UTC)
        newest = self._newest_stored()
        content = self._fetch(
            _expand_url(self._url, newest - _OVERLAP if newest else now - _FIRST_LOOKBACK, now)
        )
        if not content.strip():
            return
        site = self._settings.portal_site
        reading, events = self._receiver.receive_document(content, self._options, site, "from the portal")
        if reading.rows_skipped:
            log.warning("portal rows skipped", rows=reading.rows_skipped, reason=" ".join(reading.notes))
        if events:
            latest = _EPOCH + timedelta(microseconds=max(event.rows.time_us[-1] for event in events))
            cursor = {"format": _CURSOR_FORMAT, "newest": min(latest, now).isoformat()}
            self._store.put(self._cursor_key, json.dumps(cursor).encode())

    def _newest_stored(self) -> datetime | None:
        try:
            return datetime.fromisoformat(json.loads(self._store.get(self._cursor_key))["newest"])
        except NotFoundError:
            return None

    def _fetch(self, url: str) -> bytes:
        # The address stays out of every message, since it often holds a key.
        remedy = "Check the portal, PVSCOPE_PORTAL_URL and PVSCOPE_PORTAL_HEADER."
        try:
            with self._http.request("GET", url, preload_content=False) as response:
                content = response.read(MAX_DOCUMENT_BYTES + 1)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            raise OutageError(f"The portal cannot be reached ({type(error).__name__}). {remedy}") from None
        if not 200 <= response.status < 300:
            raise OutageError(f"The portal answered with status {response.status}. {remedy}")
        if len(content) > MAX_DOCUMENT_BYTES:
            raise LimitError(
                f"The portal's answer is past the limit of {MAX_DOCUMENT_BYTES // 10**6} MB. "
                "Put {since} in PVSCOPE_PORTAL_URL, and send its history as a file."
            )
        return content


def _expand_url(url: str, since: datetime, until: datetime) -> str:
    """Fill in the URL's {since} and {until}, and their _date and _epoch forms."""
    for name, moment in (("since", since), ("until", until)):
        spellings = {
            "": f"{moment:%Y-%m-%dT%H:%M:%S}",
            "_date": f"{moment:%Y-%m-%d}",
            "_epoch": f"{moment.timestamp():.0f}",
        }
        for ending, text in spellings.items():
            url = url.replace(f"{{{name}{ending}}}", quote(text))
    return url
