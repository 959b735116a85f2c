"""The life cycle of a server process: build the services, listen, prepare, work and stop cleanly."""

import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Protocol

import structlog

from pvscope.access.gate import Gate
from pvscope.contracts.events import Envelope
from pvscope.errors import OutageError, PvscopeError, SettingsError
from pvscope.observability.tracing import start_tracing
from pvscope.runtime.backoff import StoppingError, retry_on_outage
from pvscope.runtime.embedded import EmbeddedRuntime
from pvscope.runtime.grpc_server import GrpcServer, Health
from pvscope.runtime.http_server import HttpServer
from pvscope.runtime.service import Build, Service, ServiceContext
from pvscope.settings import Settings, misspelt_variables
from pvscope.storage.folder import FolderStore
from pvscope.storage.paths import OBJECTS_FOLDER

log = structlog.get_logger(__name__)

OnReady = Callable[[int, int], None]
"""Called with the gRPC port and the HTTP port once the process is ready."""


class Runtime(Protocol):
    def publish(self, envelope: Envelope) -> None: ...

    def start(self, services: Sequence[Service], stopping: threading.Event) -> None:
        """Start delivering events. No new event is taken up once `stopping` is set."""

    def stop(self) -> None:
        """Return once the events that are being handled are done."""


def run_embedded(builds: Sequence[Build], settings: Settings, data_folder: Path, on_ready: OnReady) -> None:
    """Run the services in this process, with their data in a folder, until a signal stops it."""
    store = FolderStore(data_folder / OBJECTS_FOLDER)
    try:
        store.prepare()
    except OutageError as error:
        raise SettingsError(f"{error} Or give --data another folder.") from None
    runtime = EmbeddedRuntime(store, settings.workers)
    _run(builds, ServiceContext(settings, store, runtime.publish, data_folder), runtime, on_ready)


def run_on_kafka(build: Build, settings: Settings) -> None:
    """Run one service against Kafka and S3, until a signal stops it."""
    # Imported here, so that the embedded runtime never loads the Kafka and S3 clients.
    from pvscope.runtime.kafka import KafkaRuntime
    from pvscope.storage.s3 import S3Store

    store = S3Store(settings)
    runtime = KafkaRuntime(settings, store)
    _run([build], ServiceContext(settings, store, runtime.publish), runtime, lambda *ports: None)


def _run(builds: Sequence[Build], context: ServiceContext, runtime: Runtime, on_ready: OnReady) -> None:
    settings = context.settings
    gate, health = Gate(settings), Health()
    gate.warn_if_insecure()
    stopping, signalled = threading.Event(), threading.Event()

    def on_signal(*_: object) -> None:
        signalled.set()
        # Signal handlers run in the main thread, which may be holding the lock inside `stopping`.
        threading.Thread(target=stopping.set).start()

    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop_signal, on_signal)
    for variable, setting in misspelt_variables().items():
        log.warning("unknown setting", variable=variable, did_you_mean=setting)

    # At shutdown the callbacks run in the reverse of this order.
    with ExitStack() as running, suppress(StoppingError):
        if settings.health_port:
            running.enter_context(health.on_own_port(settings.host, settings.health_port))
        services = [build(context) for build in builds]
        running.callback(start_tracing(services[0].name if len(services) == 1 else "pvscope"))
        for service in services:
            running.callback(service.close)
        routers = [service.routes() for service in services if service.routes]
        http = HttpServer(routers, settings.host, settings.http_port, gate)
        running.callback(http.stop)
        running.callback(runtime.stop)
        rpcs = [rpc for service in services for rpc in (service.rpc, *service.more_rpcs)]
        is_embedded = context.data_folder is not None
        server = GrpcServer(rpcs, settings.host, settings.grpc_port, gate, health, calls_itself=is_embedded)
        running.callback(server.stop)
        running.callback(context.peers.close)
        if is_embedded:
            context.peers.own_address, context.peers.own_token = server.address, gate.own_token
        running.callback(stopping.set)

        for prepare in (context.store.prepare, *(service.prepare for service in services)):
            retry_on_outage(prepare, stopping)
        runtime.start(services, stopping)
        server.open()
        for service in services:
            if service.background:
                threading.Thread(target=service.background, args=(stopping,), daemon=True).start()
        log.info(
            "ready", services=[each.name for each in services], grpc_port=server.port, http_port=http.port
        )
        on_ready(server.port, http.port)
        # On Windows a signal cannot interrupt a wait that has no timeout.
        while not stopping.wait(0.5):
            pass
    if not signalled.is_set():
        raise PvscopeError("The service stopped on a failure. Its log has the cause; start it again.")
    log.info("stopped")
