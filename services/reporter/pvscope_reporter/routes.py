"""The report over HTTP. `?site=` and `?inspection=` narrow it."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from fastapi import APIRouter
from fastapi.responses import StreamingResponse

from pvscope.store import ObjectStore
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.db.database import Database
from pvscope_reporter.report import write_file
from pvscope_reporter.results import Results

_FILES = {
    "/": ("report.html", "text/html; charset=utf-8"),
    "/api/v1/report": ("report.json", "application/json"),
    "/api/v1/findings.csv": ("findings.csv", "text/csv; charset=utf-8"),
}
_CHUNK_BYTES = 2**18


def report_routes(database: Database, store: ObjectStore) -> APIRouter:
    def endpoint(name: str, media_type: str) -> Callable[..., StreamingResponse]:
        def answer(site: str = "", inspection: str = "") -> StreamingResponse:
            # Written whole before it is sent: a failure then gives an error and not half a report,
            # and a slow reader holds no connection to the database.
            file = tempfile.SpooledTemporaryFile(max_size=16 * _CHUNK_BYTES)  # noqa: SIM115  _drain closes it.
            with database.snapshot() as connection:
                write_file(name, Results(connection, Scope(site=site, inspection=inspection)), store, file)
            headers = {"X-Content-Type-Options": "nosniff", "Content-Length": str(file.tell())}
            return StreamingResponse(_drain(file), media_type=media_type, headers=headers)

        return answer

    router = APIRouter()
    for path, (name, media_type) in _FILES.items():
        router.add_api_route(path, endpoint(name, media_type))
    return router


def _drain(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(partial(file.read, _CHUNK_BYTES), b"")
