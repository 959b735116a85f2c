"""The console: pages that are rendered here, from the same calls that the APIs offer."""

from fastapi import APIRouter

from pvscope_reporter.app.context import AppContext
from pvscope_reporter.web import (
    assets,
    export,
    files,
    findings,
    login,
    models,
    module,
    overview,
    plant_map,
    stereo,
    telemetry,
    upload,
    workbench,
)

_PARTS = (
    *(assets, login, overview, upload, findings, module, files),
    *(plant_map, workbench, telemetry, stereo, models, export),
)


def console_routes(app: AppContext) -> APIRouter:
    router = APIRouter()
    for part in _PARTS:
        router.include_router(part.routes(app))
    return router
