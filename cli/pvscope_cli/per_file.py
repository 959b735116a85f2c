"""Working through users' files: reading them, analysing them in parallel, and giving out the results."""

import json
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import typer

from pvscope.errors import InputError, describe
from pvscope.storage.paths import make_output_folder, printable
from pvscope_cli.terminal import EXIT_REJECTED, echo_error, echo_lines

if TYPE_CHECKING:
    from pvscope.settings import Settings

Result = dict[str, Any]
"""What a command found in one file, in the form that `--json` prints."""

InputT = TypeVar("InputT")
OutputT = TypeVar("OutputT")

# Enough that one slow file does not leave the other workers idle.
_QUEUED_PER_WORKER = 4


def process_files(
    files: Sequence[str],
    analyse: Callable[[str, bytes], Result],
    as_text: Callable[[Result], list[str]] | None,
    settings: "Settings",
) -> None:
    """Analyse each file and print its result. A bad file does not stop the others, but makes the exit code 1.

    `analyse` takes a file's name and content. `as_text` turns a result into lines. If it is None, each result
    is printed as one line of JSON.
    """

    def process(file: str) -> Result:
        try:
            return {"file": printable(file), **analyse(file, read_file(Path(file), settings))}
        except Exception as error:
            return {"file": printable(file), "error": describe(error)}

    failed = False
    for result in map_in_order(process, files, settings.workers):
        failed |= "error" in result
        if as_text is None:
            print(json.dumps(result), flush=True)
        elif "error" in result:
            echo_error(f"{result['file']}: {result['error']}")
        else:
            echo_lines(as_text(result))
    if failed:
        raise typer.Exit(EXIT_REJECTED)


def read_file(path: Path, settings: "Settings") -> bytes:
    """Return a file's content. Raises `InputError` if it is unreadable or past the upload limit."""
    from pvscope.uploads.parts import check_size, why_unreadable

    if reason := why_unreadable(path):
        raise InputError(reason)
    check_size(path.stat().st_size, settings.max_upload_mb)
    return path.read_bytes()


@contextmanager
def explain_os_error(problem: str, remedy: str, error_type: type[Exception] = InputError) -> Iterator[None]:
    """Turn an `OSError` into an error for the user, which reads "problem: the system's reason. remedy"."""
    try:
        yield
    except OSError as error:
        raise error_type(f"{problem}: {error.strerror}. {remedy}") from None


def map_in_order(
    function: Callable[[InputT], OutputT], items: Iterable[InputT], workers: int
) -> Generator[OutputT, None, None]:
    """Like `map`, but in threads. Only a few items are queued at a time, so memory use stays constant."""
    from concurrent.futures import Future, ThreadPoolExecutor

    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[OutputT]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) >= _QUEUED_PER_WORKER * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class ExportFolders:
    """The folders for `--export`: one for each input file, named after its stem.

    Repeated stems, as from two memory cards, are numbered: `IMG_1`, `IMG_1 (2)`.
    """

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
        """Create and yield a file's folder. A failure to write in it becomes an `InputError`."""
        folder = self._folders[file]
        with explain_os_error(f"Cannot write to {folder}", "Give --export another folder."):
            make_output_folder(folder)
            yield folder
