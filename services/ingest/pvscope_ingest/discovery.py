"""Which files a list of paths stands for."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from pvscope.kinds import kind_from_folders
from pvscope.mpo import is_stereo_mpo
from pvscope.paths import absolute, is_own_folder, printable
from pvscope.pictures import PICTURE_ENDINGS, looks_like_picture
from pvscope.telemetry.sniffing import is_telemetry
from pvscope.thermograms import is_thermal, looks_like_thermal
from pvscope_ingest.checks import HEAD_BYTES
from pvscope_ingest.pairs import is_left_of, partner_names

_SYSTEM_FILES = {".ds_store", "thumbs.db"}
_SYSTEM_FOLDERS = {"__macosx", "@eadir", "$recycle.bin", "system volume information"}
_ENDINGS = PICTURE_ENDINGS | {".rjpg", ".irb"}
_METADATA_BYTES = 2**25
_VIDEO_ENDINGS = {".mp4", ".mov", ".avi", ".mkv", ".wmv"}


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    """The path from the folder that the batch shares: the same from any working folder."""
    is_table: bool = False
    right: "Source | None" = None
    """The right view, where this is the left one of a stereo pair."""

    @property
    def right_path(self) -> Path | None:
        return self.right.path if self.right else None

    @property
    def files(self) -> list["Source"]:
        return [self, self.right] if self.right else [self]


@dataclass(frozen=True)
class Batch:
    sources: list[Source]
    passed_over: int


def discover(paths: Sequence[Path], kind: str = "", max_table_mb: float = 1000) -> Batch:
    """Takes every file that is named, and those in the folders that may be of `kind`. Each is taken once."""
    chosen: dict[Path, Path] = {}
    others: set[Path] = set()
    visited: set[str] = set()

    @cache
    def is_table(path: Path) -> bool:
        return kind in ("", "telemetry") and _is_table(path, max_table_mb)

    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises where permission is lacking.
            chosen.setdefault(absolute(path), path)
            continue
        for found, is_unreadable in _walk(path, visited):
            if is_unreadable or (
                not _is_system_file(found) and (_is_picture(found, kind) or is_table(found))
            ):
                chosen.setdefault(absolute(found), found)
            else:
                others.add(absolute(found))
    base = _shared_folder(paths)
    sources = [Source(path, _name(full, base), is_table(path)) for full, path in chosen.items()]
    return Batch(_with_pairs(sources, kind), len(others - chosen.keys()))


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
    return not (
        folder.name.startswith(".") or folder.name.lower() in _SYSTEM_FOLDERS or is_own_folder(folder)
    )


def _is_system_file(path: Path) -> bool:
    return path.name.startswith(("._", "~$")) or path.name.lower() in _SYSTEM_FILES


def _is_picture(path: Path, kind: str) -> bool:
    kind = kind or kind_from_folders(path) or ""
    if path.suffix.lower() in (_ENDINGS | _VIDEO_ENDINGS if kind == "ir" else _ENDINGS):
        return True
    head = _head(path)
    return looks_like_picture(head[:32]) or (kind in ("ir", "") and looks_like_thermal(head))


def _is_table(path: Path, max_table_mb: float) -> bool:
    head = _head(path, 32)
    return bool(head) and not looks_like_picture(head) and is_telemetry(path, max_table_mb)


def _head(path: Path, size: int = HEAD_BYTES) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""


def _with_pairs(sources: list[Source], kind: str) -> list[Source]:
    """Puts each right view into its left one."""
    unpaired = {source.name.lower(): source for source in sources if not source.is_table}
    right_of: dict[Source, Source] = {}
    for source in sources:
        partners = (name.lower() for name in partner_names(source.name) if is_left_of(source.name, name))
        partner = next(filter(None, map(unpaired.get, partners)), None)
        if partner and source.name.lower() in unpaired and _may_be_a_view(source.path, kind):
            right_of[source] = unpaired.pop(partner.name.lower())
            del unpaired[source.name.lower()]
    rights = set(right_of.values())
    return [replace(source, right=right_of.get(source)) for source in sources if source not in rights]


def _may_be_a_view(path: Path, kind: str) -> bool:
    """An inspector also has a left and a right row of modules, so all else that tells the kind goes first."""
    if kind:
        return kind == "stereo"
    if kind_from_folders(path) not in (None, "stereo"):
        return False
    head = _head(path, _METADATA_BYTES)
    return not is_thermal(head) and not is_stereo_mpo(head) and path.suffix.lower() in PICTURE_ENDINGS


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
