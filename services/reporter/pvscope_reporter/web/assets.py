"""The console's style sheets and scripts."""

from pathlib import Path

from fastapi import APIRouter, Response

from pvscope.errors import NotFoundError
from pvscope_reporter.app.context import AppContext

_FOLDER = Path(__file__).parent / "static"
# Stated here, since Windows takes them from its registry, where they are often wrong.
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def routes(app: AppContext) -> APIRouter:
    router = APIRouter()
    files = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES}

    @router.get("/static/{name}")
    def asset(name: str) -> Response:
        if name not in files:
            raise NotFoundError("There is no such file. Load the page again.")
        headers = {"Cache-Control": "max-age=300"}
        return Response(
            files[name].read_bytes(), media_type=_MEDIA_TYPES[files[name].suffix], headers=headers
        )

    return router
