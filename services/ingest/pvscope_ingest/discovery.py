"""Which files a list of paths stands for."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from pvscope.storage.paths import absolute, is_output_folder, printable
from pvscope.uploads import sources as rules
from pvscope.uploads.parts import kind_from_folders
from pvscope.uploads.sources import Source

__all__ = ["Batch", "Source", "discover"]


@dataclass(frozen=True)
class Batch:
    sources: list[Source]
    passed_over: int


def discover(paths: Sequence[Path], kind: str = "", max_table_mb: float = 1000) -> Batch:
    """Takes every file that is named, and those in the folders that may be of `kind`. Each is taken once."""
    chosen: dict[Path, Path] = {}
    others: set[Path] = set()
    visited: set[str] = set()
    is_table = cache(partial(rules.is_table, named_kind=kind, max_table_mb=max_table_mb))

    def counts(path: Path) -> bool:
        if rules.is_system_file(path.name):
            return False
        return rules.is_picture(path, kind or kind_from_folders(path) or "") or is_table(path)

    def may_be_left(source: Source) -> bool:
        return rules.may_be_stereo_view(source.path, kind, kind_from_folders(source.path))

    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where permission is lacking.
            chosen.setdefault(absolute(path), path)
            continue
        for found, is_unreadable in _walk(path, visited):
            if is_unreadable or counts(found):
                chosen.setdefault(absolute(found), found)
            else:
                others.add(absolute(found))
    base = _shared_folder(paths)
    sources = [Source(path, _name(full, base), is_table(path)) for full, path in chosen.items()]
    return Batch(rules.pair_stereo_views(sources, may_be_left), len(others - chosen.keys()))


def _walk(top: Path, visited: set[str]) -> Iterator[tuple[Path, bool]]:
    """Yields each file with False, and each folder that cannot be read with True."""
    unreadable: list[OSError] = []
    for folder, subfolders, names in os.walk(top, onerror=unreadable.append, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if _is_searched(Path(folder, name)))
        for name in sorted(names):
            yield Path(folder, name), False
    for error in unreadable:
        yield Path(error.filename), True


def _is_searched(folder: Path) -> bool:
    return not (rules.is_system_folder(folder.name) or is_output_folder(folder))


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
