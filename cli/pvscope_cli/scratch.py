"""The folder that `inspect` works in. It outlasts a run that is cut short, and no other."""

import hashlib
import json
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pvscope import __version__
from pvscope.errors import OutageError, SettingsError
from pvscope.settings import PREFIX
from pvscope.storage.paths import absolute
from pvscope.uploads.sources import Source
from pvscope_cli.batches import Shared
from pvscope_thermal.model import SiteModel

# One may well lower these after a crash, and they change no result.
_FREE_SETTINGS = (f"{PREFIX}WORKERS", f"{PREFIX}LOG_LEVEL")
_REMEDY = "The same command then goes on where it stopped. Or set TMPDIR to another disk, and begin anew."


def task_name(sources: Sequence[Source], shared: Shared, model: SiteModel | None) -> str:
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
