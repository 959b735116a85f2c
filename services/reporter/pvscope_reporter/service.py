"""The reporter's wiring."""

import threading
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pvscope.runtime.service import BackgroundTask, Rpc, Service, ServiceContext
from pvscope.settings import load, required
from pvscope_reporter.api.console import ConsoleApi, PlantMapApi, WorkbenchApi
from pvscope_reporter.api.operations import LearningApi, OperationsApi
from pvscope_reporter.api.reporter import ExportApi, ReporterApi, TelemetryDaysApi
from pvscope_reporter.app.context import AppContext
from pvscope_reporter.app.gauges import ReviewGauges, keep_refreshing
from pvscope_reporter.app.operations import keep_pruning
from pvscope_reporter.app.recording import Handlers
from pvscope_reporter.app.webhook import webhook_tasks
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.storage.database import SQLITE_FILE, Database

if TYPE_CHECKING:
    from fastapi import APIRouter

_MORE_APIS = ConsoleApi, PlantMapApi, WorkbenchApi, TelemetryDaysApi, ExportApi, LearningApi, OperationsApi


def open_database(data_folder: Path | None) -> Database:
    """Open SQLite in the embedded runtime's data folder, or else the PostgreSQL of the settings."""
    if data_folder is not None:
        return Database.sqlite(data_folder / SQLITE_FILE)
    settings = load(ReporterSettings)
    url = required(settings.database_url, "database_url", "postgresql://user:password@host/name")
    return Database.postgresql(url.get_secret_value())


def build(context: ServiceContext) -> Service:
    return build_on(AppContext(open_database(context.data_folder), context))


def build_on(app: AppContext) -> Service:
    settings = load(ReporterSettings)
    rpcs = [Rpc.of(servicer(app)) for servicer in (ReporterApi, *_MORE_APIS)]
    tasks: list[BackgroundTask] = [
        app.projector.run,
        partial(keep_refreshing, app.database),
        ReviewGauges(app.database).run,
        partial(keep_pruning, app, settings),
        *webhook_tasks(app.database, settings),
    ]

    def routes() -> "APIRouter":
        # Imported here, so that `pvscope inspect` loads no web framework.
        from pvscope_reporter.api.over_http import json_routes
        from pvscope_reporter.web.console import console_routes
        from pvscope_reporter.web.reports import report_routes

        router = report_routes(app)
        router.include_router(json_routes(rpcs))
        router.include_router(console_routes(app))
        return router

    def background(stopping: threading.Event) -> None:
        for task in tasks:
            threading.Thread(target=task, args=(stopping,), daemon=True).start()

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
