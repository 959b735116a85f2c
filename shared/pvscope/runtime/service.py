"""Clients for the services that the reporter asks over gRPC. Each call has only its caller's rights.

What a service is to the runtimes: its handlers, its servicer, and what it is given to build them.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from inspect import getmodule
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import grpc
from google.protobuf import descriptor_pool
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import Message

from pvscope.client import Client
from pvscope.contracts.events import Envelope
from pvscope.errors import SettingsError
from pvscope.settings import PREFIX, Settings
from pvscope.storage.object_store import ObjectStore

Peer = Literal["ingest", "ir-hotspot", "power-estimator"]


class Peers:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clients: dict[str, Client] = {}
        self._lock = threading.Lock()
        self.own_address: str | None = None
        """Set where this process has every service. It takes no TLS."""
        self.own_token = ""

    def client(self, peer: Peer) -> Client:
        setting = f"{peer.replace('-', '_')}_address"
        address = self.own_address or getattr(self._settings, setting)
        if address is None:
            raise SettingsError(
                f"This needs {peer}, and the reporter does not know where it is. "
                f"Set {PREFIX}{setting.upper()} to its host:port."
            )
        with self._lock:
            if address not in self._clients:
                self._clients[address] = (
                    Client(address, token=self.own_token, tls_ca="") if self.own_address else Client(address)
                )
            return self._clients[address]

    def close(self) -> None:
        for client in self._clients.values():
            client.close()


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

BackgroundTask = Callable[[threading.Event], None]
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
    background: BackgroundTask | None = None
    close: Callable[[], None] = lambda: None


Build = Callable[[ServiceContext], Service]
