"""`pvscope inspect`: from a folder of photos and tables to a report, with no servers."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError, SettingsError
from pvscope_cli import options
from pvscope_cli.batches import Shared, find_batch, shared_options
from pvscope_cli.option_groups import with_group
from pvscope_cli.summary import summary_lines
from pvscope_cli.tables import reading_lines
from pvscope_cli.terminal import EXIT_REJECTED, list_rejections, say, with_progress

if TYPE_CHECKING:
    from pvscope.v1.exports_pb2 import Order

_READINGS_SHOWN = 3
_further = partial(typer.Option, rich_help_panel="Further files")


@with_group("shared", shared_options)
def inspect(
    paths: options.Paths,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="DIR", help="For report.html, report.json and findings.csv."),
    ],
    shared: Shared,
    model: options.TemperatureModel = None,
    pdf: Annotated[bool, _further("--pdf", help="Write report.pdf, for the plant's owner.")] = False,
    order: Annotated[
        Path | None,
        _further(metavar="FILE", help="Client, site, inspector and so on, for the PDF. Implies --pdf."),
    ] = None,
    xlsx: Annotated[bool, _further("--xlsx", help="Write findings.xlsx.")] = False,
    geojson: Annotated[bool, _further("--geojson", help="Write findings.geojson.")] = False,
) -> None:
    """Analyse pictures and telemetry, and write a report. Needs no server.

    Example: pvscope inspect photos --kind el --plant plant.yaml --out report
    """
    from pvscope_cli.inspection import Inspection
    from pvscope_cli.progress import Progress
    from pvscope_cli.scratch import scratch_folder, task_name
    from pvscope_cli.startup import local_settings
    from pvscope_cli.telemetry_files import read_model

    settings = local_settings()
    temperature_model = read_model(model) if model else None
    order_data = _read_order(order) if order else None
    wanted = {"report.pdf": pdf or bool(order), "findings.xlsx": xlsx, "findings.geojson": geojson}
    further = [name for name, is_wanted in wanted.items() if is_wanted]
    batch = find_batch(paths, shared.header.kind, settings.max_table_mb)
    with _writing_to(out):
        # Tried now, so that a wrong folder does not come to light after an hour's work.
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()

    at_once = min(settings.workers, sum(not source.is_table for source in batch.sources))
    # One picture more than there are workers is in hand, so that none idles while a result is stored.
    workers, in_hand = (at_once, at_once + 1) if at_once > 1 else (0, 1)
    with (
        scratch_folder(out, task_name(batch.sources, shared, temperature_model)) as scratch,
        closing(Inspection(settings, scratch, shared, temperature_model, workers)) as run,
    ):
        progress, total = Progress(scratch / "progress", run.add), len(batch.sources)
        if done := len(progress.done_before):
            say(f"Going on where an earlier run stopped, with {done:,} of {total:,} done.", sys.stderr)
        with closing(progress.work(batch.sources, in_hand)) as work:
            readings = [each for each in with_progress(work, total, "Inspecting") if each.HasField("reading")]
        with _writing_to(out):
            summary, rejected = run.write_report(out)
            run.write_files(out, further, order_data)

    for upload in readings[:_READINGS_SHOWN]:
        for line in reading_lines(upload.outcome.path, upload.reading):
            say(line)
    list_rejections([(file.path, file.reason) for file in rejected], rest_in="the report")
    for line in summary_lines(summary, batch.passed_over):
        say(line)
    say(f"Report: {out / 'report.html'} (with report.json and findings.csv)")
    for name, is_wanted in wanted.items():
        if is_wanted:
            say(f"Also: {out / name}")
        elif (out / name).exists():
            say(f"{out / name} is from an earlier run, and was left as it is.")
    if rejected:
        raise typer.Exit(EXIT_REJECTED)


def _read_order(path: Path) -> "Order":
    from pvscope_reporter.orders.reading import MAX_FILE_BYTES, parse_order

    try:
        with path.open("rb") as file:
            return parse_order(file.read(MAX_FILE_BYTES + 1))
    except OSError as error:
        raise SettingsError(f"{path}: It cannot be read: {error.strerror}. Check its path.") from None
    except InputError as fault:
        raise SettingsError(f"{path}: {fault}") from None


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SettingsError(
            f"Cannot write to {folder}: {error.strerror}. Give --out another folder."
        ) from None
