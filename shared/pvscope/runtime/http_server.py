"""The HTTP server of a process: /metrics, and the routes of its services."""

import socket
import threading
from collections.abc import Sequence

import uvicorn
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from pvscope.errors import (
    ForbiddenError,
    InputError,
    LimitError,
    NotFoundError,
    OutageError,
    PvscopeError,
    SettingsError,
)
from pvscope.runtime.http_guards import BrowserGuard

_STATUS_CODES: dict[type[PvscopeError], int] = {
    LimitError: 413,
    InputError: 400,
    ForbiddenError: 403,
    NotFoundError: 404,
    OutageError: 503,
}
_GRACE_SECONDS = 3


class HttpServer:
    def __init__(self, routers: Sequence[APIRouter], host: str, port: int) -> None:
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
                application(routers),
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


def application(routers: Sequence[APIRouter]) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from another host.
    application = FastAPI(title="pvscope", docs_url=None, redoc_url=None, openapi_url=None)
    application.add_api_route("/metrics", _metrics)
    application.add_exception_handler(PvscopeError, _explain)
    application.add_middleware(BrowserGuard)
    for router in routers:
        application.include_router(router)
    return application


def _metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def http_status_of(error: Exception) -> int:
    return next((code for error_type, code in _STATUS_CODES.items() if isinstance(error, error_type)), 500)


def _explain(request: Request, error: Exception) -> Response:
    return JSONResponse({"error": str(error)}, status_code=http_status_of(error))
