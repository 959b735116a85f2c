"""The webhook for new severe findings.

One chore finds them on the board and puts them in an outbox. Another posts what is due, until the receiver
takes it. All that they know is in the table `announcements`, so any replica can do either.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from pvscope.errors import OutageError
from pvscope.runtime.backoff import StoppingError, retry_on_outage
from pvscope.runtime.service import BackgroundTask
from pvscope_reporter.app.webhook.posting import Poster
from pvscope_reporter.app.webhook.watching import Watcher, stop_watching
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.storage.database import Database

_WATCH_SECONDS, _POST_SECONDS = 5, 1

log = structlog.get_logger(__name__)


def webhook_chores(database: Database, settings: ReporterSettings) -> list[BackgroundTask]:
    if settings.webhook_url is None:
        return [partial(_switch_off, database)]
    watcher = Watcher(database, settings.webhook_least_severity, settings.webhook_wait_seconds)
    poster = Poster(database, settings.webhook_url, settings.webhook_secret)
    return [partial(_repeat, watcher.look, _WATCH_SECONDS), partial(_repeat, poster.post_next, _POST_SECONDS)]


def _switch_off(database: Database, stopping: threading.Event) -> None:
    """So that what is found from now on is no news when the webhook is switched on again."""
    with suppress(StoppingError):
        retry_on_outage(partial(stop_watching, database), stopping)


def _repeat(step: Callable[[], bool], rest_seconds: float, stopping: threading.Event) -> None:
    """`step` tells whether more work may be waiting."""
    while not stopping.is_set():
        try:
            if step():
                continue
        except OutageError:
            pass
        except Exception:
            log.exception("the webhook's work failed, and will be tried again")
        stopping.wait(rest_seconds)
