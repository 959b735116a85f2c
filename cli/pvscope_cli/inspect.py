"""`pvscope inspect`: from a folder of photos and tables to a report, with no servers."""

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from pvscope.errors import SettingsError
from pvscope_cli import options
from pvscope_cli.batches import Shared, find_batch, shared_options
from pvscope_cli.option_groups import with_group
from pvscope_cli.parallel import map_in_order
from pvscope_cli.summary import summary_lines
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import EXIT_REJECTED, list_rejections, say, with_progress

_READINGS_SHOWN = 3


@with_group("shared", shared_options)
def inspect(
    paths: options.Paths,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="DIR", help="For report.html, report.json and findings.csv."),
    ],
    shared: Shared,
    model: options.TemperatureModel = None,
) -> None:
    """Analyse pictures and telemetry, and write a report. Needs no server.

    Example: pvscope inspect photos --kind el --plant plant.yaml --out report
    """
    from pvscope_cli.inspection import Inspection
    from pvscope_cli.startup import local_settings
    from pvscope_cli.telemetry_files import read_model

    settings = local_settings()
    temperature_model = read_model(model) if model else None
    batch = find_batch(paths, shared.header.kind, settings.max_table_mb)
    pictures = [source for source in batch.sources if not source.is_table]
    # One after another, since of two tables that differ the later holds.
    tables = [source for source in batch.sources if source.is_table]
    with _writing_to(out):
        # Tried now, so that a wrong folder does not come to light after an hour's work.
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()

    with (
        tempfile.TemporaryDirectory(prefix="pvscope-") as scratch,
        closing(Inspection(settings, Path(scratch), shared, temperature_model)) as run,
        closing(map_in_order(run.add, pictures, settings.workers)) as work,
    ):
        uploads = with_progress(chain(map(run.add, tables), work), len(batch.sources), "Inspecting")
        readings = [upload for upload in uploads if upload.HasField("reading")]
        with _writing_to(out):
            summary, rejected = run.write_report(out)

    for upload in readings[:_READINGS_SHOWN]:
        for line in reading_lines(upload.outcome.path, upload.reading):
            say(line)
    list_rejections([(file.path, file.reason) for file in rejected], rest_in="the report")
    for line in summary_lines(summary, batch.passed_over):
        say(line)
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
