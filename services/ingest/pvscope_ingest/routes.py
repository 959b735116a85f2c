"""Telemetry by HTTP POST."""

import asyncio
from typing import Any
from urllib.parse import urlsplit

from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from pvscope.errors import LimitError
from pvscope.plain import plain
from pvscope_ingest.streams import MAX_DOCUMENT_BYTES, Streams, options_in


def telemetry_routes(streams: Streams) -> APIRouter:
    router = APIRouter()

    @router.post("/api/v1/telemetry")
    async def post_telemetry(request: Request, site: str = "") -> Any:
        # Any page that a user has open could otherwise post rows to a pvscope on their own machine.
        origin = request.headers.get("origin")
        if origin is not None and urlsplit(origin).netloc != request.headers.get("host"):
            return JSONResponse({"error": "Another site's page sent this. Post from a program."}, 403)
        options = options_in(pair for pair in request.query_params.multi_items() if pair[0] != "site")
        body = await _body_of(request)
        reading, _ = await asyncio.to_thread(streams.take_document, body, options, site, "by HTTP")
        return plain(reading)

    return router


async def _body_of(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_DOCUMENT_BYTES:
            raise LimitError(
                f"The request is past the limit of {MAX_DOCUMENT_BYTES // 10**6} MB. "
                "Post fewer rows at a time, or send the file with `pvscope submit`."
            )
    return bytes(body)
