"""Selects, pairs and sends the files from a browser by the rules that `pvscope submit` has for a disk.

A path is as the browser gives it: the bare name of a file that was chosen itself, and otherwise the path
from the chosen folder down. It is only displayed and matched, and never opened.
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

_SAFE_SUFFIX = re.compile(r"\.[A-Za-z0-9]{1,10}")


@dataclass(frozen=True)
class Plan:
    groups: list[list[str]]
    """The paths to send. Two that may be a stereo pair share a group, and every other path has its own."""
    passed_over: int
    base: str
    """The prefix to remove from the names: the chosen folder, if nothing else was chosen."""


def plan_upload(paths: Sequence[str]) -> Plan:
    """Decide from the paths alone which files to skip, and which to send together."""
    parsed = {path: PurePosixPath(path) for path in sorted(paths)}
    top_folders = {path.partition("/")[0] + "/" if "/" in path else "" for path in parsed}
    output_folders = {each.parent for each in parsed.values() if each.name == OUTPUT_FOLDER_MARKER}

    def is_searched(parsed_path: PurePosixPath) -> bool:
        # The last two parents are the chosen folder, which is always searched, and ".".
        subfolders = list(parsed_path.parents)[:-2]
        return not any(rules.is_system_folder(each.name) or each in output_folders for each in subfolders)

    searched = [path for path, parsed_path in parsed.items() if is_searched(parsed_path)]
    kept = [path for path in searched if "/" not in path or not rules.is_system_file(parsed[path].name)]
    base = top_folders.pop() if len(top_folders) == 1 else ""
    named = [Source(Path(), path.removeprefix(base)) for path in kept]
    groups = [
        [base + file.name for file in each.files] for each in rules.pair_stereo_views(named, lambda _: True)
    ]
    return Plan(groups, len(searched) - len(kept), base)


class GroupSender:
    """Sends one group of a plan to ingest, by way of copies in a scratch folder."""

    def __init__(self, ingest: Client, shared: UploadHeader, base: str, scratch: Path) -> None:
        self._ingest, self._shared, self._base, self._scratch = ingest, shared, base, scratch
        self._paths: dict[Path, str] = {}
        self._sources: list[Source] = []

    def add(self, path: str, content: IO[bytes], max_table_mb: float) -> bool:
        """Copy a file to the scratch folder, and return whether it is an input that will be sent."""
        suffix, kind = PurePosixPath(path).suffix, self._shared.kind
        copy = self._scratch / f"{len(self._paths)}{suffix if _SAFE_SUFFIX.fullmatch(suffix) else ''}"
        with copy.open("wb") as file:
            shutil.copyfileobj(content, file)
        self._paths[copy] = path
        is_table = rules.is_table(copy, kind, max_table_mb)
        is_input = "/" not in path or is_table or rules.is_picture(copy, kind or _folder_kind(path) or "")
        if is_input:
            self._sources.append(Source(copy, path.removeprefix(self._base), is_table))
        return is_input

    def send(self, read_error: str = "") -> Iterator[tuple[list[str], UploadResponse]]:
        """Yield each file's or pair's paths, with ingest's response. A `read_error` replaces the content."""
        for source in rules.pair_stereo_views(self._sources, self._may_be_left_view):
            paths = [self._paths[each.path] for each in source.files]
            header = UploadHeader(folder_kind=_folder_kind(paths[0]) or "", read_error=read_error)
            header.MergeFrom(self._shared)
            views: list[UploadHeader | RightView] = [header, header.right]
            for view, file, path in zip(views, source.files, paths, strict=False):
                view.name, view.path, view.source = file.name, path, path
                view.size_bytes = file.path.stat().st_size
            content = _ConcatenatedFiles([] if read_error else [each.path for each in source.files])
            yield paths, self._ingest.send_content(cast(bytes, content), header)

    def _may_be_left_view(self, source: Source) -> bool:
        return rules.may_be_stereo_view(
            source.path, self._shared.kind, _folder_kind(self._paths[source.path])
        )


class _ConcatenatedFiles:
    """Files that act as one `bytes`, and are read only when sliced.

    `Client.send_file` cannot be used instead. It would name the scratch folder as the source, and a
    corrected file would then not replace its earlier rejection.
    """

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
    """Return the kind that the nearest folder is named after, such as "el", if there is one."""
    return next((name for name in reversed(path.lower().split("/")[:-1]) if name in KINDS), None)
