"""The HTTP server of a process: /metrics, and the routes of its services."""

import socket
import threading
from collections.abc import Sequence

import uvicorn
from fastapi import APIRouter, FastAPI, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvscope.access.gate import Gate
from pvscope.access.tls import Certificate
from pvscope.errors import PvscopeError, SettingsError
from pvscope.runtime.http_middleware import AccessGuard, BrowserGuard, error_response
from pvscope.settings import Settings

_GRACE_SECONDS = 3


class HttpServer:
    def __init__(self, routers: Sequence[APIRouter], host: str, port: int, gate: Gate | None = None) -> None:
        gate = gate or Gate(Settings(host=host))
        certificate = Certificate.of(gate.settings)
        try:
            listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError:
            raise SettingsError(
                f"HTTP cannot listen on {host}:{port}. Stop what uses that port, "
                "or choose another with --http-port or PVSCOPE_HTTP_PORT."
            ) from None
        self.port: int = listener.getsockname()[1]
        self._server = uvicorn.Server(
            uvicorn.Config(
                create_app(routers, gate),
                ssl_certfile=certificate.chain if certificate else None,
                ssl_keyfile=certificate.key if certificate else None,
                ws="none",
                log_config=None,
                log_level="warning",
                access_log=False,
                timeout_graceful_shutdown=_GRACE_SECONDS,
            )
        )
        self._thread = threading.Thread(target=self._server.run, args=([listener],), name="http", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()


def create_app(routers: Sequence[APIRouter], gate: Gate | None = None) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from another host.
    app = FastAPI(title="pvscope", docs_url=None, redoc_url=None, openapi_url=None)
    app.add_api_route("/metrics", _metrics)
    app.add_exception_handler(PvscopeError, error_response)
    for router in routers:
        app.include_router(router)
    app.state.gate = gate or Gate(Settings())
    app.add_middleware(AccessGuard, gate=app.state.gate, routes=app.routes)
    app.add_middleware(BrowserGuard)
    return app


def _metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
