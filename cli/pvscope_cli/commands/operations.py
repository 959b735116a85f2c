"""The commands that maintain a server: doctor, migrate, reanalyse, prune, backup, restore, dead-letters."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import SettingsError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import EXIT_REJECTED, echo

if TYPE_CHECKING:
    from pvscope.storage.object_store import ObjectStore
    from pvscope_reporter.app.backups import Contents
    from pvscope_reporter.storage.database import Database

Data = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The folder of `pvscope up`. Without it, the servers that PVSCOPE_* name."
    ),
]


def doctor(
    data: Data = None,
    server: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Also check that a pvscope answers there.")
    ] = None,
) -> None:
    """Check the settings, the models and each server that they name, and say what to mend.

    Example: pvscope doctor
    """
    from pvscope.observability.logs import disable_logging
    from pvscope_cli.commands.doctor_checks import run_checks

    disable_logging()
    failed = 0
    for subject, passed, message in run_checks(data, server):
        echo(f"{'ok' if passed else 'FAILED':<7}{subject}: {message}")
        failed += not passed
    echo(f"{counted(failed, 'check')} failed." if failed else "All is well.")
    if failed:
        raise typer.Exit(EXIT_REJECTED)


def migrate() -> None:
    """Make or upgrade the topics, the bucket and the database. Run it once before a rollout.

    Example: pvscope migrate
    """
    import asyncio

    from pvscope.runtime.kafka_cluster import Cluster

    cluster = Cluster.of(options.load_settings())
    with _open_storage(None) as (database, store):
        asyncio.run(cluster.create_topics())
        store.prepare()
        database.migrate()
    echo("The topics, the bucket and the database are up to date.")


def reanalyse(
    server: options.Reporter = options.DEFAULT_SERVER,
    site: Annotated[str, typer.Option(metavar="NAME", help="Only this site's pictures.")] = "",
    inspection: Annotated[str, typer.Option(metavar="NAME", help="Only this inspection's.")] = "",
    kind: Annotated[str, typer.Option(metavar="el|ir", help="Only pictures of this kind.")] = "",
) -> None:
    """Analyse stored pictures again, with the models that are now in use. Reviews stay.

    Example: pvscope reanalyse --site "North field" --kind el
    """
    from pvscope.client import Client
    from pvscope.v1.operations_pb2 import ReanalyseRequest
    from pvscope.v1.reporter_pb2 import Scope

    if kind not in ("", "el", "ir"):
        raise typer.BadParameter("Only el and ir have models to try again.", param_hint="--kind")
    request = ReanalyseRequest(scope=Scope(site=site, inspection=inspection), kind=kind)
    sent = skipped = 0
    with Client(server) as client:
        while True:
            response = client.call(request)
            sent, skipped = sent + response.sent, skipped + response.passed_over
            request.page.token = response.next_page_token
            if not request.page.token:
                break
    echo(f"{counted(sent, 'picture')} sent again. Each keeps its result until the new one comes.")
    if skipped:
        echo(f"{counted(skipped, 'picture')} passed over, since retention has deleted the original.")


def prune(
    server: options.Reporter = options.DEFAULT_SERVER,
    images_days: Annotated[
        int | None,
        typer.Option(min=1, metavar="DAYS", help="Delete the originals of pictures older than this."),
    ] = None,
    telemetry_days: Annotated[
        int | None, typer.Option(min=1, metavar="DAYS", help="Delete the rows that are older than this.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Delete old originals and old telemetry for good. Findings, reviews and their pictures stay.

    Example: pvscope prune --images-days 365 --dry-run
    """
    from pvscope.client import Client
    from pvscope.v1.operations_pb2 import PruneRequest

    if images_days is None and telemetry_days is None:
        raise typer.BadParameter("Say what to keep, with --images-days or --telemetry-days.")
    request = PruneRequest(images_days=images_days, telemetry_days=telemetry_days, dry_run=dry_run)
    with Client(server, timeout=3600) as client:
        done = client.call(request)
    what = f"{counted(done.originals, 'original')} and {counted(done.telemetry_days, 'day')} of telemetry"
    echo(f"{what} {'would be deleted' if dry_run else 'deleted'}.")


def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")], data: Data = None
) -> None:
    """Copy all results, reviews, files and models to a folder. pvscope may keep running.

    Example: pvscope backup backups/2026-05-31 --data pvscope-data
    """
    from pvscope_reporter.app.backups import back_up
    from pvscope_reporter.storage.database import SQLITE_FILE

    if data and not (data / SQLITE_FILE).is_file():
        raise SettingsError(f"{data} holds no results. Give --data the folder that `pvscope up` was given.")
    if data and folder.resolve().is_relative_to(data.resolve()):
        raise SettingsError(f"{folder} lies within {data}. Put a backup elsewhere, at best on another disk.")
    with _open_storage(data) as (database, store):
        contents = back_up(database, store, folder)
    echo(f"{_contents_text(contents)} are in {folder}.")


def restore(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="From `pvscope backup`.")], data: Data = None
) -> None:
    """Fill a new folder, or a new database and bucket, from a backup. Start the services afterwards.

    Example: pvscope restore backups/2026-05-31 --data pvscope-data
    """
    from pvscope_reporter.app import backups

    with _open_storage(data) as (database, store):
        contents = backups.restore(folder, database, store)
    echo(f"{_contents_text(contents)} are restored.")


def dead_letters(
    server: options.Reporter = options.DEFAULT_SERVER,
    replay: Annotated[bool, typer.Option("--replay", help="Send them all to their services again.")] = False,
) -> None:
    """List the messages that a service could not handle, or try them again.

    Example: pvscope dead-letters --replay
    """
    from pvscope.client import Client

    with Client(server) as client:
        if replay:
            echo(f"{counted(client.replay_dead_letters(), 'dead letter')} sent again.")
            return
        letters = list(client.dead_letters())
    for letter in letters:
        file = letter.capture.path or "(no file)"
        echo(f"{letter.service} on {letter.source_topic}: {file}: {letter.reason}")
    echo(f"{counted(len(letters), 'dead letter')}.", sys.stderr)


COMMANDS: list[options.Command] = [doctor, migrate, reanalyse, prune, backup, restore, dead_letters]


def _contents_text(contents: "Contents") -> str:
    return f"The results of {counted(contents.files, 'file')}, and {counted(contents.objects, 'object')},"


@contextmanager
def _open_storage(data: Path | None) -> Iterator[tuple["Database", "ObjectStore"]]:
    """Open the database and object store in a data folder, or else those that the settings name."""
    from pvscope.storage.folder import FolderStore
    from pvscope.storage.paths import OBJECTS_FOLDER
    from pvscope.storage.s3 import S3Store
    from pvscope_reporter.service import open_database

    settings = options.load_settings()
    if data is None and settings.s3_url is None:
        raise SettingsError(
            "PVSCOPE_S3_URL is not set. Set it and the others that `pvscope serve` needs, or name the folder "
            "of `pvscope up` with --data, where the command has that option."
        )
    store = S3Store(settings) if data is None else FolderStore(data / OBJECTS_FOLDER)
    with closing(open_database(data)) as database:
        yield database, store
