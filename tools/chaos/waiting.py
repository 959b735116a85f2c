"""Waiting for what must come."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from pvscope.contracts.rpc import DeadlineError
from pvscope.errors import OutageError

_PATIENCE_SECONDS = 600

ResultT = TypeVar("ResultT")


class ChaosError(Exception):
    """The run could not be carried out as planned, so it proves nothing."""


def until(what: str, condition: Callable[[], ResultT], pause: float = 0.1) -> ResultT:
    """Returns the first true answer. An outage counts as a false one."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(OutageError, DeadlineError):
            if answer := condition():
                return answer
        time.sleep(pause)
    raise ChaosError(f"Waited {_PATIENCE_SECONDS} s in vain until {what}.")


def patiently(call: Callable[[], ResultT]) -> ResultT:
    return until("a server answers", lambda: [call()], pause=0.3)[0]
