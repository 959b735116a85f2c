"""gRPC health: "" and each service's name for readiness, and "liveness"."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckResponse

from pvscope.contracts.rpc import host_and_port
from pvscope.errors import SettingsError

_OPTIONS = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", 4096)]


class Health:
    def __init__(self) -> None:
        self._servicer = health.HealthServicer()
        self._servicer.set("liveness", HealthCheckResponse.SERVING)
        self.report(ready=False)

    def report(self, names: Iterable[str] = (), *, ready: bool) -> None:
        for name in ("", *names):
            self._servicer.set(
                name, HealthCheckResponse.SERVING if ready else HealthCheckResponse.NOT_SERVING
            )

    def add_to(self, server: grpc.Server) -> None:
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)

    @contextmanager
    def on_own_port(self, host: str, port: int) -> Iterator[None]:
        """In plain text, since Kubernetes' probes know no TLS."""
        server = grpc.server(ThreadPoolExecutor(4, thread_name_prefix="probes"), options=_OPTIONS)
        self.add_to(server)
        try:
            server.add_insecure_port(host_and_port(host, port))
        except RuntimeError:
            raise SettingsError(
                f"Health cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with PVSCOPE_HEALTH_PORT."
            ) from None
        server.start()
        try:
            yield
        finally:
            server.stop(None).wait()
