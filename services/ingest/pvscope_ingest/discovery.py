"""Which files a list of paths stands for."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvscope.pictures import PICTURE_ENDINGS, looks_like_picture
from pvscope.uploads import printable

_SYSTEM_FILES = {".ds_store", "thumbs.db"}
_SYSTEM_FOLDERS = {"__macosx", "@eadir", "$recycle.bin", "system volume information"}
_HEAD_BYTES = 32


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    """The path from the folder that the batch shares: the same from any working folder."""


@dataclass(frozen=True)
class Batch:
    sources: list[Source]
    passed_over: int


def discover(paths: Sequence[Path]) -> Batch:
    """Takes every file that is named, and every picture in the folders. Each is taken once."""
    chosen: dict[Path, Path] = {}
    others: set[Path] = set()
    visited: set[str] = set()
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where permission is lacking.
            chosen.setdefault(_absolute(path), path)
            continue
        for found, counts in _walk(path, visited):
            if counts:
                chosen.setdefault(_absolute(found), found)
            else:
                others.add(_absolute(found))
    base = _shared_folder(paths)
    sources = [Source(path, _name(absolute, base)) for absolute, path in chosen.items()]
    return Batch(sources, len(others - chosen.keys()))


def _walk(top: Path, visited: set[str]) -> Iterator[tuple[Path, bool]]:
    """Yields each file and whether it counts. A folder that cannot be read counts, to be reported."""
    unreadable: list[OSError] = []
    for folder, subfolders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not _is_system_folder(name))
        for name in sorted(names):
            yield Path(folder, name), _counts(Path(folder, name))
    for error in unreadable:
        yield Path(error.filename), True


def _is_system_folder(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FOLDERS


def _counts(path: Path) -> bool:
    if path.name.startswith("._") or path.name.lower() in _SYSTEM_FILES:
        return False
    if path.suffix.lower() in PICTURE_ENDINGS:
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return looks_like_picture(file.read(_HEAD_BYTES))
    except OSError:
        return False


def _shared_folder(paths: Sequence[Path]) -> Path | None:
    folders = [path if os.path.isdir(path) else path.parent for path in map(_absolute, paths)]  # noqa: PTH112
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # No paths, or paths on several drives.
        return None


def _name(absolute: Path, base: Path | None) -> str:
    if absolute == base:
        return printable(absolute.name or absolute)
    return printable((absolute.relative_to(base) if base else absolute).as_posix())


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))
