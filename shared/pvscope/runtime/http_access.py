"""Lets an HTTP request in, or refuses it before its body is read."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from urllib.parse import urlencode

from fastapi.routing import iter_route_contexts
from starlette.requests import Request
from starlette.responses import RedirectResponse
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvscope.access import NOBODY, Caller, acting_as
from pvscope.access.limits import CallsAtOnce
from pvscope.access.rights import NOTHING, Need, need_of
from pvscope.errors import ForbiddenError, LimitError, NotFoundError, PvscopeError, UnauthenticatedError
from pvscope.runtime.gate import Gate, is_loopback
from pvscope.runtime.http_errors import explained

LOGIN_PATH = "/login"
LOGIN_COOKIE = "pvscope_login"
REFUSAL = "pvscope.refusal"
"""In the scope of a request that the login page is to answer in place of the page that it asked for."""

_LOGIN_BYTES = 10_000
_BODY_BYTES = 10 * 10**6
# These count their bodies against limits of their own.
_TAKE_FILES = ("POST /api/v1/telemetry", "POST /upload", "POST /upload/plan", "POST /upload/group")


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


class AccessGuard:
    def __init__(self, app: ASGIApp, gate: Gate, routes: Sequence[BaseRoute]) -> None:
        self._app, self._gate = app, gate
        self._routes = [route for route in iter_route_contexts(routes) if route.methods]
        self._has_login = any(route.path == LOGIN_PATH for route in self._routes)
        self._calls = CallsAtOnce(gate.settings.max_calls)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        request, who, app = Request(scope), NOBODY, self._app
        with ExitStack() as call:
            try:
                self._check_host(request)
                name = self._route_of(scope)
                need = need_of(name) if name else Need()
                who = self._caller_of(request, need)
                self._gate.count_call(who)
                need.check(who)
                if not name:
                    raise NotFoundError("Nothing answers this method at this address. Check both.")
                # Strangers take no place, or they could take them all.
                if need.token:
                    call.enter_context(self._calls.one_of(who.name))
                if name not in _TAKE_FILES:
                    receive = _limited(request, receive, _LOGIN_BYTES if need is NOTHING else _BODY_BYTES)
            except PvscopeError as refusal:
                app, scope = self._refusing(request, refusal, who)
            with acting_as(who):
                return await app(scope, receive, send)

    def _check_host(self, request: Request) -> None:
        """A page of any site can point its own name at 127.0.0.1, and then read what answers there."""
        if self._gate.asks_for_tokens or self._gate.settings.allow_unauthenticated:
            return
        host = request.headers.get("host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if not (is_loopback(name) or name.endswith(".localhost")):
            raise ForbiddenError(
                "Without tokens, pvscope answers only as localhost or 127.0.0.1. Use that name, "
                "set PVSCOPE_TOKENS_FILE, or set PVSCOPE_ALLOW_UNAUTHENTICATED=true."
            )

    def _route_of(self, scope: Scope) -> str:
        """The first that fits, as the router will choose it."""
        for route in self._routes:
            if scope["method"] in (route.methods or ()) and route.path_regex.match(scope["path"]):
                return f"{scope['method']} {route.path}"
        return ""

    def _caller_of(self, request: Request, need: Need) -> Caller:
        if not need.token:
            with suppress(PvscopeError):
                return self._caller_of(request, Need())
            return NOBODY
        authorization, cookie = request.headers.get("authorization", ""), request.cookies.get(LOGIN_COOKIE)
        if self._gate.asks_for_tokens and cookie and not authorization.lower().startswith("bearer "):
            return self._gate.logged_in_by(cookie)
        return self._gate.bearer_of(authorization, address_of(request))

    def _refusing(self, request: Request, refusal: PvscopeError, who: Caller) -> tuple[ASGIApp, Scope]:
        """A person gets a page, and a program JSON."""
        scope = request.scope
        if self._has_login and "text/html" in request.headers.get("accept", ""):
            if isinstance(refusal, UnauthenticatedError):
                query = scope["query_string"].decode("latin-1")
                back = scope["path"] + (f"?{query}" if query else "") if request.method == "GET" else "/"
                return RedirectResponse(f"{LOGIN_PATH}?{urlencode({'next': back})}", 303), scope
            if who is not NOBODY:
                return self._app, {**scope, "method": "GET", "path": LOGIN_PATH, REFUSAL: refusal}
        return explained(request, refusal), scope


def _limited(request: Request, receive: Receive, most_bytes: int) -> Receive:
    count = 0

    def check(size: int) -> None:
        if size > most_bytes:
            raise LimitError(f"The request is past the limit of {most_bytes:,} bytes. Shorten it.")

    async def counted() -> Message:
        nonlocal count
        message = await receive()
        count += len(message.get("body", b""))
        check(count)
        return message

    check(announced_bytes(request) or 0)
    return counted


def announced_bytes(request: Request) -> int | None:
    length = request.headers.get("content-length", "")
    return int(length) if length.isdecimal() else None
