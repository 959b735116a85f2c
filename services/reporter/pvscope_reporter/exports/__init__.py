"""The three files that every report has, each written piece by piece. `files` has the others too."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pvscope.storage.paths import make_output_folder
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.as_csv import findings_csv
from pvscope_reporter.exports.as_html import report_html
from pvscope_reporter.exports.as_json import report_json
from pvscope_reporter.storage.stereo import MPO_FOLDER, pair_of

WRITERS: dict[str, Callable[[Results], Iterator[str]]] = {
    "report.html": report_html,
    "report.json": report_json,
    "findings.csv": findings_csv,
}


def write_report(results: Results, folder: Path) -> None:
    """An earlier report in the folder is replaced only once all three new files are whole."""
    for event in results.stereo.encoded():
        make_output_folder(folder / MPO_FOLDER)
        (folder / pair_of(event).mpo).write_bytes(results.store.get(event.mpo_key))
    with drafts_of(WRITERS, folder) as drafts:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.writelines(piece.encode() for piece in WRITERS[name](results))


@contextmanager
def drafts_of(names: Iterable[str], folder: Path) -> Iterator[dict[str, Path]]:
    """Where to write each file. They get their names at the end, unless something fails."""
    drafts = {name: folder / f".{name}.draft" for name in names}
    try:
        yield drafts
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
