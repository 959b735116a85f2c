"""The HTTP route for posting telemetry. It is imported lazily, as it needs FastAPI."""

import asyncio
from typing import Any

from fastapi import APIRouter, Request

from pvscope.access.limits import POLL_SECONDS, ByteBudget, QueuedUpload
from pvscope.contracts.messages import message_to_dict
from pvscope.errors import LimitError, OutageError
from pvscope.runtime.http_server import content_length
from pvscope_ingest.telemetry import MAX_DOCUMENT_BYTES, TelemetryReceiver, parse_query_options


def telemetry_routes(receiver: TelemetryReceiver, budget: ByteBudget) -> APIRouter:
    router = APIRouter()

    @router.post("/api/v1/telemetry")
    async def post_telemetry(request: Request, site: str = "") -> Any:
        options = parse_query_options(
            pair for pair in request.query_params.multi_items() if pair[0] != "site"
        )
        # A body that is sent in chunks may have any size, whatever else its headers say.
        announced = None if "transfer-encoding" in request.headers else content_length(request)
        _check_size(announced or 0)
        loop, hung_up = asyncio.get_running_loop(), asyncio.Event()
        size_bytes = MAX_DOCUMENT_BYTES if announced is None else announced
        with budget.in_line(size_bytes, lambda: loop.call_soon_threadsafe(hung_up.set)) as upload:
            while not budget.has_turn(upload):
                await asyncio.sleep(POLL_SECONDS)
            body = await _await_body(hung_up, asyncio.create_task(_read_body(request, upload)))
            reading, _ = await asyncio.to_thread(receiver.receive_document, body, options, site, "by HTTP")
        return message_to_dict(reading)

    return router


async def _await_body(hung_up: asyncio.Event, body: asyncio.Task[bytes]) -> bytes:
    """Wait for the body, unless the byte budget hangs up first because the sender has stalled."""
    tasks: list[asyncio.Task[Any]] = [body, asyncio.create_task(hung_up.wait())]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if not body.done():
            raise OutageError("The request stood still while others waited. Send it again.")
        return body.result()
    finally:
        for task in tasks:
            task.cancel()


async def _read_body(request: Request, upload: QueuedUpload) -> bytes:
    body, chunks = bytearray(), request.stream()
    while True:
        with upload.listening():
            chunk = await anext(chunks, None)
        if chunk is None:
            return bytes(body)
        body += chunk
        _check_size(len(body))


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_DOCUMENT_BYTES:
        raise LimitError(
            f"The request is past the limit of {MAX_DOCUMENT_BYTES // 10**6} MB. "
            "Post fewer rows at a time, or send the file with `pvscope submit`."
        )
