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

from pvscope import __version__
from pvscope.errors import InputError, NotFoundError, OutageError
from pvscope.storage.folder import FolderStore
from pvscope.storage.object_store import ObjectStore
from pvscope.storage.paths import JOURNAL_FOLDER, OBJECTS_FOLDER
from pvscope_reporter.storage.database import SQLITE_FILE, Database
from pvscope_reporter.storage.operations import copy_tables, has_results

_FORMAT, _MANIFEST = 1, "backup.json"
_SITES = "sites"
_MAX_PASSES = 50


@dataclass(frozen=True)
class Contents:
    files: int
    objects: int


def back_up(database: Database, store: ObjectStore, folder: Path) -> Contents:
    """Write a backup into an empty folder, while pvscope may be running.

    An object is stored before any event or row that names it. So the journal and the rows are copied first,
    and all objects that they name are then there to be copied.
    """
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
        _copy_until_stable(store, copy, site)

    contents = Contents(files, sum(1 for _ in _keys(copy)))
    stamps = {"format": _FORMAT, "pvscope": __version__, "made_at": datetime.now(UTC).isoformat()}
    (folder / _MANIFEST).write_text(json.dumps(stamps | asdict(contents), indent=2), encoding="utf-8")
    return contents


def restore(folder: Path, database: Database, store: ObjectStore) -> Contents:
    """Restore a backup where there are no results yet. If that is cut short, it can be run again."""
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
        if has_results(connection):
            raise InputError("There are results here already. Restore into a new folder, or a new database.")
    _copy_objects(copy, store, _keys(copy))
    # The backup may be of an earlier release, and must stay as it is, so a copy is migrated.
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
        is_later = manifest["format"] > _FORMAT
        contents = Contents(int(manifest["files"]), int(manifest["objects"]))
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder} is no backup, or one that was cut short: it has no sound {_MANIFEST}. "
            "Name a folder that `pvscope backup` finished."
        ) from None
    if is_later:
        raise InputError(f"A later pvscope made the backup in {folder}. Upgrade pvscope.")
    return contents


def _copy_rows(source: Database, target: Database) -> int:
    """Copy one snapshot in one transaction, and return the number of uploaded files in it."""
    with source.snapshot() as reading, target.transaction() as writing:
        return copy_tables(reading, writing)


def _keys(store: ObjectStore, folder: str = "") -> Iterable[str]:
    return (key for key, _ in store.listing(folder))


def _copy_objects(source: ObjectStore, target: ObjectStore, keys: Iterable[str]) -> None:
    for key in keys:
        with suppress(NotFoundError):  # Deleted since it was listed.
            target.put(key, source.get(key))


def _copy_until_stable(source: ObjectStore, target: ObjectStore, folder: str) -> None:
    """Copy a site's folder until it stops changing, since its objects name each other."""
    copied: set[tuple[str, datetime]] = set()
    for _ in range(_MAX_PASSES):
        listed = set(source.listing(folder))
        if listed == copied:
            return
        for key in {key for key, _ in copied} - {key for key, _ in listed}:
            target.delete(key)
        # Times may be in whole seconds, so the few objects that are not in a subfolder are always read.
        changed = (key for key, at in listed if (key, at) not in copied or key.count("/") == 2)
        _copy_objects(source, target, changed)
        copied = listed
    raise OutageError("A site's telemetry changes too fast to be copied. Back up again once its lag is gone.")
