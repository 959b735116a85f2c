"""Events on their way between services. proto/pvscope/v1/events.proto gives each type its topic."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

from google.protobuf.message import DecodeError, Message

from pvscope.contracts.names import DEFAULT_NAME, short_hash
from pvscope.errors import InputError, LimitError
from pvscope.observability.tracing import traceparent
from pvscope.v1 import events_pb2
from pvscope.v1.capture_pb2 import Capture

# Kafka's limit is 1 MiB including headers. The embedded runtime enforces this too, so both behave alike.
MAX_EVENT_BYTES = 1_000_000
CAPTURE_ID = re.compile(r"[0-9a-f]{32}")
# The only topic that other systems write to. It carries JSON, not protobuf events.
TELEMETRY_FEED = "telemetry.json"


def topic_of(event_type: type[Message]) -> str:
    options: Any = event_type.DESCRIPTOR.GetOptions()
    return str(options.Extensions[events_pb2.topic])


def capture_of(event: Message) -> Capture:
    capture: Capture = getattr(event, "capture")  # noqa: B009  Every event has this field.
    return capture


def key_of(capture: Capture) -> str:
    """Return the Kafka key. Pictures spread over all partitions; a site's telemetry stays in order on one."""
    return capture.site if capture.kind == "telemetry" else capture.id


def capture_without_file(name: str, identity: str, site: str) -> Capture:
    """Make a capture for an event without rows that must reach the replica with the site's telemetry."""
    capture = Capture(
        id=short_hash(identity), kind="telemetry", site=site, inspection=DEFAULT_NAME, name=name, path=name
    )
    capture.received_at.GetCurrentTime()
    return capture


# Each topic's event type.
EVENT_TYPES: dict[str, type[Message]] = {
    topic: event_type
    for name in events_pb2.DESCRIPTOR.message_types_by_name
    if (topic := topic_of(event_type := getattr(events_pb2, name)))
}


@dataclass(frozen=True)
class Envelope:
    """A serialised event with its topic, partition key and trace. The runtimes move only these."""

    topic: str
    key: str
    payload: bytes
    trace: str = field(default_factory=traceparent, compare=False)

    @classmethod
    def of(cls, event: Message) -> Self:
        payload = event.SerializeToString(deterministic=True)
        if len(payload) > MAX_EVENT_BYTES:
            raise LimitError(
                f"The result takes {len(payload):,} bytes, past the limit of {MAX_EVENT_BYTES:,} for an "
                "event. Split the input into smaller parts."
            )
        return cls(topic_of(type(event)), key_of(capture_of(event)), payload)

    def open(self) -> Message:
        """Parse the payload. Raises InputError if it is not a valid event of this topic."""
        event = EVENT_TYPES[self.topic]()
        remedy = "Check what else writes to that topic."
        try:
            event.ParseFromString(self.payload)
        except DecodeError:
            raise InputError(f"A message on {self.topic} is no {type(event).__name__}. {remedy}") from None
        if not isinstance(event, events_pb2.DeadLetter) and not CAPTURE_ID.fullmatch(capture_of(event).id):
            raise InputError(f"A message on {self.topic} names no capture. {remedy}")
        return event
