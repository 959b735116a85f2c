"""One answer for each file, in order, as JSON or as text. A bad file does not stop the others."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import typer

from pvscope.errors import InputError, describe
from pvscope.settings import Settings
from pvscope.storage.paths import printable
from pvscope.uploads.parts import check_size, why_unreadable
from pvscope_cli.parallel import map_in_order
from pvscope_cli.terminal import EXIT_REJECTED, complain, say

Answer = dict[str, Any]


def answer_each(
    files: Sequence[str],
    judge: Callable[[str, bytes], Answer],
    as_text: Callable[[Answer], list[str]] | None,
    settings: Settings,
) -> None:
    """`judge` takes a file's name and content. Without `as_text`, the answers are printed as JSON."""

    def answer(file: str) -> Answer:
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
            complain(f"{each['file']}: {each['error']}")
        else:
            for line in as_text(each):
                say(line)
    if failed:
        raise typer.Exit(EXIT_REJECTED)


def _read(path: Path, settings: Settings) -> bytes:
    if reason := why_unreadable(path):
        raise InputError(reason)
    check_size(path.stat().st_size, settings.max_upload_mb)
    return path.read_bytes()
