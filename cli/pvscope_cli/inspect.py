"""`pvscope inspect`: from a folder of photos to a report, with no servers."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import SettingsError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.parallel import map_in_order
from pvscope_cli.terminal import EXIT_REJECTED, list_rejections, say, with_progress

if TYPE_CHECKING:
    from pvscope.v1.reporter_pb2 import Summary


def inspect(
    paths: options.Paths,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="DIR", help="For report.html, report.json and findings.csv."),
    ],
    kind: options.Kind = None,
    site: options.Site = "",
    inspection: options.Inspection = "",
    module: options.Module = "",
    note: options.Note = "",
    layout: options.Layout = None,
    corners: options.Corners = None,
) -> None:
    """Analyse photos and write a report. Needs no server.

    Example: pvscope inspect photos --kind el --site "North field" --out report
    """
    from pvscope_cli.inspection import Inspection
    from pvscope_cli.startup import local_settings

    settings = local_settings()
    hints = options.parse_hints(layout, corners)
    shared = options.upload_context(kind, hints, site=site, inspection=inspection, module=module, note=note)
    batch = options.find_batch(paths)
    with _writing_to(out):
        # Tried now, so that a wrong folder does not come to light after an hour's work.
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()

    with (
        tempfile.TemporaryDirectory(prefix="pvscope-") as scratch,
        closing(Inspection(settings, Path(scratch), shared)) as run,
        closing(map_in_order(run.add, batch.sources, settings.workers)) as work,
    ):
        for _ in with_progress(work, len(batch.sources), "Inspecting"):
            pass
        with _writing_to(out):
            summary, rejected = run.write_report(out)

    list_rejections([(file.path, file.reason) for file in rejected], rest_in="the report")
    _summarise(summary, batch.passed_over)
    say(f"Report: {out / 'report.html'} (with report.json and findings.csv)")
    if rejected:
        raise typer.Exit(EXIT_REJECTED)


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SettingsError(
            f"Cannot write to {folder}: {error.strerror}. Give --out another folder."
        ) from None


def _summarise(summary: "Summary", passed_over: int) -> None:
    from pvscope.el_labels import DEFECTS, gravest_first

    files = f"{counted(summary.files_analysed, 'file')} analysed, {summary.files_rejected:,} rejected"
    say(files + (f", {counted(passed_over, 'other file')} passed over." if passed_over else "."))
    if summary.modules:
        say(
            f"Defects in {summary.modules_with_defects:,} of {counted(summary.modules, 'module')}, "
            f"and {summary.defective_cells:,} of {counted(summary.cells, 'cell')}."
        )
    for label in gravest_first(summary.cells_by_label):
        say(f"  {DEFECTS[label].title:<14}{summary.cells_by_label[label]:>7,}")
