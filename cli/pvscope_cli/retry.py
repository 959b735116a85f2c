"""Trying a call again while its server is away, or asks to slow down."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from pvscope.client import NoServerError
from pvscope.errors import BusyError, OutageError

# Long enough for a server to restart.
_PATIENCE_SECONDS = 120
# Before any server has answered, the address is more likely wrong than the server away.
_FIRST_PATIENCE_SECONDS = 5

ResultT = TypeVar("ResultT")


def call_with_retry(call: Callable[[], ResultT], has_answered: bool) -> ResultT:
    first_failure = None
    while True:
        try:
            return call()
        except BusyError:
            # The server is alive and its line moves, so there is no end to this wait.
            has_answered, first_failure = True, None
            time.sleep(random.random())
        except OutageError as outage:
            has_answered = has_answered or not isinstance(outage, NoServerError)
            first_failure = first_failure or time.monotonic()
            if time.monotonic() - first_failure > (
                _PATIENCE_SECONDS if has_answered else _FIRST_PATIENCE_SECONDS
            ):
                raise
        time.sleep(0.5)
