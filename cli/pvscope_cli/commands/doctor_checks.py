"""What `pvscope doctor` checks. It changes nothing, but for one small object that it writes and deletes."""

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
from pvscope_cli.wiring import SERVICES, builder
from pvscope_reporter.db.database import SQLITE_FILE
from pvscope_reporter.service import open_database
from pvscope_reporter.settings import ReporterSettings

Checkup = tuple[str, bool, str]
"""The subject, whether it is well, and what was found or what to do."""

_LEAST_FREE_BYTES = 10**9
_PATIENCE_SECONDS = 10


def run_checks(data: Path | None, server: str | None) -> Iterator[Checkup]:
    yield (first := _tried("Settings", _settings))
    if not first[1]:
        return
    settings = load(Settings)
    yield from (_tried("Settings", partial(_misspelt, *names)) for names in misspelt_variables().items())
    checks: dict[str, Callable[[], str]] = {"Models": partial(_models, settings)}
    checks["Scratch space"] = partial(_folder, Path(tempfile.gettempdir()), "TMPDIR")
    if data:
        checks["Data folder"] = partial(_data_folder, data)
    elif settings.kafka_servers or settings.s3_url or load(ReporterSettings).database_url:
        checks["Kafka"] = lambda: asyncio.run(_kafka(Cluster.of(settings)))
        checks["Object store"] = partial(_object_store, settings)
        if load(ReporterSettings).database_url:  # Only the reporter has one.
            checks["Database"] = partial(_database, None)
    peers = {
        "ingest": settings.ingest_address,
        "ir-hotspot": settings.ir_hotspot_address,
        "power-estimator": settings.power_estimator_address,
        "Server": server,
    }
    checks |= {name: partial(_server, address) for name, address in peers.items() if address}
    yield from (_tried(subject, check) for subject, check in checks.items())


def _tried(subject: str, check: Callable[[], str]) -> Checkup:
    try:
        return subject, True, check()
    except Exception as error:
        return subject, False, describe(error)


def _settings() -> str:
    for module in SERVICES.values():
        import_module(module)
    for group in EnvironmentSettings.__subclasses__():
        load(group)
    return "every value that is set is sound."


def _misspelt(variable: str, setting: str) -> str:
    raise SettingsError(f"{variable} is no setting. Did you mean {setting}?")


def _models(settings: Settings) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        context = ServiceContext(settings, FolderStore(Path(scratch)), lambda envelope: None, Path(scratch))
        for name in SERVICES:
            builder(name)(context).close()
    return "every service can load what it needs."


def _folder(folder: Path, option: str) -> str:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SettingsError(
            f"{folder} cannot be written to: {error.strerror}. Mend that, or change {option}."
        ) from None
    free = shutil.disk_usage(folder).free
    if free < _LEAST_FREE_BYTES:
        raise OutageError(f"{folder} has only {free // 10**6:,} MB free. Make room, or change {option}.")
    return f"{folder} has {free / 10**9:,.0f} GB free."


def _data_folder(data: Path) -> str:
    if not (data / SQLITE_FILE).is_file():
        raise SettingsError(
            f"{data} holds no results. Name the folder that `pvscope up` was given, or start that."
        )
    try:
        _database(data)
    except OutageError as outage:
        raise OutageError(
            str(outage).replace("`pvscope migrate`", "`pvscope up`, which upgrades it")
        ) from None
    return _folder(data, "--data")


async def _kafka(cluster: Cluster) -> str:
    broker = cluster.broker()
    try:
        with cluster.as_outage():
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await broker.connect()
                topics = set(await broker.config.broker_config.admin_client.list_topics())
    finally:
        await broker.stop()
    if absent := sorted({cluster.name(topic) for topic in (*EVENT_TYPES, TELEMETRY_FEED)} - topics):
        raise PvscopeError(f"{cluster.servers} lacks {', '.join(absent)}. Run `pvscope migrate`.")
    return f"{cluster.servers} has every topic."


def _object_store(settings: Settings) -> str:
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


def _database(data: Path | None) -> str:
    with closing(open_database(data)) as database:
        database.check_revision()
    return "it answers, and is up to date."


def _server(address: str) -> str:
    with Client(address, timeout=_PATIENCE_SECONDS) as client:
        if client.call(HealthCheckRequest()).status != HealthCheckResponse.SERVING:
            raise OutageError(f"{address} answers, but is not ready. Its log says what it waits for.")
    return f"{address} is ready."
