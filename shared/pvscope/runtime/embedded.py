"""The embedded runtime: direct calls in one process, with a journal of what has no result yet."""

import queue
import threading
import time
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial

from pvscope import metrics
from pvscope.errors import NotFoundError
from pvscope.events import Envelope, topic_of
from pvscope.runtime.backoff import StoppingError, outlast_outages
from pvscope.runtime.delivery import deliver, topics_of
from pvscope.service import Service
from pvscope.store import ObjectStore
from pvscope.store.folder import FolderStore
from pvscope.v1.events_pb2 import TelemetryReceived

_JOURNAL = "pending"

Lane = queue.SimpleQueue[str | None]


def dispatch(envelope: Envelope, services: Sequence[Service], store: ObjectStore) -> None:
    """Hands an event to its handlers, and their events to theirs, until none is left."""
    for service in _subscribers(envelope.topic, services):
        for output in deliver(service, envelope, store):
            dispatch(output, services, store)


class EmbeddedRuntime:
    """An event stays in the journal until all that follows from it is done, so a crash loses none."""

    def __init__(self, store: FolderStore, workers: int) -> None:
        self._store = store
        self._workers: list[threading.Thread] = []
        self._services: Sequence[Service] = ()
        # Telemetry has one worker to itself: it keeps its order, and does not wait behind a flight.
        self._pictures, self._telemetry = Lane(), Lane()
        self._lane_of_each_worker = [self._telemetry, *[self._pictures] * workers]

    def publish(self, envelope: Envelope) -> None:
        entry = f"{_JOURNAL}/{time.time_ns():020d}_{uuid.uuid4().hex[:8]}.{envelope.trace}_{envelope.topic}"
        self._store.put(entry, envelope.payload)
        self._enqueue(entry)

    def start(self, services: Sequence[Service], stopping: threading.Event) -> None:
        self._services = services
        for service in services:
            for topic in topics_of(service):
                metrics.CONSUMER_LAG.labels(service.name, topic).set(0)
        for entry in self._store.keys_in(_JOURNAL):
            self._enqueue(entry)
        for lane in self._lane_of_each_worker:
            self._workers.append(threading.Thread(target=self._work, args=(lane, stopping), daemon=True))
            self._workers[-1].start()

    def stop(self) -> None:
        for lane in self._lane_of_each_worker:
            lane.put(None)
        for worker in self._workers:
            worker.join()

    def _enqueue(self, entry: str) -> None:
        self._count_lag(entry, +1)
        (self._telemetry if _topic_of(entry) == topic_of(TelemetryReceived) else self._pictures).put(entry)

    def _work(self, lane: Lane, stopping: threading.Event) -> None:
        with suppress(StoppingError):
            while (entry := lane.get()) and not stopping.is_set():
                outlast_outages(partial(self._settle, entry), stopping)
                self._count_lag(entry, -1)

    def _settle(self, entry: str) -> None:
        try:
            payload = self._store.get(entry)
        except NotFoundError:
            return  # Another process on the same folder has done it.
        dispatch(Envelope(_topic_of(entry), "", payload, _trace_of(entry)), self._services, self._store)
        self._store.delete(entry)

    def _count_lag(self, entry: str, change: int) -> None:
        topic = _topic_of(entry)
        for service in _subscribers(topic, self._services):
            metrics.CONSUMER_LAG.labels(service.name, topic).inc(change)


def _topic_of(entry: str) -> str:
    return entry.split("_", maxsplit=2)[-1]


def _trace_of(entry: str) -> str:
    return entry.split("_")[1].partition(".")[2]


def _subscribers(topic: str, services: Iterable[Service]) -> list[Service]:
    return [service for service in services if topic in topics_of(service)]
