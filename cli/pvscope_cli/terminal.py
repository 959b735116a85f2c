"""Speaking to a person. Users' text is never read as markup or as a terminal's control code."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TextIO, TypeVar

EXIT_REJECTED = 1
EXIT_USAGE = 2
_REJECTIONS_SHOWN = 10
_CONTROL_CODES = re.compile(r"[\x00-\x1f\x7f-\x9f]")

ItemT = TypeVar("ItemT")


def echo(line: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    visible = _CONTROL_CODES.sub(lambda code: repr(code[0])[1:-1], line)
    encoding = stream.encoding or "utf-8"
    print(visible.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def echo_error(line: str) -> None:
    echo(f"pvscope: {line}", sys.stderr)


def list_rejections(rejections: Sequence[tuple[str, str]], *, rest_in: str | None = None) -> None:
    """Takes each file's path and reason. With `rest_in`, a long list is cut short."""
    shown = rejections[:_REJECTIONS_SHOWN] if rest_in else rejections
    for path, reason in shown:
        echo(f"Not analysed: {path}: {reason}", sys.stderr)
    if len(shown) < len(rejections):
        echo(f"{len(rejections) - len(shown):,} more are listed in {rest_in}.", sys.stderr)


def with_progress(items: Iterable[ItemT], total: int, activity: str) -> Iterator[ItemT]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn(activity),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console, redirect_stdout=False) as bar:
        yield from bar.track(items, total=total)
