"""The embedded runtime: direct calls in one process, with a journal of what has no result yet."""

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
        self._published = count()

    def publish(self, envelope: Envelope) -> None:
        # The count keeps the order where the clock ticks seldom, as on Windows.
        stamp = time.time_ns() + next(self._published)
        entry = f"{JOURNAL_FOLDER}/{stamp:020d}_{uuid.uuid4().hex[:8]}.{envelope.trace}_{envelope.topic}"
        self._store.put(entry, envelope.payload)
        self._count_lag(entry, +1)
        self._lane_of(entry).put(entry)

    def start(self, services: Sequence[Service], stopping: threading.Event) -> None:
        self._services = services
        for service in services:
            for topic in topics_of(service):
                metrics.CONSUMER_LAG.labels(service.name, topic).set(0)
        entries = self._store.keys_in(JOURNAL_FOLDER)
        # Each worker had one entry in hand at most, and took them in order.
        in_line = {
            lane: (each for each in entries if self._lane_of(each) is lane)
            for lane in self._lane_of_each_worker
        }
        suspects = [entry for lane in self._lane_of_each_worker if (entry := next(in_line[lane], None))]
        for entry in entries:
            self._count_lag(entry, +1)
            if entry not in suspects:
                self._lane_of(entry).put(entry)
        trials = threading.Thread(target=self._try_alone, args=(suspects, stopping), daemon=True)
        trials.start()
        for lane in self._lane_of_each_worker:
            self._workers.append(
                threading.Thread(target=self._work, args=(lane, trials, stopping), daemon=True)
            )
            self._workers[-1].start()

    def stop(self) -> None:
        for lane in self._lane_of_each_worker:
            lane.put(None)
        for worker in self._workers:
            worker.join()

    def _lane_of(self, entry: str) -> Lane:
        return self._telemetry if _topic_of(entry) == topic_of(TelemetryReceived) else self._pictures

    def _try_alone(self, suspects: Sequence[str], stopping: threading.Event) -> None:
        """With no other event under way, so that a death is this one's doing."""

        def on_trial(entry: str, envelope: Envelope) -> None:
            for service in _subscribers(envelope.topic, self._services):
                trial = PoisonCount(self._store, service.name, envelope.topic, entry)
                delivery = partial(deliver, envelope=envelope, store=self._store)
                for output in deliver_suspect(trial, service, delivery, stopping):
                    on_trial(entry, output)

        with suppress(StoppingError):
            for entry in takewhile(lambda _: not stopping.is_set(), suspects):
                retry_on_outage(partial(self._settle, entry, partial(on_trial, entry)), stopping)

    def _work(self, lane: Lane, trials: threading.Thread, stopping: threading.Event) -> None:
        trials.join()
        as_usual = partial(dispatch, services=self._services, store=self._store)
        with suppress(StoppingError):
            while (entry := lane.get()) and not stopping.is_set():
                retry_on_outage(partial(self._settle, entry, as_usual), stopping)

    def _settle(self, entry: str, hand_over: Callable[[Envelope], None]) -> None:
        # It is gone where another process on the same folder has done it.
        with suppress(NotFoundError):
            hand_over(Envelope(_topic_of(entry), "", self._store.get(entry), _trace_of(entry)))
        self._store.delete(entry)
        self._count_lag(entry, -1)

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
