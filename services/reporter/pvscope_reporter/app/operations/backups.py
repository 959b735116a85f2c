"""Backup and restore. A backup is a data folder that `pvscope up` could open, with a manifest in it.

So it also moves a plant's data from either runtime to the other.
"""

import json
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

import sqlalchemy as sa

from pvscope import __version__
from pvscope.errors import InputError, NotFoundError, OutageError
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.paths import JOURNAL_FOLDER, OBJECTS_FOLDER
from pvscope_reporter.storage.database import SQLITE_FILE, Database
from pvscope_reporter.storage.tables import captures, metadata, pending_updates, site_statuses

_FORMAT, _MANIFEST = 1, "backup.json"
_SITES = "sites"
_MOST_PASSES = 50
_ROWS_AT_ONCE = 200


@dataclass(frozen=True)
class Contents:
    files: int
    objects: int


def back_up(database: Database, store: ObjectStore, folder: Path) -> Contents:
    """pvscope may be at work. What a row or an event names is stored before it, so those go first."""
    database.check_revision()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Name a new folder for each backup.")
    copy = FolderStore(folder / OBJECTS_FOLDER)
    copy.prepare()
    _copy_objects(store, copy, _keys(store, JOURNAL_FOLDER))
    with closing(Database.sqlite(folder / SQLITE_FILE)) as copied:
        copied.migrate()
        files = _copy_rows(database, copied)

    sites = set()
    for key in _keys(store):
        top, _, rest = key.partition("/")
        if top == _SITES:
            sites.add(f"{top}/{rest.partition('/')[0]}")
        elif top != JOURNAL_FOLDER:
            _copy_objects(store, copy, [key])
    for site in sorted(sites):
        _copy_changing_folder(store, copy, site)

    contents = Contents(files, sum(1 for _ in _keys(copy)))
    stamps = {"format": _FORMAT, "pvscope": __version__, "made_at": datetime.now(UTC).isoformat()}
    (folder / _MANIFEST).write_text(json.dumps(stamps | asdict(contents), indent=2), encoding="utf-8")
    return contents


def restore(folder: Path, database: Database, store: ObjectStore) -> Contents:
    """Into a store that has no results yet. One that is cut short can be run again."""
    contents, copy = _read_manifest(folder), FolderStore(folder / OBJECTS_FOLDER)
    if (found := sum(1 for _ in _keys(copy))) < contents.objects or not (folder / SQLITE_FILE).is_file():
        raise InputError(
            f"The backup in {folder} is not whole: it should have a database and {contents.objects:,} "
            f"objects, and has {found:,}. Copy it again, or take another."
        )
    if not isinstance(store, FolderStore) and any(_keys(copy, JOURNAL_FOLDER)):
        raise InputError(
            f"The backup in {folder} holds uploads that have no result yet. Restore it with --data, let "
            "`pvscope up` finish them, and back that up."
        )
    store.prepare()
    database.migrate()
    with database.snapshot() as connection:
        if any(connection.execute(table.select().limit(1)).first() for table in (captures, site_statuses)):
            raise InputError("There are results here already. Restore into a new folder, or a new database.")
    _copy_objects(copy, store, _keys(copy))
    # The backup may be of an earlier release, and must stay as it is.
    with tempfile.TemporaryDirectory() as scratch:
        for file in folder.glob(f"{SQLITE_FILE}*"):
            shutil.copyfile(file, Path(scratch, file.name))
        with closing(Database.sqlite(Path(scratch, SQLITE_FILE))) as saved:
            saved.migrate()
            _copy_rows(saved, database)
    return contents


def _read_manifest(folder: Path) -> Contents:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        is_later, contents = (
            manifest["format"] > _FORMAT,
            Contents(int(manifest["files"]), int(manifest["objects"])),
        )
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder} is no backup, or one that was cut short: it has no sound {_MANIFEST}. "
            "Name a folder that `pvscope backup` finished."
        ) from None
    if is_later:
        raise InputError(f"A later pvscope made the backup in {folder}. Upgrade pvscope.")
    return contents


def _copy_rows(source: Database, target: Database) -> int:
    """All of one moment, and all or none. Returns how many files they tell of."""
    with source.snapshot() as reading, target.transaction() as writing:
        for table in metadata.sorted_tables:
            # The target numbers the marks itself.
            columns = [column for column in table.c if column is not pending_updates.c.serial]
            rows = reading.execute(sa.select(*columns).execution_options(yield_per=_ROWS_AT_ONCE))
            writing.execute(table.delete())
            keys = [column.key for column in columns]
            for batch in rows.partitions():
                writing.execute(table.insert(), [dict(zip(keys, row, strict=True)) for row in batch])
        return writing.scalars(sa.select(sa.func.count()).select_from(captures)).one()


def _keys(store: ObjectStore, folder: str = "") -> Iterable[str]:
    return (key for key, _ in store.listing(folder))


def _copy_objects(source: ObjectStore, target: ObjectStore, keys: Iterable[str]) -> None:
    for key in keys:
        with suppress(NotFoundError):  # Deleted since it was listed.
            target.put(key, source.get(key))


def _copy_changing_folder(source: ObjectStore, target: ObjectStore, folder: str) -> None:
    """A site's objects name each other and change as rows come, so it is copied until it holds still."""
    copied: set[tuple[str, datetime]] = set()
    for _ in range(_MOST_PASSES):
        listed = set(source.listing(folder))
        if listed == copied:
            return
        for key in {key for key, _ in copied} - {key for key, _ in listed}:
            target.delete(key)
        # Times may be in whole seconds, so the few objects that are not in a subfolder are always read.
        _copy_objects(
            source, target, (key for key, at in listed if (key, at) not in copied or key.count("/") == 2)
        )
        copied = listed
    raise OutageError("A site's telemetry changes too fast to be copied. Back up again once its lag is gone.")
