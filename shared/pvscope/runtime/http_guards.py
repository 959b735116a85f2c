"""What every HTTP answer is held to, whichever service gives it."""

from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# A route that needs another policy sets its own.
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_HARMLESS_METHODS = ("GET", "HEAD", "OPTIONS")


class BrowserGuard:
    """Any page that a user has open could otherwise change a pvscope that their browser can reach."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        is_change = scope["type"] == "http" and scope["method"] not in _HARMLESS_METHODS
        if is_change and _is_cross_site(Headers(scope=scope)):
            app = JSONResponse(
                {"error": "Another site's page sent this. Use the console, or a program."}, 403
            )
        await app(scope, receive, send_with_headers)


def _is_cross_site(headers: Headers) -> bool:
    """Browsers send one of these two headers with every change, and programs neither."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
