"""Which files a list of paths stands for."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvscope.kinds import kind_from_folders
from pvscope.paths import absolute, is_own_folder, printable
from pvscope.pictures import PICTURE_ENDINGS, looks_like_picture
from pvscope.thermograms import looks_like_thermal
from pvscope_ingest.checks import HEAD_BYTES

_SYSTEM_FILES = {".ds_store", "thumbs.db"}
_SYSTEM_FOLDERS = {"__macosx", "@eadir", "$recycle.bin", "system volume information"}
_ENDINGS = PICTURE_ENDINGS | {".rjpg", ".irb"}
_VIDEO_ENDINGS = {".mp4", ".mov", ".avi", ".mkv", ".wmv"}


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    """The path from the folder that the batch shares: the same from any working folder."""


@dataclass(frozen=True)
class Batch:
    sources: list[Source]
    passed_over: int


def discover(paths: Sequence[Path], kind: str = "") -> Batch:
    """Takes every file that is named, and those in the folders that may be of `kind`. Each is taken once."""
    chosen: dict[Path, Path] = {}
    others: set[Path] = set()
    visited: set[str] = set()
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where permission is lacking.
            chosen.setdefault(absolute(path), path)
            continue
        for found, counts in _walk(path, kind, visited):
            if counts:
                chosen.setdefault(absolute(found), found)
            else:
                others.add(absolute(found))
    base = _shared_folder(paths)
    sources = [Source(path, _name(full, base)) for full, path in chosen.items()]
    return Batch(sources, len(others - chosen.keys()))


def _walk(top: Path, kind: str, visited: set[str]) -> Iterator[tuple[Path, bool]]:
    """Yields each file and whether it counts. A folder that cannot be read counts, to be reported."""
    unreadable: list[OSError] = []
    for folder, subfolders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if _is_searched(Path(folder, name)))
        for name in sorted(names):
            yield Path(folder, name), _counts(Path(folder, name), kind)
    for error in unreadable:
        yield Path(error.filename), True


def _is_searched(folder: Path) -> bool:
    return not (
        folder.name.startswith(".") or folder.name.lower() in _SYSTEM_FOLDERS or is_own_folder(folder)
    )


def _counts(path: Path, kind: str) -> bool:
    if path.name.startswith("._") or path.name.lower() in _SYSTEM_FILES:
        return False
    kind = kind or kind_from_folders(path) or ""
    if path.suffix.lower() in (_ENDINGS | _VIDEO_ENDINGS if kind == "ir" else _ENDINGS):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError:
        return False
    return looks_like_picture(head[:32]) or (kind in ("ir", "") and looks_like_thermal(head))


def _shared_folder(paths: Sequence[Path]) -> Path | None:
    folders = [path if os.path.isdir(path) else path.parent for path in map(absolute, paths)]  # noqa: PTH112
    try:
        return Path(os.path.commonpath(folders))
    except ValueError:  # No paths, or paths on several drives.
        return None


def _name(full: Path, base: Path | None) -> str:
    if full == base:
        return printable(full.name or full)
    return printable((full.relative_to(base) if base else full).as_posix())
