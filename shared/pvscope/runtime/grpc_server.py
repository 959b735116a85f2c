"""The gRPC server of a process: its services, health and reflection."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc
import structlog
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from pvscope import metrics, tracing
from pvscope.errors import OutageError, PvscopeError, SettingsError, describe
from pvscope.rpc import MESSAGE_SIZE_OPTIONS, check_deadline, status_of
from pvscope.service import Rpc

_THREADS = 16
_GRACE_SECONDS = 5
_LOOPBACK_WITHIN = {"0.0.0.0": "127.0.0.1", "::": "::1"}

log = structlog.get_logger(__name__)


class GrpcServer:
    """Reports NOT_SERVING, and answers UNAVAILABLE, until `open` is called."""

    def __init__(self, rpcs: Sequence[Rpc], host: str, port: int) -> None:
        self._ready = threading.Event()
        self._names = [rpc.contract.full_name for rpc in rpcs]
        self._server = grpc.server(
            ThreadPoolExecutor(_THREADS, thread_name_prefix="grpc"),
            interceptors=[_Guard(self._ready)],
            # With port reuse a second server would start in silence, and take half of the calls.
            options=[*MESSAGE_SIZE_OPTIONS, ("grpc.so_reuseport", 0)],
        )
        for rpc in rpcs:
            rpc.add_to_server(rpc.servicer, self._server)
        self._health = health.HealthServicer()
        self._report_health(health_pb2.HealthCheckResponse.NOT_SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection(
            [*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME], self._server
        )
        try:
            self.port = self._server.add_insecure_port(_address(host, port))
        except RuntimeError:
            raise SettingsError(
                f"gRPC cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with --grpc-port or PVSCOPE_GRPC_PORT."
            ) from None
        self.address = _address(_LOOPBACK_WITHIN.get(host, host), self.port)
        """Where this process reaches its own server."""
        self._server.start()

    def open(self) -> None:
        self._ready.set()
        self._report_health(health_pb2.HealthCheckResponse.SERVING)

    def stop(self) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(_GRACE_SECONDS).wait()

    def _report_health(self, status: Any) -> None:
        for name in ("", *self._names):
            self._health.set(name, status)


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class _Guard(grpc.ServerInterceptor):
    """Times each of pvscope's calls, and turns its exceptions into status codes."""

    def __init__(self, ready: threading.Event) -> None:
        self._ready = ready

    def intercept_service(self, continuation: Callable[[Any], Any], handler_call_details: Any) -> Any:
        handler, method = continuation(handler_call_details), handler_call_details.method
        if handler is None or not method.startswith("/pvscope."):
            return handler
        shape = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, shape)
        parent = dict(handler_call_details.invocation_metadata).get(tracing.HEADER, "")

        def answer(request: Any, context: grpc.ServicerContext) -> Any:
            with tracing.span(method, parent), self._guarded(method, context):
                return behaviour(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with tracing.span(method, parent), self._guarded(method, context):
                yield from behaviour(request, context)

        return getattr(grpc, f"{shape}_rpc_method_handler")(
            stream if handler.response_streaming else answer,
            request_deserializer=handler.request_deserializer,
            response_serializer=handler.response_serializer,
        )

    @contextmanager
    def _guarded(self, method: str, context: grpc.ServicerContext) -> Iterator[None]:
        code = grpc.StatusCode.OK
        try:
            with metrics.RPC_SECONDS.labels(method).time():
                if not self._ready.is_set():
                    raise OutageError("The service is starting, or waits for a server. Try again shortly.")
                check_deadline(context)
                yield
        except grpc.RpcError:
            code = grpc.StatusCode.CANCELLED
            raise
        except Exception as error:
            code = status_of(error)
            if not isinstance(error, PvscopeError):
                log.exception("call failed", method=method)
            context.abort(code, describe(error))
        finally:
            metrics.RPCS.labels(method, code.name).inc()
