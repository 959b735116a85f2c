"""The interface between a service and the runtimes: what a service is given, and what it provides."""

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

if TYPE_CHECKING:
    from fastapi import APIRouter

Handler = Callable[[Any], Sequence[Message]]
"""Takes an event and returns new events. It may see an event twice, and be called from several threads.
If it raises OutageError, the event is retried later. Any other exception makes the event a dead letter."""

Feed = Callable[[Sequence[bytes]], Sequence[Message]]
"""Like a Handler, but takes a batch of raw messages that other systems wrote to a Kafka topic."""

Publish = Callable[[Envelope], None]
"""Publishes an event. Returns once the event would survive a crash, or raises OutageError."""

BackgroundTask = Callable[[threading.Event], None]
"""Runs in its own thread for the life of a server, and must return once its argument is set."""

Build = Callable[["ServiceContext"], "Service"]
Peer = Literal["ingest", "ir-hotspot", "power-estimator"]


@dataclass(frozen=True)
class Rpc:
    """A gRPC servicer, with what a server needs in order to register it."""

    contract: ServiceDescriptor
    add_to_server: Callable[[Any, grpc.Server], None]
    servicer: object

    @classmethod
    def of(cls, servicer: object) -> Self:
        """Look up the servicer's descriptor and registration function from its generated base class."""
        (base,) = type(servicer).__bases__
        contract = descriptor_pool.Default().FindServiceByName(
            f"pvscope.v1.{base.__name__.removesuffix('Servicer')}"
        )
        return cls(contract, getattr(getmodule(base), f"add_{base.__name__}_to_server"), servicer)


@dataclass(frozen=True)
class Service:
    """What each `service.build(context)` returns. Building one must not contact any server."""

    name: str
    rpc: Rpc
    more_rpcs: Sequence[Rpc] = ()
    handlers: Mapping[type[Message], Handler] = field(default_factory=dict)
    feeds: Mapping[str, Feed] = field(default_factory=dict)
    """Keyed by topic. Only the Kafka runtime reads feeds."""
    prepare: Callable[[], None] = lambda: None
    """Runs before the first event or call, and again after each OutageError that it raises."""
    routes: "Callable[[], APIRouter] | None" = None
    """Builds the HTTP routes. It is called only in a process that has an HTTP server."""
    background: BackgroundTask | None = None
    close: Callable[[], None] = lambda: None


class Peers:
    """Clients for the services that the reporter calls. Each call has only the current caller's rights."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._clients: dict[str, Client] = {}
        self._lock = threading.Lock()
        self.own_address: str | None = None
        """This process's own gRPC address (without TLS), if it runs every service itself."""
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
