"""Retrying a call while its server is unavailable, or asks its callers to slow down."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from tenacity import RetryCallState, Retrying, retry_if_exception_type

from pvscope.client import NoServerError
from pvscope.errors import BusyError, OutageError

_RETRY_SECONDS = 0.5
# Long enough for a server to restart.
_OUTAGE_LIMIT_SECONDS = 120
# Until a server has answered once, a wrong address is more likely than an outage.
_FIRST_CONTACT_LIMIT_SECONDS = 5

ResultT = TypeVar("ResultT")


def call_with_retry(call: Callable[[], ResultT], has_answered: bool) -> ResultT:
    """Return `call()`, retrying on `OutageError`. `has_answered` says if an earlier call reached the server.

    An outage is raised once it has lasted past its limit. A server that is only busy is alive and working
    through its queue, so it is waited for without limit, and with up to a second of jitter.
    """
    outage_start: float | None = None

    def wait(state: RetryCallState) -> float:
        return _RETRY_SECONDS + (random.random() if _failed_with(state, BusyError) else 0)

    def stop(state: RetryCallState) -> bool:
        nonlocal has_answered, outage_start
        has_answered = has_answered or not _failed_with(state, NoServerError)
        if _failed_with(state, BusyError):
            outage_start = None
            return False
        outage_start = outage_start or time.monotonic()
        limit = _OUTAGE_LIMIT_SECONDS if has_answered else _FIRST_CONTACT_LIMIT_SECONDS
        return time.monotonic() - outage_start > limit

    return Retrying(retry=retry_if_exception_type(OutageError), wait=wait, stop=stop, reraise=True)(call)


def _failed_with(state: RetryCallState, error_type: type[Exception]) -> bool:
    return state.outcome is not None and isinstance(state.outcome.exception(), error_type)
