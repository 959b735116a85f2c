"""What a service reads from Kafka: its events one by one, and each of its feeds many messages at a time."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pvscope.contracts.events import Envelope
from pvscope.runtime.backoff import outlast_outages
from pvscope.runtime.delivery import deliver, deliver_feed, topics_of
from pvscope.runtime.observability import tracing
from pvscope.runtime.service import Service
from pvscope.runtime.trials import Trial, deliver_on_trial
from pvscope.storage import ObjectStore

# A batch that was in hand at a death is cut into parts of the next smaller size.
_PART_SIZES = (1024, 32, 1)


@dataclass(frozen=True)
class Subscription:
    """Both ways to deliver take a topic and its records, wait out outages, and return what to publish."""

    service: Service
    topics: Sequence[str]
    in_batches: bool
    store: ObjectStore

    def deliver(self, topic: str, records: Sequence[Any], stopping: threading.Event) -> list[Envelope]:
        return outlast_outages(partial(self._try, topic, records, self.service), stopping)

    def deliver_on_trial(
        self, topic: str, records: Sequence[Any], stopping: threading.Event
    ) -> list[Envelope]:
        """For records of one partition."""
        first, part_size = records[0], next((size for size in _PART_SIZES if size < len(records)), 0)
        identity = self.service.name, first.topic, first.partition, first.offset, first.timestamp, part_size
        trial = outlast_outages(partial(Trial, self.store, *identity), stopping)
        if not (trial.deaths and part_size):
            return deliver_on_trial(trial, self.service, partial(self._try, topic, records), stopping)
        parts = (records[start : start + part_size] for start in range(0, len(records), part_size))
        outputs = [output for part in parts for output in self.deliver_on_trial(topic, part, stopping)]
        outlast_outages(trial.end, stopping)
        return outputs

    def _try(self, topic: str, records: Sequence[Any], service: Service) -> list[Envelope]:
        payloads = [record.value or b"" for record in records]
        trace = (dict(records[0].headers).get(tracing.HEADER) or b"").decode(errors="replace")
        if not self.in_batches:
            (payload,) = payloads
            return deliver(service, Envelope(topic, "", payload, trace), self.store)
        with tracing.span(f"{service.name} {topic}", trace):
            return deliver_feed(service, topic, payloads, self.store)


def subscriptions_of(service: Service, store: ObjectStore) -> Iterator[Subscription]:
    if service.handlers:
        yield Subscription(service, topics_of(service), in_batches=False, store=store)
    for topic in service.feeds:
        yield Subscription(service, [topic], in_batches=True, store=store)
