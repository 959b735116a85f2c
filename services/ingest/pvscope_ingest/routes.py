"""Telemetry by HTTP POST."""

import asyncio
from typing import Any

from fastapi import APIRouter, Request

from pvscope.errors import LimitError
from pvscope.plain import plain
from pvscope_ingest.streams import MAX_DOCUMENT_BYTES, Streams, options_in


def telemetry_routes(streams: Streams) -> APIRouter:
    router = APIRouter()

    @router.post("/api/v1/telemetry")
    async def post_telemetry(request: Request, site: str = "") -> Any:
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
