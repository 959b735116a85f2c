"""Retrying with exponential back-off while Kafka, the object store or the database is unavailable."""

import random
import threading
from collections.abc import Callable
from typing import TypeVar

import structlog
from tenacity import RetryCallState, Retrying, retry_if_exception_type, wait_exponential

from pvscope.errors import OutageError

FIRST_PAUSE_SECONDS = 0.2
LONGEST_PAUSE_SECONDS = 10.0

ResultT = TypeVar("ResultT")
log = structlog.get_logger(__name__)


class StoppingError(Exception):
    """The process was told to stop while it waited to retry. The work is left for the next start."""


def retry_on_outage(attempt: Callable[[], ResultT], stopping: threading.Event) -> ResultT:
    """Call `attempt` until it raises no OutageError. Raises StoppingError if `stopping` is set meanwhile."""

    def sleep(seconds: float) -> None:
        # Jitter keeps the replicas from all retrying at the same moment.
        if stopping.wait(seconds * random.uniform(0.5, 1.0)):
            raise StoppingError

    return Retrying(
        retry=retry_if_exception_type(OutageError),
        wait=wait_exponential(multiplier=FIRST_PAUSE_SECONDS, max=LONGEST_PAUSE_SECONDS),
        before_sleep=_log_outage,
        sleep=sleep,
    )(attempt)


def _log_outage(state: RetryCallState) -> None:
    outage = state.outcome and state.outcome.exception()
    log.warning("waiting out an outage", reason=str(outage), pause_seconds=state.upcoming_sleep)
