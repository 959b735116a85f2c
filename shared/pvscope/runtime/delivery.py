"""Delivering an event to a service. Both runtimes use this, so they follow the same rules.

An outage propagates, and the runtime retries the event. Any other failure makes the event a dead letter.

A poison message is one that kills the process, usually by exhausting its memory. Only the first messages
after a start can have been in progress during a crash, so only these "suspects" get a `PoisonCount`.
"""

import hashlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import structlog

from pvscope.contracts.events import EVENT_TYPES, Envelope, capture_of, topic_of
from pvscope.errors import NotFoundError, OutageError, PvscopeError, describe
from pvscope.observability import metrics, tracing
from pvscope.runtime.backoff import retry_on_outage
from pvscope.runtime.service import Service
from pvscope.storage.object_store import ObjectStore, put_by_content
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter

MAX_CRASHES = 3
POISON_REASON = (
    f"The process died {MAX_CRASHES} times running while it worked on this alone. "
    "Most likely it ran out of memory: give it more, or use a smaller file."
)
# Captures from ingest are far smaller than this. A larger one would make its dead letter too large to send.
_MAX_CAPTURE_BYTES = 100_000

log = structlog.get_logger(__name__)


def topics_of(service: Service) -> list[str]:
    return [topic_of(event_type) for event_type in service.handlers]


def deliver(service: Service, envelope: Envelope, store: ObjectStore) -> list[Envelope]:
    """Run the handler, and return what to publish: its events, or a dead letter. Raises only OutageError."""
    with tracing.span(f"{service.name} {envelope.topic}", envelope.trace):
        capture: Capture | None = None
        outcome = "outage"
        try:
            with metrics.HANDLER_SECONDS.labels(service.name, envelope.topic).time():
                event = envelope.open()
                capture = capture_of(event)
                tracing.set_attributes(capture=capture.id)
                events = service.handlers[EVENT_TYPES[envelope.topic]](event)
                outputs = [Envelope.of(output) for output in events]
        except OutageError:
            raise
        except Exception as error:
            outputs = _dead_letter(service, envelope, capture, error, store)
            outcome = "dead_letter"
        else:
            outcome = "rejected" if any(isinstance(each, CaptureRejected) for each in events) else "handled"
            log.info(outcome, service=service.name, topic=envelope.topic, capture=capture.id)
        finally:
            tracing.set_attributes(outcome=outcome)
            metrics.EVENTS.labels(service.name, envelope.topic, outcome).inc()
        return outputs


def deliver_feed(
    service: Service, topic: str, payloads: Sequence[bytes], store: ObjectStore
) -> list[Envelope]:
    """Like `deliver`, for a batch. A failing batch is bisected until the bad messages are isolated."""
    try:
        with metrics.HANDLER_SECONDS.labels(service.name, topic).time():
            outputs = [Envelope.of(output) for output in service.feeds[topic](payloads)]
    except OutageError:
        metrics.EVENTS.labels(service.name, topic, "outage").inc()
        raise
    except Exception as error:
        if len(payloads) == 1:
            metrics.EVENTS.labels(service.name, topic, "dead_letter").inc()
            return _dead_letter(service, Envelope(topic, "", payloads[0]), None, error, store)
        halves = payloads[: len(payloads) // 2], payloads[len(payloads) // 2 :]
        return [output for half in halves for output in deliver_feed(service, topic, half, store)]
    metrics.EVENTS.labels(service.name, topic, "handled").inc(len(payloads))
    return outputs


class PoisonCount:
    """How many times in a row the process has crashed while handling one message.

    The stored count is raised before the handler runs and taken back afterwards, so only a crash leaves it
    raised. `identity` names the message, and must be the same after a restart.
    """

    def __init__(self, store: ObjectStore, *identity: object) -> None:
        self._store = store
        self._key = f"trials/{hashlib.sha256(repr(identity).encode()).hexdigest()[:32]}"
        try:
            self.crashes = int(store.get(self._key))
        except (NotFoundError, ValueError):
            self.crashes = 0

    def arm(self) -> None:
        """Count a crash from this point on against the message."""
        self._store.put(self._key, b"%d" % (self.crashes + 1))

    def disarm(self) -> None:
        """Undo `arm`, keeping the earlier crashes."""
        self._store.put(self._key, b"%d" % self.crashes)

    def clear(self) -> None:
        self._store.delete(self._key)


def deliver_suspect(
    poison_count: PoisonCount,
    service: Service,
    deliver: Callable[[Service], list[Envelope]],
    stopping: threading.Event,
) -> list[Envelope]:
    """Deliver a message that may be poison, retrying outages. A crash during those retries does not count."""
    if poison_count.crashes >= MAX_CRASHES:
        outputs = retry_on_outage(partial(deliver, _with_failing_handlers(service)), stopping)
    else:
        retry_on_outage(poison_count.arm, stopping)
        try:
            outputs = deliver(service)
        except OutageError:
            retry_on_outage(poison_count.disarm, stopping)
            outputs = retry_on_outage(partial(deliver, service), stopping)
    retry_on_outage(poison_count.clear, stopping)
    return outputs


def _dead_letter(
    service: Service, envelope: Envelope, capture: Capture | None, error: Exception, store: ObjectStore
) -> list[Envelope]:
    """Store the payload for a later replay, and return the dead letter to publish."""
    letter = DeadLetter(
        capture=capture if capture is not None and capture.ByteSize() <= _MAX_CAPTURE_BYTES else None,
        service=service.name,
        source_topic=envelope.topic,
        payload_key=put_by_content(store, "dead-letters", envelope.payload),
        reason=describe(error),
    )
    log.error(
        "dead letter",
        service=service.name,
        topic=envelope.topic,
        capture=letter.capture.id,
        payload_key=letter.payload_key,
        reason=letter.reason,
        exc_info=None if isinstance(error, PvscopeError) else error,
    )
    # A dead letter about a dead letter would loop for ever.
    return [] if envelope.topic == topic_of(DeadLetter) else [Envelope.of(letter)]


def _with_failing_handlers(service: Service) -> Service:
    """Return a copy of the service that turns any message into a dead letter with `POISON_REASON`."""

    def fail(_: object) -> NoReturn:
        raise PvscopeError(POISON_REASON)

    handlers, feeds = dict.fromkeys(service.handlers, fail), dict.fromkeys(service.feeds, fail)
    return replace(service, handlers=handlers, feeds=feeds)
