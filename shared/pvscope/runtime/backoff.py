"""Waiting out an outage."""

import random
import threading
from collections.abc import Callable
from typing import TypeVar

import structlog

from pvscope.errors import OutageError

FIRST_PAUSE_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 10.0

ResultT = TypeVar("ResultT")
log = structlog.get_logger(__name__)


class StoppingError(Exception):
    """The process was told to stop while it waited. The work stays undone, for the next start."""


def retry_on_outage(attempt: Callable[[], ResultT], stopping: threading.Event) -> ResultT:
    """Tries until `attempt` raises no OutageError, with pauses that double."""
    pause = FIRST_PAUSE_SECONDS
    while True:
        try:
            return attempt()
        except OutageError as outage:
            log.warning("waiting out an outage", reason=str(outage), pause_seconds=pause)
        # Jitter keeps the replicas from all returning at the same moment.
        if stopping.wait(pause * random.uniform(0.5, 1.0)):
            raise StoppingError
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
