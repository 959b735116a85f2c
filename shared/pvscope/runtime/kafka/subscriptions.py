"""What a service reads from Kafka: its events one by one, and each of its feeds many messages at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from pvscope import tracing
from pvscope.events import Envelope
from pvscope.runtime.delivery import deliver, deliver_feed, topics_of
from pvscope.service import Service
from pvscope.store import ObjectStore


@dataclass(frozen=True)
class Subscription:
    service: str
    topics: Sequence[str]
    in_batches: bool
    deliver: Callable[[str, Sequence[bytes], str], list[Envelope]]
    """Takes a topic, its messages and the first one's trace, and returns what to publish."""


def subscriptions_of(service: Service, store: ObjectStore) -> Iterator[Subscription]:
    def event(topic: str, payloads: Sequence[bytes], trace: str) -> list[Envelope]:
        (payload,) = payloads
        return deliver(service, Envelope(topic, "", payload, trace), store)

    def feed(topic: str, payloads: Sequence[bytes], trace: str) -> list[Envelope]:
        with tracing.span(f"{service.name} {topic}", trace):
            return deliver_feed(service, topic, payloads, store)

    if service.handlers:
        yield Subscription(service.name, topics_of(service), in_batches=False, deliver=event)
    for topic in service.feeds:
        yield Subscription(service.name, [topic], in_batches=True, deliver=feed)
