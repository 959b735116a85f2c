"""What a service is to the runtimes: its handlers, its servicer, and what it is given to build them."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from inspect import getmodule
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import grpc
from google.protobuf import descriptor_pool
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import Message

from pvscope.contracts.events import Envelope
from pvscope.runtime.peers import Peers
from pvscope.settings import Settings
from pvscope.storage import ObjectStore

if TYPE_CHECKING:
    from fastapi import APIRouter

Handler = Callable[[Any], Sequence[Message]]
"""Takes an event and returns events. It may see an event twice, and be called from several threads.

An OutageError has the event tried again later. Any other exception makes it a dead letter.
"""

Feed = Callable[[Sequence[bytes]], Sequence[Message]]
"""Takes many messages that others wrote to a topic, and returns events. Its errors count as a handler's."""

Publish = Callable[[Envelope], None]
"""Returns once the event would survive a crash, or raises OutageError."""

Chore = Callable[[threading.Event], None]
"""Runs in a thread of its own in a server, and returns once the event is set."""


@dataclass(frozen=True)
class ServiceContext:
    settings: Settings
    store: ObjectStore
    publish: Publish
    data_folder: Path | None = None
    """Where the embedded runtime keeps its files; None on Kafka."""

    @cached_property
    def peers(self) -> Peers:
        return Peers(self.settings)


@dataclass(frozen=True)
class Rpc:
    contract: ServiceDescriptor
    add_to_server: Callable[[Any, grpc.Server], None]
    servicer: object

    @classmethod
    def of(cls, servicer: object) -> Self:
        """The generated class that the servicer derives from tells the rest."""
        (base,) = type(servicer).__bases__
        contract = descriptor_pool.Default().FindServiceByName(
            f"pvscope.v1.{base.__name__.removesuffix('Servicer')}"
        )
        return cls(contract, getattr(getmodule(base), f"add_{base.__name__}_to_server"), servicer)


@dataclass(frozen=True)
class Service:
    """What each `service.build(context)` returns. Building touches no server."""

    name: str
    rpc: Rpc
    more_rpcs: Sequence[Rpc] = ()
    handlers: Mapping[type[Message], Handler] = field(default_factory=dict)
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    """By topic. Only Kafka has them."""
    prepare: Callable[[], None] = lambda: None
    """Runs before the first event or call, and again after each OutageError that it raises."""
    routes: "Callable[[], APIRouter] | None" = None
    """Called only where there is an HTTP server."""
    background: Chore | None = None
    close: Callable[[], None] = lambda: None


Build = Callable[[ServiceContext], Service]
