"""The three files of a report. Each is written piece by piece, so memory does not grow with its size."""

from collections.abc import Callable, Iterator
from pathlib import Path

from pvscope.paths import make_own_folder
from pvscope_reporter.report.as_csv import findings_csv
from pvscope_reporter.report.as_html import report_html
from pvscope_reporter.report.as_json import report_json
from pvscope_reporter.results import Results
from pvscope_reporter.stereo import MPO_FOLDER, pair_of

WRITERS: dict[str, Callable[[Results], Iterator[str]]] = {
    "report.html": report_html,
    "report.json": report_json,
    "findings.csv": findings_csv,
}


def write_report(results: Results, folder: Path) -> None:
    """An earlier report in the folder is replaced only once all three new files are whole."""
    for event in results.stereo.encoded():
        make_own_folder(folder / MPO_FOLDER)
        (folder / pair_of(event).mpo).write_bytes(results.store.get(event.mpo_key))
    drafts = {name: folder / f".{name}.draft" for name in WRITERS}
    try:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.writelines(piece.encode() for piece in WRITERS[name](results))
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
