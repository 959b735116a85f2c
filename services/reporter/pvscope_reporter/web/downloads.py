"""The report's files over HTTP. `?site=` and `?inspection=` narrow them."""

import re
from collections.abc import Callable
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from pvscope.contracts.names import DEFAULT_NAME, checked_site
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.api.reporter import export_file
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.exports.data_files import telemetry_csv
from pvscope_reporter.exports.files import CSV, FORMATS, as_text, spooled
from pvscope_reporter.storage.stereo import MPO_FOLDER
from pvscope_reporter.storage.telemetry import parse_day_range

# These two open in the browser. The others are saved, and are under their names in /api/v1/.
_SHOWN_AT = {"report.html": "/report.html", "report.json": "/api/v1/report"}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
_LONGEST_NAME_PART = 40


def report_routes(app: AppContext) -> APIRouter:
    router = APIRouter()

    def endpoint(name: str) -> Callable[..., StreamingResponse]:
        def answer(site: str = "", inspection: str = "") -> StreamingResponse:
            size, chunks = export_file(app, Scope(site=site, inspection=inspection), name)
            headers = _headers(size)
            if name not in _SHOWN_AT:
                headers["Content-Disposition"] = _attachment(name, site, inspection)
            return StreamingResponse(chunks, media_type=FORMATS[name].media_type, headers=headers)

        return answer

    for name in FORMATS:
        router.add_api_route(_SHOWN_AT.get(name, f"/api/v1/{name}"), endpoint(name))

    @router.get("/api/v1/telemetry.csv")
    def telemetry(site: str = "", first_day: str = "", last_day: str = "") -> StreamingResponse:
        chosen = checked_site(site), *parse_day_range(first_day, last_day)
        write = as_text(lambda results: telemetry_csv(results.telemetry.days(*chosen)))
        size, chunks = spooled(write, app.database, app.store, Scope())
        return StreamingResponse(chunks, media_type=CSV, headers=_headers(size))

    @router.get(f"/api/v1/{MPO_FOLDER}/{{file_name}}")
    def mpo(file_name: str) -> Response:
        with app.results() as results:
            key = results.stereo.mpo_key(file_name)
        return Response(app.store.get(key), media_type="image/mpo")

    return router


def _headers(size: int) -> dict[str, str]:
    return {"Content-Length": str(size), "Content-Security-Policy": _POLICY, "Cache-Control": "no-store"}


def _attachment(name: str, *scope: str) -> str:
    """After RFC 6266. Of a user's names, only letters and digits reach the header, and those encoded."""
    parts = (
        re.sub(r"\W+", "-", each)[:_LONGEST_NAME_PART].strip("-") for each in scope if each != DEFAULT_NAME
    )
    whole = "-".join(filter(None, (*parts, name)))
    return f"attachment; filename=\"{name}\"; filename*=UTF-8''{quote(whole, safe='')}"
