"""The checks of `pvscope doctor`. They change nothing, except that one small object is written and deleted.

Each check returns what it found, or raises an error that says how to mend the problem.
"""

import asyncio
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from pathlib import Path

from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse

from pvscope.client import Client
from pvscope.contracts.events import EVENT_TYPES, TELEMETRY_FEED
from pvscope.errors import OutageError, PvscopeError, SettingsError, describe
from pvscope.runtime.kafka_cluster import Cluster
from pvscope.runtime.service import ServiceContext
from pvscope.settings import EnvironmentSettings, Settings, load, misspelt_variables
from pvscope.storage.folder import FolderStore
from pvscope.storage.s3 import S3Store
from pvscope_cli.per_file import explain_os_error
from pvscope_cli.wiring import SERVICES, builder
from pvscope_reporter.service import open_database
from pvscope_reporter.settings import ReporterSettings
from pvscope_reporter.storage.database import SQLITE_FILE

CheckResult = tuple[str, bool, str]
"""What was checked, whether it passed, and what was found or how to mend it."""

_MIN_FREE_BYTES = 10**9
_TIMEOUT_SECONDS = 10


def run_checks(data: Path | None, server: str | None) -> Iterator[CheckResult]:
    """Run the checks that apply to these settings. If the settings are invalid, stop after that check."""
    yield (first := _run_check("Settings", _check_settings))
    if not first[1]:
        return
    settings = load(Settings)
    for variable, setting in misspelt_variables().items():
        yield "Settings", False, f"{variable} is no setting. Did you mean {setting}?"
    checks: dict[str, Callable[[], str]] = {"Models": partial(_check_models, settings)}
    checks["Scratch space"] = partial(_check_folder, Path(tempfile.gettempdir()), "TMPDIR")
    if data:
        checks["Data folder"] = partial(_check_data_folder, data)
    elif settings.kafka_servers or settings.s3_url or load(ReporterSettings).database_url:
        checks["Kafka"] = lambda: asyncio.run(_check_kafka(Cluster.of(settings)))
        checks["Object store"] = partial(_check_object_store, settings)
        if load(ReporterSettings).database_url:  # Only the reporter has one.
            checks["Database"] = partial(_check_database, None)
    peers = {
        "ingest": settings.ingest_address,
        "ir-hotspot": settings.ir_hotspot_address,
        "power-estimator": settings.power_estimator_address,
        "Server": server,
    }
    checks |= {name: partial(_check_server, address) for name, address in peers.items() if address}
    yield from (_run_check(subject, check) for subject, check in checks.items())


def _run_check(subject: str, check: Callable[[], str]) -> CheckResult:
    try:
        return subject, True, check()
    except Exception as error:
        return subject, False, describe(error)


def _check_settings() -> str:
    # Importing a service defines its settings classes, so that they are among the subclasses.
    for module in SERVICES.values():
        import_module(module)
    for group in EnvironmentSettings.__subclasses__():
        load(group)
    return "every value that is set is sound."


def _check_models(settings: Settings) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        context = ServiceContext(settings, FolderStore(Path(scratch)), lambda envelope: None, Path(scratch))
        for name in SERVICES:
            builder(name)(context).close()
    return "every service can load what it needs."


def _check_folder(folder: Path, option: str) -> str:
    with explain_os_error(f"{folder} cannot be written to", f"Mend that, or change {option}."):
        tempfile.TemporaryFile(dir=folder).close()
    free = shutil.disk_usage(folder).free
    if free < _MIN_FREE_BYTES:
        raise OutageError(f"{folder} has only {free // 10**6:,} MB free. Make room, or change {option}.")
    return f"{folder} has {free / 10**9:,.0f} GB free."


def _check_data_folder(data: Path) -> str:
    if not (data / SQLITE_FILE).is_file():
        raise SettingsError(
            f"{data} holds no results. Name the folder that `pvscope up` was given, or start that."
        )
    try:
        _check_database(data)
    except OutageError as outage:
        raise OutageError(
            str(outage).replace("`pvscope migrate`", "`pvscope up`, which upgrades it")
        ) from None
    return _check_folder(data, "--data")


async def _check_kafka(cluster: Cluster) -> str:
    broker = cluster.broker()
    try:
        with cluster.as_outage():
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                await broker.connect()
                topics = set(await broker.config.broker_config.admin_client.list_topics())
    finally:
        await broker.stop()
    if missing := sorted({cluster.name(topic) for topic in (*EVENT_TYPES, TELEMETRY_FEED)} - topics):
        raise PvscopeError(f"{cluster.servers} lacks {', '.join(missing)}. Run `pvscope migrate`.")
    return f"{cluster.servers} has every topic."


def _check_object_store(settings: Settings) -> str:
    store, key = S3Store(settings), f"doctor/{uuid.uuid4().hex}"
    try:
        store.put(key, b"?")
    except OutageError as outage:
        if "NoSuchBucket" in str(outage):
            raise PvscopeError(f"There is no bucket {settings.s3_bucket}. Run `pvscope migrate`.") from None
        raise
    store.get(key)
    store.delete(key)
    return f"the bucket {settings.s3_bucket} can be written to and read."


def _check_database(data: Path | None) -> str:
    with closing(open_database(data)) as database:
        database.check_revision()
    return "it answers, and is up to date."


def _check_server(address: str) -> str:
    with Client(address, timeout=_TIMEOUT_SECONDS) as client:
        if client.call(HealthCheckRequest()).status != HealthCheckResponse.SERVING:
            raise OutageError(f"{address} answers, but is not ready. Its log says what it waits for.")
    return f"{address} is ready."
