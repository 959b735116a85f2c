"""`pvscope inspect`: from a folder of photos to a report, with no servers."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.el_labels import DEFECTS, gravest_first
from pvscope.errors import SettingsError
from pvscope.ir_labels import SEVERITIES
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
    irradiance: options.Irradiance = None,
    wind: options.Wind = None,
    emissivity: options.Emissivity = None,
    reflected_temperature: options.Reflected = None,
    distance: options.Distance = None,
    spots: options.Spots = None,
) -> None:
    """Analyse pictures and write a report. Needs no server.

    Example: pvscope inspect photos --kind el --site "North field" --out report
    """
    from pvscope_cli.inspection import Inspection
    from pvscope_cli.startup import local_settings

    settings = local_settings()
    hints = options.parse_hints(layout, corners)
    thermal = options.parse_ir_options(emissivity, reflected_temperature, distance, irradiance, wind, spots)
    shared = options.upload_context(
        kind, hints, thermal, site=site, inspection=inspection, module=module, note=note
    )
    batch = options.find_batch(paths, shared.kind)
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
    files = f"{counted(summary.files_analysed, 'file')} analysed, {summary.files_rejected:,} rejected"
    say(files + (f", {counted(passed_over, 'other file')} passed over." if passed_over else "."))
    thermal, el = summary.ir, summary.el
    if thermal.frames:
        seen = f"{counted(thermal.sightings, 'view')} of modules in {counted(thermal.frames, 'frame')}"
        unjudged = f" ({thermal.sightings_not_judged:,} not judged)" if thermal.sightings_not_judged else ""
        say(f"Thermal faults in {counted(thermal.findings, 'module')}, from {seen}{unjudged}.")
    for level in sorted(thermal.findings_by_severity, reverse=True):
        say(f"  {SEVERITIES[level].title:<18}{thermal.findings_by_severity[level]:>7,}")
    if el.modules:
        say(
            f"Defects in {el.findings:,} of {counted(el.modules, 'module')}, "
            f"and {el.defective_cells:,} of {counted(el.cells, 'cell')}."
        )
    for label in gravest_first(el.cells_by_label):
        say(f"  {DEFECTS[label].title:<18}{el.cells_by_label[label]:>7,}")
