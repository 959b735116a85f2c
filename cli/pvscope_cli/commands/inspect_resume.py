"""Resuming a `pvscope inspect` that was interrupted, without analysing any file twice."""

import hashlib
import json
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pvscope import __version__
from pvscope.errors import NotFoundError, OutageError, SettingsError
from pvscope.runtime.delivery import MAX_CRASHES, POISON_REASON, PoisonCount
from pvscope.settings import PREFIX
from pvscope.storage.folder import FolderStore
from pvscope.storage.paths import absolute
from pvscope.uploads.sources import Source
from pvscope.v1.ingest_pb2 import UploadResponse
from pvscope_cli.batches import BatchOptions
from pvscope_cli.per_file import map_in_order
from pvscope_thermal.model import SiteModel

_DONE_PREFIX = "done"
# These change no result, and a user may well lower them after a crash, so they are not in the fingerprint.
_IGNORED_SETTINGS = (f"{PREFIX}WORKERS", f"{PREFIX}LOG_LEVEL")
_RESUME_HINT = (
    "The same command then goes on where it stopped. Or set TMPDIR to another disk, and begin anew."
)


def run_fingerprint(sources: Sequence[Source], common: BatchOptions, model: SiteModel | None) -> str:
    """Hash all that can change a result: the files, options and settings, and files that settings name."""
    settings = {name.upper(): text for name, text in os.environ.items() if name.upper().startswith(PREFIX)}
    return _digest(
        __version__,
        [(repr(file), _file_state(file.path)) for source in sources for file in source.files],
        [
            (name, text, _file_state(Path(text)))
            for name, text in sorted(settings.items())
            if name not in _IGNORED_SETTINGS
        ],
        common.header.SerializeToString(deterministic=True),
        common.plant and common.plant.to_json(),
        model and model.to_json(),
    )


@contextmanager
def scratch_folder(out: Path, fingerprint: str) -> Iterator[Path]:
    """Lock and yield the folder to work in. It is deleted on success, and otherwise kept for the next run.

    What a run with another fingerprint has left for the same `out` is deleted.
    """
    try:
        parent = _private_folder(Path(tempfile.gettempdir(), f"pvscope-{_digest(_user_id(), absolute(out))}"))
        lock = FileLock(parent / "lock")
        lock.acquire(blocking=False)
    except Timeout:
        raise SettingsError(f"Another `pvscope inspect` works on {out}. Give --out another folder.") from None
    except OSError as error:
        raise SettingsError(
            f"There is no temporary folder to work in: {error.strerror}. Free some space, or set TMPDIR."
        ) from None
    folder = parent / fingerprint
    try:
        for other in parent.iterdir():
            if other.is_dir() and other != folder:
                shutil.rmtree(other)
        yield folder
        # A rename is atomic, so a kill during the clean-up cannot leave half a folder to be resumed from.
        folder.rename(parent / "finished")
    except OutageError as outage:
        raise OutageError(f"{outage} {_RESUME_HINT}") from None
    finally:
        lock.release()
        if not folder.exists():
            shutil.rmtree(parent, ignore_errors=True)


class ResumableRun:
    """Passes files to `add`, and saves a checkpoint for each, so that a later run skips it.

    `add` takes a file and a reason to reject it, usually empty. It returns once the file has its result.
    """

    def __init__(self, folder: Path, add: Callable[[Source, str], UploadResponse]) -> None:
        self._is_resumed = folder.exists()
        self._add = add
        self._store = FolderStore(folder)
        self._store.prepare()
        self.already_done = set(self._store.keys_in(_DONE_PREFIX))

    def process(self, sources: Sequence[Source], workers: int) -> Generator[UploadResponse, None, None]:
        """Yield the response for each file, including those that an earlier run finished."""
        # Tables go first and in order, because the later one wins where two disagree.
        tables = [source for source in sources if source.is_table]
        pictures = [source for source in sources if not source.is_table]
        if self._is_resumed:
            # These were in flight when the earlier run stopped, so one of them may have crashed it.
            for suspect in self._remaining(tables)[:1] or self._remaining(pictures)[:workers]:
                self._add_alone(suspect)
        yield from map(self._add_once, tables)
        with closing(map_in_order(self._add_once, pictures, workers)) as uploads:
            yield from uploads

    def _remaining(self, sources: Sequence[Source]) -> list[Source]:
        return [source for source in sources if _checkpoint_key(source) not in self.already_done]

    def _add_alone(self, source: Source) -> None:
        """Add a file while no other is in flight, and reject it if it keeps crashing the process."""
        poison_count = PoisonCount(self._store, _checkpoint_key(source))
        poison_count.arm()
        try:
            self._add_once(source, POISON_REASON if poison_count.crashes >= MAX_CRASHES else "")
        finally:
            with suppress(OutageError):
                poison_count.disarm()

    def _add_once(self, source: Source, rejection: str = "") -> UploadResponse:
        with suppress(NotFoundError):
            return UploadResponse.FromString(self._store.get(_checkpoint_key(source)))
        upload = self._add(source, rejection)
        self._store.put(_checkpoint_key(source), upload.SerializeToString())
        return upload


def _private_folder(folder: Path) -> Path:
    """Create the folder. Anyone can guess its name, so if another user owns it, make a random one."""
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == _user_id():
        return folder
    return Path(tempfile.mkdtemp(prefix="pvscope-"))


def _user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _file_state(path: Path) -> object:
    """Return a value that changes when the file does, or None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return absolute(path), stat.S_ISREG(status.st_mode) and (
        status.st_size,
        status.st_mtime_ns,
        status.st_mode,
    )


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:16]


def _checkpoint_key(source: Source) -> str:
    return f"{_DONE_PREFIX}/{hashlib.sha256(repr(source).encode()).hexdigest()[:32]}"
