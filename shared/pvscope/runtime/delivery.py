"""Hands one event to one service. Both runtimes come through here, so both keep the same rules."""

from collections.abc import Sequence

import structlog

from pvscope.contracts.events import EVENT_TYPES, Envelope, capture_of, topic_of
from pvscope.errors import OutageError, PvscopeError, describe
from pvscope.runtime.observability import metrics, tracing
from pvscope.runtime.service import Service
from pvscope.storage import ObjectStore, put_by_content
from pvscope.v1.capture_pb2 import Capture
from pvscope.v1.events_pb2 import CaptureRejected, DeadLetter

# A capture from ingest is far smaller. A larger one would make its dead letter too large to send.
_MAX_CAPTURE_BYTES = 100_000

log = structlog.get_logger(__name__)


def topics_of(service: Service) -> list[str]:
    return [topic_of(event_type) for event_type in service.handlers]


def deliver(service: Service, envelope: Envelope, store: ObjectStore) -> list[Envelope]:
    """Returns what to publish: the handler's events, or a dead letter. Raises only OutageError."""
    with tracing.span(f"{service.name} {envelope.topic}", envelope.trace):
        return _deliver(service, envelope, store)


def _deliver(service: Service, envelope: Envelope, store: ObjectStore) -> list[Envelope]:
    capture: Capture | None = None
    outcome = "outage"
    try:
        with metrics.HANDLER_SECONDS.labels(service.name, envelope.topic).time():
            event = envelope.open()
            capture = capture_of(event)
            tracing.note(capture=capture.id)
            events = service.handlers[EVENT_TYPES[envelope.topic]](event)
            outputs = [Envelope.of(output) for output in events]
    except OutageError:
        raise
    except Exception as error:
        outputs = _set_aside(service, envelope, capture, error, store)
        outcome = "dead_letter"
    else:
        outcome = "rejected" if any(isinstance(output, CaptureRejected) for output in events) else "handled"
        log.info(outcome, service=service.name, topic=envelope.topic, capture=capture.id)
    finally:
        tracing.note(outcome=outcome)
        metrics.EVENTS.labels(service.name, envelope.topic, outcome).inc()
    return outputs


def deliver_feed(
    service: Service, topic: str, payloads: Sequence[bytes], store: ObjectStore
) -> list[Envelope]:
    """As `deliver`. A batch that fails is halved, until the messages at fault stand alone."""
    try:
        with metrics.HANDLER_SECONDS.labels(service.name, topic).time():
            outputs = [Envelope.of(output) for output in service.feeds[topic](payloads)]
    except OutageError:
        metrics.EVENTS.labels(service.name, topic, "outage").inc()
        raise
    except Exception as error:
        if len(payloads) == 1:
            metrics.EVENTS.labels(service.name, topic, "dead_letter").inc()
            return _set_aside(service, Envelope(topic, "", payloads[0]), None, error, store)
        halves = payloads[: len(payloads) // 2], payloads[len(payloads) // 2 :]
        return [output for half in halves for output in deliver_feed(service, topic, half, store)]
    metrics.EVENTS.labels(service.name, topic, "handled").inc(len(payloads))
    return outputs


def _set_aside(
    service: Service, envelope: Envelope, capture: Capture | None, error: Exception, store: ObjectStore
) -> list[Envelope]:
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
    # A dead letter about a dead letter would go round for ever.
    return [] if envelope.topic == topic_of(DeadLetter) else [Envelope.of(letter)]
