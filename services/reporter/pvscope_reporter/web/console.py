"""The console's router, with the routes that belong to no inspection: static files, login and logout."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import RedirectResponse

from pvscope.access.gate import Gate
from pvscope.access.rights import READ, Caller
from pvscope.contracts.rpc import http_status_of
from pvscope.errors import NotFoundError, PvscopeError
from pvscope.runtime.http_server import LOGIN_COOKIE, LOGIN_PATH, REFUSAL_SCOPE_KEY, client_address
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.charts import STYLE_SHEET
from pvscope_reporter.web import files, findings, overview, reports, telemetry, upload
from pvscope_reporter.web.pages import PageScope, local_address, page_router, render

_STATIC_FOLDER = Path(__file__).parent / "static"
# Not left to `mimetypes`, since on Windows it reads the registry, where the types are often wrong.
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def console_routes(app: AppContext) -> APIRouter:
    """Return the routes of every page. The pages get their data from the same calls that the APIs offer."""
    router = APIRouter()
    router.include_router(_static_routes())
    router.include_router(_login_routes())
    for routes in (
        overview.overview_routes,
        overview.map_routes,
        overview.model_routes,
        findings.list_routes,
        findings.module_routes,
        files.file_routes,
        files.workbench_routes,
        files.stereo_routes,
        telemetry.telemetry_routes,
        upload.upload_routes,
        reports.export_routes,
    ):
        router.include_router(routes(app))
    return router


def _static_routes() -> APIRouter:
    router = APIRouter()
    paths = {
        path.name: path for path in (*_STATIC_FOLDER.iterdir(), STYLE_SHEET) if path.suffix in _MEDIA_TYPES
    }

    @router.get("/static/{name}")
    def static_file(name: str) -> Response:
        if name not in paths:
            raise NotFoundError("There is no such file. Load the page again.")
        headers = {"Cache-Control": "max-age=300"}
        return Response(
            paths[name].read_bytes(), media_type=_MEDIA_TYPES[paths[name].suffix], headers=headers
        )

    return router


def _login_routes() -> APIRouter:
    """Exchange a token for a cookie, which the HTTP server then checks with every request."""
    router, no_view = page_router(), PageScope(Scope())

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
        except PvscopeError as error:
            return render(request, "login.html", no_view, http_status_of(error), back=back, error=str(error))
        response = RedirectResponse(_url_after_login(back, gate.logged_in_by(cookie)), 303)
        # Behind a proxy that terminates TLS, only the Origin header shows that the browser uses HTTPS.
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


def _url_after_login(back: str, caller: Caller) -> str:
    return (local_address(back) or "/") if caller.has(READ) else "/upload"
