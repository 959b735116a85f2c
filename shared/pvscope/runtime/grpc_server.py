"""The gRPC server of a process: its services, health and reflection."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import grpc
from grpc_health.v1.health import SERVICE_NAME as HEALTH_SERVICE
from grpc_reflection.v1alpha import reflection

from pvscope.access.tls import Certificate
from pvscope.contracts.rpc import MESSAGE_SIZE_OPTIONS, host_and_port
from pvscope.errors import SettingsError
from pvscope.runtime.gate import Gate
from pvscope.runtime.grpc_guard import Guard
from pvscope.runtime.health import Health
from pvscope.runtime.service import Rpc
from pvscope.settings import Settings

_THREADS_TO_REFUSE = 8
_GRACE_SECONDS = 5
_LOOPBACK_WITHIN = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_OPTIONS = [
    *MESSAGE_SIZE_OPTIONS,
    # With port reuse a second server would start in silence, and take half of the calls.
    ("grpc.so_reuseport", 0),
    # Room for the sites of a caller that is passed on.
    ("grpc.max_metadata_size", 2**16),
    # A sender that has vanished would otherwise keep its stream, and its place, for hours.
    ("grpc.keepalive_time_ms", 120_000),
    ("grpc.keepalive_timeout_ms", 120_000),
]


class GrpcServer:
    """Reports NOT_SERVING, and answers UNAVAILABLE, until `open` is called."""

    def __init__(
        self,
        rpcs: Sequence[Rpc],
        host: str,
        port: int,
        gate: Gate | None = None,
        health: Health | None = None,
        *,
        calls_itself: bool = False,
    ) -> None:
        gate = gate or Gate(Settings(host=host))
        self._ready = threading.Event()
        self._names = [rpc.contract.full_name for rpc in rpcs]
        self._server = grpc.server(
            ThreadPoolExecutor(gate.settings.max_calls + _THREADS_TO_REFUSE, thread_name_prefix="grpc"),
            interceptors=[Guard(gate, self._ready)],
            options=_OPTIONS,
        )
        for rpc in rpcs:
            rpc.add_to_server(rpc.servicer, self._server)
        self._health = health or Health()
        self._health.report(self._names, ready=False)
        self._health.add_to(self._server)
        reflection.enable_server_reflection(
            [*self._names, HEALTH_SERVICE, reflection.SERVICE_NAME], self._server
        )
        certificate = Certificate.of(gate.settings)
        self.port = self._listen(host, port, certificate)
        self.address = host_and_port(_LOOPBACK_WITHIN.get(host, host), self.port)
        """Where this process reaches its own server."""
        if certificate and calls_itself:
            # The certificate is seldom for loopback, and its authority unknown. Tokens hold here too.
            self.address = host_and_port("127.0.0.1", self._listen("127.0.0.1", 0, None))
        self._server.start()

    def open(self) -> None:
        self._ready.set()
        self._health.report(self._names, ready=True)

    def stop(self) -> None:
        self._health.report(self._names, ready=False)
        self._server.stop(_GRACE_SECONDS).wait()

    def _listen(self, host: str, port: int, certificate: Certificate | None) -> int:
        try:
            if certificate:
                return self._server.add_secure_port(host_and_port(host, port), certificate.for_grpc())
            return self._server.add_insecure_port(host_and_port(host, port))
        except RuntimeError:
            raise SettingsError(
                f"gRPC cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with --grpc-port or PVSCOPE_GRPC_PORT."
            ) from None
