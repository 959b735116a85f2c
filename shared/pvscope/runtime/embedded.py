"""The embedded runtime: all services in one process, with events passed by direct calls.

A published event is first written to a journal in the object store. It stays there until it and all the
events that follow from it have been handled, so a crash loses none.
"""

import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count, takewhile

from pvscope.contracts.events import Envelope, topic_of
from pvscope.errors import NotFoundError
from pvscope.observability import metrics
from pvscope.runtime.backoff import StoppingError, retry_on_outage
from pvscope.runtime.delivery import PoisonCount, deliver, deliver_suspect, topics_of
from pvscope.runtime.service import Service
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.paths import JOURNAL_FOLDER
from pvscope.v1.events_pb2 import TelemetryReceived

# Holds the keys of journal entries. None tells a worker to stop.
WorkQueue = queue.SimpleQueue[str | None]


def dispatch(envelope: Envelope, services: Sequence[Service], store: ObjectStore) -> None:
    """Deliver an event to its handlers, and their output events to theirs, until none is left."""
    for service in _subscribers(envelope.topic, services):
        for output in deliver(service, envelope, store):
            dispatch(output, services, store)


class EmbeddedRuntime:
    def __init__(self, store: FolderStore, workers: int) -> None:
        self._store = store
        self._workers: list[threading.Thread] = []
        self._services: Sequence[Service] = ()
        # Telemetry has its own single worker, so it stays in order and never waits behind pictures.
        self._pictures, self._telemetry = WorkQueue(), WorkQueue()
        self._worker_queues = [self._telemetry, *[self._pictures] * workers]
        self._published = count()

    def publish(self, envelope: Envelope) -> None:
        # Adding a counter keeps the entries in order where the clock is coarse, as on Windows.
        stamp = time.time_ns() + next(self._published)
        entry = f"{JOURNAL_FOLDER}/{stamp:020d}_{uuid.uuid4().hex[:8]}.{envelope.trace}_{envelope.topic}"
        self._store.put(entry, envelope.payload)
        self._add_lag(entry, +1)
        self._queue_for(entry).put(entry)

    def start(self, services: Sequence[Service], stopping: threading.Event) -> None:
        self._services = services
        for service in services:
            for topic in topics_of(service):
                metrics.CONSUMER_LAG.labels(service.name, topic).set(0)
        entries = self._store.keys_in(JOURNAL_FOLDER)
        # If the last run crashed, only the oldest entry for each worker can have been the cause.
        waiting = {
            work_queue: (each for each in entries if self._queue_for(each) is work_queue)
            for work_queue in self._worker_queues
        }
        suspects = [entry for work_queue in self._worker_queues if (entry := next(waiting[work_queue], None))]
        for entry in entries:
            self._add_lag(entry, +1)
            if entry not in suspects:
                self._queue_for(entry).put(entry)
        recovery = threading.Thread(target=self._deliver_suspects, args=(suspects, stopping), daemon=True)
        recovery.start()
        for work_queue in self._worker_queues:
            self._workers.append(
                threading.Thread(target=self._work, args=(work_queue, recovery, stopping), daemon=True)
            )
            self._workers[-1].start()

    def stop(self) -> None:
        for work_queue in self._worker_queues:
            work_queue.put(None)
        for worker in self._workers:
            worker.join()

    def _queue_for(self, entry: str) -> WorkQueue:
        return self._telemetry if _topic_of(entry) == topic_of(TelemetryReceived) else self._pictures

    def _deliver_suspects(self, suspects: Sequence[str], stopping: threading.Event) -> None:
        """Deliver entries one at a time before the workers begin, so that a crash has only one cause."""

        def dispatch_suspect(entry: str, envelope: Envelope) -> None:
            for service in _subscribers(envelope.topic, self._services):
                poison_count = PoisonCount(self._store, service.name, envelope.topic, entry)
                delivery = partial(deliver, envelope=envelope, store=self._store)
                for output in deliver_suspect(poison_count, service, delivery, stopping):
                    dispatch_suspect(entry, output)

        with suppress(StoppingError):
            for entry in takewhile(lambda _: not stopping.is_set(), suspects):
                retry_on_outage(partial(self._process, entry, partial(dispatch_suspect, entry)), stopping)

    def _work(self, work_queue: WorkQueue, recovery: threading.Thread, stopping: threading.Event) -> None:
        recovery.join()
        dispatch_event = partial(dispatch, services=self._services, store=self._store)
        with suppress(StoppingError):
            while (entry := work_queue.get()) and not stopping.is_set():
                retry_on_outage(partial(self._process, entry, dispatch_event), stopping)

    def _process(self, entry: str, handle: Callable[[Envelope], None]) -> None:
        # The entry is gone if another process on the same folder has already handled it.
        with suppress(NotFoundError):
            handle(Envelope(_topic_of(entry), "", self._store.get(entry), _trace_of(entry)))
        self._store.delete(entry)
        self._add_lag(entry, -1)

    def _add_lag(self, entry: str, change: int) -> None:
        topic = _topic_of(entry)
        for service in _subscribers(topic, self._services):
            metrics.CONSUMER_LAG.labels(service.name, topic).inc(change)


def _topic_of(entry: str) -> str:
    return entry.split("_", maxsplit=2)[-1]


def _trace_of(entry: str) -> str:
    return entry.split("_")[1].partition(".")[2]


def _subscribers(topic: str, services: Iterable[Service]) -> list[Service]:
    return [service for service in services if topic in topics_of(service)]
