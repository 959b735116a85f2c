"""The three files of a report. Each is written piece by piece, so memory does not grow with its size."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from pvscope.store import ObjectStore
from pvscope_reporter.report.as_csv import findings_csv
from pvscope_reporter.report.as_html import report_html
from pvscope_reporter.report.as_json import report_json
from pvscope_reporter.results import Results

WRITERS: dict[str, Callable[[Results, ObjectStore], Iterator[str]]] = {
    "report.html": report_html,
    "report.json": lambda results, store: report_json(results),
    "findings.csv": lambda results, store: findings_csv(results),
}


def write_file(name: str, results: Results, store: ObjectStore, file: IO[bytes]) -> None:
    file.writelines(piece.encode() for piece in WRITERS[name](results, store))


def write_report(results: Results, store: ObjectStore, folder: Path) -> None:
    """An earlier report in the folder is replaced only once all three new files are whole."""
    drafts = {name: folder / f".{name}.draft" for name in WRITERS}
    try:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                write_file(name, results, store, file)
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
