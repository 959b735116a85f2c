"""Tells a message that kills its process from one that was merely in hand when the process died.

Only the first messages after a start can have been in hand at a death, so only those go on trial, and the
others cost nothing. A trial leaves a count in the store for just as long as the handler runs.
"""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NoReturn

from pvscope.contracts.events import Envelope
from pvscope.errors import NotFoundError, OutageError, PvscopeError
from pvscope.runtime.backoff import outlast_outages
from pvscope.runtime.service import Service
from pvscope.storage import ObjectStore

MOST_DEATHS = 3
DEADLY = (
    f"The process died {MOST_DEATHS} times running while it worked on this alone. "
    "Most likely it ran out of memory: give it more, or use a smaller file."
)


class Trial:
    """`identity` must be the same after a restart."""

    def __init__(self, store: ObjectStore, *identity: object) -> None:
        self._store = store
        self._key = f"trials/{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"
        try:
            self.deaths = int(store.get(self._key))
        except (NotFoundError, ValueError):
            self.deaths = 0

    def begin(self) -> None:
        """From now on a death counts."""
        self._store.put(self._key, b"%d" % (self.deaths + 1))

    def adjourn(self) -> None:
        """From now on it does not."""
        self._store.put(self._key, b"%d" % self.deaths)

    def end(self) -> None:
        self._store.delete(self._key)


def deliver_on_trial(
    trial: Trial, service: Service, deliver: Callable[[Service], list[Envelope]], stopping: threading.Event
) -> list[Envelope]:
    """Waits out outages, and no death during that wait counts."""
    if trial.deaths >= MOST_DEATHS:
        outputs = outlast_outages(partial(deliver, _refusing(service)), stopping)
    else:
        outlast_outages(trial.begin, stopping)
        try:
            outputs = deliver(service)
        except OutageError:
            outlast_outages(trial.adjourn, stopping)
            outputs = outlast_outages(partial(deliver, service), stopping)
    outlast_outages(trial.end, stopping)
    return outputs


def _refusing(service: Service) -> Service:
    """So that the message becomes a dead letter like any other."""

    def refuse(_: object) -> NoReturn:
        raise PvscopeError(DEADLY)

    handlers, feeds = dict.fromkeys(service.handlers, refuse), dict.fromkeys(service.feeds, refuse)
    return replace(service, handlers=handlers, feeds=feeds)
