"""The reporter's wiring."""

import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pvscope.runtime.service import BackgroundTask, Rpc, Service, ServiceContext
from pvscope.settings import load, required
from pvscope_reporter.api import (
    console,
    exports,
    learning,
    operations,
    plant_map,
    reporter,
    telemetry,
    workbench,
)
from pvscope_reporter.app import gauges
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.learning.metrics import ReviewGauges
from pvscope_reporter.app.operations.retention import keep_pruning
from pvscope_reporter.app.recording import Handlers
from pvscope_reporter.app.webhook import webhook_chores
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.storage.database import SQLITE_FILE, Database

if TYPE_CHECKING:
    from fastapi import APIRouter

# Each servicer, and the addresses under which HTTP has its calls.
_APIS = {
    reporter.ReporterApi: reporter.ADDRESSES,
    console.ConsoleApi: console.ADDRESSES,
    plant_map.PlantMapApi: plant_map.ADDRESSES,
    workbench.WorkbenchApi: workbench.ADDRESSES,
    telemetry.TelemetryDaysApi: telemetry.ADDRESSES,
    exports.ExportApi: exports.ADDRESSES,
    learning.LearningApi: learning.ADDRESSES,
    operations.OperationsApi: operations.ADDRESSES,
}


def open_database(data_folder: Path | None) -> Database:
    if data_folder is not None:
        return Database.sqlite(data_folder / SQLITE_FILE)
    url = required(
        load(ReporterSettings).database_url, "database_url", "postgresql://user:password@host/name"
    )
    return Database.postgresql(url.get_secret_value())


def build(context: ServiceContext) -> Service:
    return build_on(AppContext(open_database(context.data_folder), context))


def build_on(app: AppContext) -> Service:
    settings = load(ReporterSettings)
    rpcs = [Rpc.of(servicer(app)) for servicer in _APIS]
    chores: list[BackgroundTask] = [
        app.projector.run,
        partial(gauges.watch, app),
        ReviewGauges(app.database).run,
        partial(keep_pruning, app, settings),
        *webhook_chores(app.database, settings),
    ]

    def routes() -> "APIRouter":
        # Imported here, so that `pvscope inspect` loads no web framework.
        from pvscope_reporter.api.over_http import json_routes
        from pvscope_reporter.web import console_routes
        from pvscope_reporter.web.downloads import report_routes

        router = report_routes(app)
        for rpc, addresses in zip(rpcs, _APIS.values(), strict=True):
            router.include_router(json_routes(rpc, addresses))
        router.include_router(console_routes(app))
        return router

    def background(stopping: threading.Event) -> None:
        for chore in chores:
            threading.Thread(target=chore, args=(stopping,), daemon=True).start()

    return Service(
        "reporter",
        rpcs[0],
        more_rpcs=rpcs[1:],
        handlers=Handlers(app.database, app.store).by_event(),
        prepare=app.database.migrate if settings.migrate_at_start else app.database.check_revision,
        routes=routes,
        background=background,
        close=app.database.close,
    )
