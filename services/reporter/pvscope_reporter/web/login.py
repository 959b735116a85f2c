"""Logging in with a token, and out. The cookie is checked centrally, with every request."""

from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from pvscope.access.gate import Gate
from pvscope.access.rights import READ, Caller
from pvscope.contracts.rpc import http_status_of
from pvscope.errors import PvscopeError
from pvscope.runtime.http_server import LOGIN_COOKIE, LOGIN_PATH, REFUSAL_SCOPE_KEY, client_address
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.web.pages import InView, local, page_router, render


def routes(app: AppContext) -> APIRouter:
    router, no_view = page_router(), InView(Scope())

    @router.get(LOGIN_PATH)
    def page(request: Request, back: Annotated[str, Query(alias="next")] = "/") -> Response:
        if refusal := request.scope.get(REFUSAL_SCOPE_KEY):
            raise refusal
        if not request.app.state.gate.asks_for_tokens:
            return RedirectResponse("/", 303)
        return render(request, "login.html", no_view, back=back, error="")

    @router.post(LOGIN_PATH)
    def log_in(
        request: Request, token: Annotated[str, Form()] = "", back: Annotated[str, Form(alias="next")] = "/"
    ) -> Response:
        gate: Gate = request.app.state.gate
        try:
            cookie = gate.log_in(token.strip(), client_address(request))
        except PvscopeError as fault:
            return render(request, "login.html", no_view, http_status_of(fault), back=back, error=str(fault))
        response = RedirectResponse(_landing(back, gate.logged_in_by(cookie)), 303)
        # The second is so behind a proxy that ends TLS.
        is_secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        seconds = int(3600 * gate.settings.login_hours)
        response.set_cookie(LOGIN_COOKIE, cookie, seconds, secure=is_secure, httponly=True, samesite="lax")
        return response

    @router.post("/logout")
    def log_out() -> Response:
        response = RedirectResponse(LOGIN_PATH, 303)
        response.delete_cookie(LOGIN_COOKIE, httponly=True)
        return response

    return router


def _landing(back: str, who: Caller) -> str:
    if not who.has(READ):
        return "/upload"
    return local(back) or "/"
