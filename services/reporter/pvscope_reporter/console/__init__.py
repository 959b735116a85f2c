"""The console: pages that are rendered here, from the same calls that the APIs offer."""

from fastapi import APIRouter

from pvscope_reporter.console import assets
from pvscope_reporter.desk import Desk

# Each has `routes(desk)`.
_PARTS = (assets,)


def console_routes(desk: Desk) -> APIRouter:
    router = APIRouter()
    for part in _PARTS:
        router.include_router(part.routes(desk))
    return router
