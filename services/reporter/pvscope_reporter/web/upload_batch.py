"""Files from a browser, treated as `pvscope submit` treats those on a disk.

A file's path is as the browser spells it: its name alone where it was chosen itself, and otherwise from the
chosen folder on. It is shown and matched, and never opened.
"""

import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from pvscope.client import Client
from pvscope.storage.paths import OUTPUT_FOLDER_MARKER
from pvscope.uploads import sources as rules
from pvscope.uploads.options import KINDS
from pvscope.uploads.sources import Source
from pvscope.v1.ingest_pb2 import RightView, UploadHeader, UploadResponse

_PLAIN_ENDING = re.compile(r"\.[A-Za-z0-9]{1,10}")


@dataclass(frozen=True)
class Plan:
    groups: list[list[str]]
    """The paths to send, with each two that may be a stereo pair together."""
    passed_over: int
    base: str
    """The folder that names are counted from, where one folder and nothing else was chosen."""


def plan(paths: Sequence[str]) -> Plan:
    """All that the paths alone can tell."""
    places = {path: PurePosixPath(path) for path in sorted(paths)}
    tops = {path.partition("/")[0] + "/" if "/" in path else "" for path in places}
    own_folders = {each.parent for each in places.values() if each.name == OUTPUT_FOLDER_MARKER}

    def is_searched(place: PurePosixPath) -> bool:
        within_chosen = list(place.parents)[:-2]
        return not any(rules.is_system_folder(each.name) or each in own_folders for each in within_chosen)

    searched = [path for path, place in places.items() if is_searched(place)]
    kept = [path for path in searched if "/" not in path or not rules.is_system_file(places[path].name)]
    base = tops.pop() if len(tops) == 1 else ""
    named = [Source(Path(), path.removeprefix(base)) for path in kept]
    groups = [
        [base + file.name for file in each.files] for each in rules.pair_stereo_views(named, lambda _: True)
    ]
    return Plan(groups, len(searched) - len(kept), base)


class Sender:
    """Sends one group of a plan, by way of a scratch folder."""

    def __init__(self, ingest: Client, shared: UploadHeader, base: str, scratch: Path) -> None:
        self._ingest, self._shared, self._base, self._scratch = ingest, shared, base, scratch
        self._paths: dict[Path, str] = {}
        self._sources: list[Source] = []

    def add(self, path: str, content: IO[bytes], max_table_mb: float) -> bool:
        """Tells whether the file counts."""
        ending, kind = PurePosixPath(path).suffix, self._shared.kind
        copy = self._scratch / f"{len(self._paths)}{ending if _PLAIN_ENDING.fullmatch(ending) else ''}"
        with copy.open("wb") as file:
            shutil.copyfileobj(content, file)
        self._paths[copy] = path
        is_table = rules.is_table(copy, kind, max_table_mb)
        counts = "/" not in path or is_table or rules.is_picture(copy, kind or _folder_kind(path) or "")
        if counts:
            self._sources.append(Source(copy, path.removeprefix(self._base), is_table))
        return counts

    def send(self, read_error: str = "") -> Iterator[tuple[list[str], UploadResponse]]:
        """Yields the paths of each file or pair, with ingest's answer."""
        for source in rules.pair_stereo_views(self._sources, self._may_be_left):
            paths = [self._paths[each.path] for each in source.files]
            header = UploadHeader(folder_kind=_folder_kind(paths[0]) or "", read_error=read_error)
            header.MergeFrom(self._shared)
            views: list[UploadHeader | RightView] = [header, header.right]
            for view, file, path in zip(views, source.files, paths, strict=False):
                view.name, view.path, view.source = file.name, path, path
                view.size_bytes = file.path.stat().st_size
            content = _Joined([] if read_error else [each.path for each in source.files])
            yield paths, self._ingest.send_content(cast(bytes, content), header)

    def _may_be_left(self, source: Source) -> bool:
        return rules.may_be_stereo_view(
            source.path, self._shared.kind, _folder_kind(self._paths[source.path])
        )


class _Joined:
    """Files one after another, read as they are sliced. `send_file` would name the scratch folder as
    their source, and then a mended file would not replace its rejection."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = [(file, file.stat().st_size) for file in files]

    def __len__(self) -> int:
        return sum(size for _, size in self._files)

    def __getitem__(self, part: slice) -> bytes:
        pieces, start, stop = [], part.start, part.stop
        for file, size in self._files:
            with file.open("rb") as opened:
                opened.seek(max(start, 0))
                pieces.append(opened.read(max(stop, 0) - max(start, 0)))
            start, stop = start - size, stop - size
        return b"".join(pieces)


def _folder_kind(path: str) -> str | None:
    return next((name for name in reversed(path.lower().split("/")[:-1]) if name in KINDS), None)
