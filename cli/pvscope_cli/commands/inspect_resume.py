"""The folder that `inspect` works in. It outlasts a run that is cut short, and no other.

Which of an inspection's files are done, so that a run that was cut short does none of them again.
"""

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

# One may well lower these after a crash, and they change no result.
_FREE_SETTINGS = (f"{PREFIX}WORKERS", f"{PREFIX}LOG_LEVEL")
_REMEDY = "The same command then goes on where it stopped. Or set TMPDIR to another disk, and begin anew."


def run_fingerprint(sources: Sequence[Source], shared: BatchOptions, model: SiteModel | None) -> str:
    """Changes with all that could change a result: a file, an option, a setting or a file that it names."""
    settings = {name.upper(): text for name, text in os.environ.items() if name.upper().startswith(PREFIX)}
    return _digest(
        __version__,
        [(repr(file), _state(file.path)) for source in sources for file in source.files],
        [
            (name, text, _state(Path(text)))
            for name, text in sorted(settings.items())
            if name not in _FREE_SETTINGS
        ],
        shared.header.SerializeToString(deterministic=True),
        shared.plant and shared.plant.to_json(),
        model and model.to_json(),
    )


@contextmanager
def scratch_folder(out: Path, task: str) -> Iterator[Path]:
    """Holds what an unfinished run of this task left. What another task left for `out` is deleted."""
    try:
        home = _own_folder(Path(tempfile.gettempdir(), f"pvscope-{_digest(_user(), absolute(out))}"))
        lock = FileLock(home / "lock")
        lock.acquire(blocking=False)
    except Timeout:
        raise SettingsError(f"Another `pvscope inspect` works on {out}. Give --out another folder.") from None
    except OSError as error:
        raise SettingsError(
            f"There is no temporary folder to work in: {error.strerror}. Free some space, or set TMPDIR."
        ) from None
    folder = home / task
    try:
        for other in home.iterdir():
            if other.is_dir() and other != folder:
                shutil.rmtree(other)
        yield folder
        # In one step, so that a kill cannot leave half of it to be taken up.
        folder.rename(home / "finished")
    except OutageError as outage:
        raise OutageError(f"{outage} {_REMEDY}") from None
    finally:
        lock.release()
        if not folder.exists():
            shutil.rmtree(home, ignore_errors=True)


def _own_folder(folder: Path) -> Path:
    """Anyone can guess its name, so one that is somebody else's is not trusted."""
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == _user():
        return folder
    return Path(tempfile.mkdtemp(prefix="pvscope-"))


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _state(path: Path) -> object:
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


_DONE = "done"


class ResumableRun:
    """`add` returns once a file has its result. It takes the file, and a reason to refuse it or none."""

    def __init__(self, folder: Path, add: Callable[[Source, str], UploadResponse]) -> None:
        self._is_resumed = folder.exists()
        self._add = add
        self._store = FolderStore(folder)
        self._store.prepare()
        self.done_before = set(self._store.keys_in(_DONE))

    def work(self, sources: Sequence[Source], workers: int) -> Generator[UploadResponse, None, None]:
        # Tables go first and one after another, since of two that differ the later holds.
        tables = [source for source in sources if source.is_table]
        pictures = [source for source in sources if not source.is_table]
        if self._is_resumed:
            for suspect in self._left(tables)[:1] or self._left(pictures)[:workers]:
                self._try_alone(suspect)
        yield from map(self._once, tables)
        with closing(map_in_order(self._once, pictures, workers)) as uploads:
            yield from uploads

    def _left(self, sources: Sequence[Source]) -> list[Source]:
        return [source for source in sources if _key(source) not in self.done_before]

    def _try_alone(self, source: Source) -> None:
        """For a file that may have been in hand at a death."""
        trial = PoisonCount(self._store, _key(source))
        trial.arm()
        try:
            self._once(source, POISON_REASON if trial.crashes >= MAX_CRASHES else "")
        finally:
            with suppress(OutageError):
                trial.disarm()

    def _once(self, source: Source, refusal: str = "") -> UploadResponse:
        with suppress(NotFoundError):
            return UploadResponse.FromString(self._store.get(_key(source)))
        upload = self._add(source, refusal)
        self._store.put(_key(source), upload.SerializeToString())
        return upload


def _key(source: Source) -> str:
    return f"{_DONE}/{hashlib.sha256(repr(source).encode()).hexdigest()[:32]}"
