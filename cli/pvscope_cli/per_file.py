"""One answer for each file, in order, as JSON or as text. A bad file does not stop the others.

Where `--export` puts each file's pictures.

Works through a batch on several cores, in order and in flat memory.
"""

import json
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import typer

from pvscope.errors import InputError, describe
from pvscope.settings import Settings
from pvscope.storage.paths import make_output_folder, printable
from pvscope.uploads.parts import check_size, why_unreadable
from pvscope_cli.terminal import EXIT_REJECTED, echo, echo_error

Result = dict[str, Any]


def process_files(
    files: Sequence[str],
    judge: Callable[[str, bytes], Result],
    as_text: Callable[[Result], list[str]] | None,
    settings: Settings,
) -> None:
    """`judge` takes a file's name and content. Without `as_text`, the answers are printed as JSON."""

    def answer(file: str) -> Result:
        try:
            return {"file": printable(file), **judge(file, _read(Path(file), settings))}
        except Exception as error:
            return {"file": printable(file), "error": describe(error)}

    failed = False
    for each in map_in_order(answer, files, settings.workers):
        failed |= "error" in each
        if as_text is None:
            print(json.dumps(each), flush=True)
        elif "error" in each:
            echo_error(f"{each['file']}: {each['error']}")
        else:
            for line in as_text(each):
                echo(line)
    if failed:
        raise typer.Exit(EXIT_REJECTED)


def _read(path: Path, settings: Settings) -> bytes:
    if reason := why_unreadable(path):
        raise InputError(reason)
    check_size(path.stat().st_size, settings.max_upload_mb)
    return path.read_bytes()


class ExportFolders:
    """A folder for each file, named by its stem, and numbered where two cards have used the same."""

    def __init__(self, root: Path, files: Sequence[str]) -> None:
        self._folders: dict[str, Path] = {}
        taken: set[str] = set()
        for file in dict.fromkeys(files):
            name = stem = Path(file).stem.strip(".") or "picture"
            number = 1
            while name.lower() in taken:
                number += 1
                name = f"{stem} ({number})"
            self._folders[file] = root / name
            taken.add(name.lower())

    @contextmanager
    def writing(self, file: str) -> Iterator[Path]:
        folder = self._folders[file]
        try:
            make_output_folder(folder)
            yield folder
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Give --export another folder."
            ) from None


ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

# Enough that one slow file does not leave the other workers idle.
_AHEAD_PER_WORKER = 4


def map_in_order(
    work: Callable[[ItemT], ResultT], items: Iterable[ItemT], workers: int
) -> Generator[ResultT, None, None]:
    pool = ThreadPoolExecutor(workers)
    ahead: deque[Future[ResultT]] = deque()
    try:
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) >= _AHEAD_PER_WORKER * workers:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
