"""The HTTP server of a process: /metrics and the services' routes, behind access and browser checks."""

import socket
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from urllib.parse import urlencode, urlsplit

import uvicorn
from fastapi import APIRouter, FastAPI, Response
from fastapi.routing import iter_route_contexts
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvscope.access.gate import Gate, is_loopback
from pvscope.access.limits import ConcurrencyLimiter
from pvscope.access.rights import NOBODY, PUBLIC, Caller, Requirement, acting_as, requirement_for
from pvscope.access.tls import Certificate
from pvscope.contracts.rpc import http_status_of
from pvscope.errors import (
    ForbiddenError,
    LimitError,
    NotFoundError,
    PvscopeError,
    SettingsError,
    UnauthenticatedError,
)
from pvscope.settings import Settings

LOGIN_PATH = "/login"
LOGIN_COOKIE = "pvscope_login"
REFUSAL_SCOPE_KEY = "pvscope.refusal"
"""Holds the error in the ASGI scope of a refused request, which is rerouted to the login page to show it."""

_GRACE_SECONDS = 3
_MAX_PUBLIC_BODY_BYTES = 10_000
_MAX_BODY_BYTES = 10 * 10**6
# These routes enforce their own limits on the size of the body.
_UPLOAD_ROUTES = ("POST /api/v1/telemetry", "POST /upload", "POST /upload/plan", "POST /upload/group")
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_ERROR_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}
# Defaults for every response. A route that needs another policy sets its own.
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


class HttpServer:
    def __init__(self, routers: Sequence[APIRouter], host: str, port: int, gate: Gate) -> None:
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
    """Build the ASGI application. Without a gate, it uses the access settings of the environment."""
    # FastAPI's documentation pages are turned off because they load scripts from another host.
    app = FastAPI(title="pvscope", docs_url=None, redoc_url=None, openapi_url=None)
    app.add_api_route("/metrics", _metrics)
    app.add_exception_handler(PvscopeError, error_response)
    for router in routers:
        app.include_router(router)
    app.state.gate = gate or Gate(Settings())
    app.add_middleware(_AccessMiddleware, gate=app.state.gate, routes=app.routes)
    app.add_middleware(_BrowserMiddleware)
    return app


def client_address(request: Request) -> str:
    return request.client.host if request.client else ""


def content_length(request: Request) -> int | None:
    length = request.headers.get("content-length", "")
    return int(length) if length.isdecimal() else None


def error_response(request: Request, error: Exception) -> Response:
    status = http_status_of(error)
    return JSONResponse({"error": str(error)}, status, _ERROR_HEADERS.get(status))


class _AccessMiddleware:
    """Authenticates, authorises and rate-limits each request before its body is read."""

    def __init__(self, app: ASGIApp, gate: Gate, routes: Sequence[BaseRoute]) -> None:
        self._app, self._gate = app, gate
        self._routes = [route for route in iter_route_contexts(routes) if route.methods]
        self._has_login = any(route.path == LOGIN_PATH for route in self._routes)
        self._concurrency = ConcurrencyLimiter(gate.settings.max_calls)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request, who, app = Request(scope), NOBODY, self._app
        with ExitStack() as call:
            try:
                self._check_host(request)
                name = self._route_name(scope)
                requirement = requirement_for(name) if name else Requirement()
                who = self._identify(request, requirement)
                self._gate.count_call(who)
                requirement.check(who)
                if not name:
                    raise NotFoundError("Nothing answers this method at this address. Check both.")
                # Public routes take no call slot, or anonymous callers could use up all the slots.
                if requirement.needs_token:
                    call.enter_context(self._concurrency.slot_for(who.name))
                if name not in _UPLOAD_ROUTES:
                    receive = _limit_body(
                        request, receive, _MAX_PUBLIC_BODY_BYTES if requirement is PUBLIC else _MAX_BODY_BYTES
                    )
            except PvscopeError as refusal:
                app, scope = self._refusal_app(request, refusal, who)
            with acting_as(who):
                return await app(scope, receive, send)

    def _check_host(self, request: Request) -> None:
        """Prevent DNS rebinding: any website could point its name at 127.0.0.1 and read the answers."""
        if self._gate.asks_for_tokens or self._gate.settings.allow_unauthenticated:
            return
        host = request.headers.get("host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (is_loopback(name) or name.endswith(".localhost")):
            raise ForbiddenError(
                "Without tokens, pvscope answers only as localhost or 127.0.0.1. Use that name, "
                "set PVSCOPE_TOKENS_FILE, or set PVSCOPE_ALLOW_UNAUTHENTICATED=true."
            )

    def _route_name(self, scope: Scope) -> str:
        """Return the route that the router will choose, as in "GET /files/{capture_id}", or "" if none."""
        for route in self._routes:
            if scope["method"] in (route.methods or ()) and route.path_regex.match(scope["path"]):
                return f"{scope['method']} {route.path}"
        return ""

    def _identify(self, request: Request, requirement: Requirement) -> Caller:
        """Return the caller, from a bearer token or a login cookie. A public route also accepts NOBODY."""
        if not requirement.needs_token:
            with suppress(PvscopeError):
                return self._identify(request, Requirement())
            return NOBODY
        authorization, cookie = request.headers.get("authorization", ""), request.cookies.get(LOGIN_COOKIE)
        if self._gate.asks_for_tokens and cookie and not authorization.lower().startswith("bearer "):
            return self._gate.logged_in_by(cookie)
        return self._gate.authenticate(authorization, client_address(request))

    def _refusal_app(self, request: Request, refusal: PvscopeError, who: Caller) -> tuple[ASGIApp, Scope]:
        """Choose how to answer a refused request: with a page for a browser, and JSON for a program."""
        scope = request.scope
        if self._has_login and "text/html" in request.headers.get("accept", ""):
            if isinstance(refusal, UnauthenticatedError):
                query = scope["query_string"].decode("latin-1")
                back = scope["path"] + (f"?{query}" if query else "") if request.method == "GET" else "/"
                return RedirectResponse(f"{LOGIN_PATH}?{urlencode({'next': back})}", 303), scope
            if who is not NOBODY:
                return self._app, {**scope, "method": "GET", "path": LOGIN_PATH, REFUSAL_SCOPE_KEY: refusal}
        return error_response(request, refusal), scope


class _BrowserMiddleware:
    """Adds security headers, and blocks cross-site request forgery (CSRF) by other pages in a browser."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        is_unsafe = scope["type"] == "http" and scope["method"] not in _SAFE_METHODS
        if is_unsafe and _is_cross_site(Headers(scope=scope)):
            app = JSONResponse(
                {"error": "Another site's page sent this. Use the console, or a program."}, 403
            )
        await app(scope, receive, send_with_headers)


def _metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _limit_body(request: Request, receive: Receive, max_bytes: int) -> Receive:
    """Wrap `receive` so that it raises LimitError once the body is larger than `max_bytes`."""
    count = 0

    def check(size: int) -> None:
        if size > max_bytes:
            raise LimitError(f"The request is past the limit of {max_bytes:,} bytes. Shorten it.")

    async def counting_receive() -> Message:
        nonlocal count
        message = await receive()
        count += len(message.get("body", b""))
        check(count)
        return message

    check(content_length(request) or 0)
    return counting_receive


def _is_cross_site(headers: Headers) -> bool:
    """Browsers send one of these two headers with every unsafe request. Other programs send neither."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
