"""The report over HTTP. `?site=` and `?inspection=` narrow it."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from pvscope.names import checked_site
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.desk import Desk
from pvscope_reporter.report.as_csv import findings_csv
from pvscope_reporter.report.as_html import report_html
from pvscope_reporter.report.as_json import report_json
from pvscope_reporter.results import Results
from pvscope_reporter.stereo import MPO_FOLDER
from pvscope_reporter.telemetry.as_csv import telemetry_csv
from pvscope_reporter.telemetry.stored import day_span

Writer = Callable[[Results], Iterable[str]]

_CSV = "text/csv; charset=utf-8"
_FILES: dict[str, tuple[Writer, str]] = {
    "/report.html": (partial(report_html, mpo_root="api/v1/"), "text/html; charset=utf-8"),
    "/api/v1/report": (report_json, "application/json"),
    "/api/v1/findings.csv": (findings_csv, _CSV),
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"
_CHUNK_BYTES = 2**18


def report_routes(desk: Desk) -> APIRouter:
    router = APIRouter()

    def written(write: Writer, media_type: str, scope: Scope) -> StreamingResponse:
        # Written whole before it is sent: a failure then gives an error and not half a report,
        # and a slow reader holds no connection to the database.
        file = tempfile.SpooledTemporaryFile(max_size=16 * _CHUNK_BYTES)  # noqa: SIM115  _drain closes it.
        with desk.results(scope) as results:
            for piece in write(results):
                file.write(piece.encode())
        headers = {"Content-Length": str(file.tell()), "Content-Security-Policy": _POLICY}
        return StreamingResponse(_drain(file), media_type=media_type, headers=headers)

    def endpoint(write: Writer, media_type: str) -> Callable[..., StreamingResponse]:
        def answer(site: str = "", inspection: str = "") -> StreamingResponse:
            return written(write, media_type, Scope(site=site, inspection=inspection))

        return answer

    for path, (write, media_type) in _FILES.items():
        router.add_api_route(path, endpoint(write, media_type))

    @router.get("/api/v1/telemetry.csv")
    def telemetry(site: str = "", first_day: str = "", last_day: str = "") -> StreamingResponse:
        chosen = checked_site(site), *day_span(first_day, last_day)
        return written(lambda results: telemetry_csv(results.telemetry.days(*chosen)), _CSV, Scope())

    @router.get(f"/api/v1/{MPO_FOLDER}/{{file_name}}")
    def mpo(file_name: str) -> Response:
        with desk.results() as results:
            key = results.stereo.mpo_key(file_name)
        return Response(desk.store.get(key), media_type="image/mpo")

    return router


def _drain(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, _CHUNK_BYTES), b"")
