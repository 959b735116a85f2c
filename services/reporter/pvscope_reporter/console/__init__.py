"""The console: pages that are rendered here, from the same calls that the APIs offer."""

from importlib import import_module
from importlib.util import find_spec

from fastapi import APIRouter

from pvscope_reporter.desk import Desk

# Each has `routes(desk)`.
_NAMES = (
    *("assets", "overview", "upload", "findings", "module", "files", "telemetry", "stereo"),
    *("plant_map", "workbench", "export", "models", "login"),
)
_PARTS = [import_module(name) for each in _NAMES if find_spec(name := f"{__name__}.{each}")]


def console_routes(desk: Desk) -> APIRouter:
    router = APIRouter()
    for part in _PARTS:
        router.include_router(part.routes(desk))
    return router
