"""What a service is to the runtimes: its handlers, its servicer, and what it is given to build them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import Message

from pvscope.events import Envelope
from pvscope.settings import Settings
from pvscope.store import ObjectStore

if TYPE_CHECKING:
    from fastapi import APIRouter

Handler = Callable[[Any], Sequence[Message]]
"""Takes an event and returns events. It may see an event twice, and be called from several threads.

An OutageError has the event tried again later. Any other exception makes it a dead letter.
"""

Publish = Callable[[Envelope], None]
"""Returns once the event would survive a crash, or raises OutageError."""


@dataclass(frozen=True)
class ServiceContext:
    settings: Settings
    store: ObjectStore
    publish: Publish
    data_folder: Path | None = None
    """Where the embedded runtime keeps its files; None on Kafka."""


@dataclass(frozen=True)
class Rpc:
    contract: ServiceDescriptor
    add_to_server: Callable[[Any, grpc.Server], None]
    servicer: object


@dataclass(frozen=True)
class Service:
    """What each `service.build(context)` returns. Building touches no server."""

    name: str
    rpc: Rpc
    handlers: Mapping[type[Message], Handler] = field(default_factory=dict)
    prepare: Callable[[], None] = lambda: None
    """Runs before the first event or call, and again after each OutageError that it raises."""
    routes: "Callable[[], APIRouter] | None" = None
    """Called only where there is an HTTP server."""
    close: Callable[[], None] = lambda: None


Build = Callable[[ServiceContext], Service]
