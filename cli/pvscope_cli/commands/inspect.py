"""`pvscope inspect`: from a folder of pictures and tables to a report, with no servers."""

import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.contracts.labels import DEFECTS, SEVERITIES, most_severe_first
from pvscope.errors import InputError, SettingsError
from pvscope.wording import NO_BREAK, counted, decibels, figure, money, power
from pvscope_cli import options
from pvscope_cli.batches import BatchOptions, batch_options, find_batch
from pvscope_cli.per_file import explain_os_error
from pvscope_cli.terminal import (
    EXIT_REJECTED,
    echo,
    echo_lines,
    echo_readings,
    echo_rejections,
    with_progress,
)

if TYPE_CHECKING:
    from pvscope.v1.exports_pb2 import Order
    from pvscope.v1.reporter_pb2 import LossSummary, Summary

_extra_file = partial(typer.Option, rich_help_panel="Further files")


@options.with_option_group("common", batch_options)
def inspect(
    paths: options.Paths,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="DIR", help="For report.html, report.json and findings.csv."),
    ],
    common: BatchOptions,
    model: options.TemperatureModel = None,
    pdf: Annotated[bool, _extra_file("--pdf", help="Write report.pdf, for the plant's owner.")] = False,
    order: Annotated[
        Path | None,
        _extra_file(metavar="FILE", help="Client, site, inspector and so on, for the PDF. Implies --pdf."),
    ] = None,
    xlsx: Annotated[bool, _extra_file("--xlsx", help="Write findings.xlsx.")] = False,
    geojson: Annotated[bool, _extra_file("--geojson", help="Write findings.geojson.")] = False,
) -> None:
    """Analyse pictures and telemetry, and write a report. Needs no server.

    Example: pvscope inspect photos --kind el --plant plant.yaml --out report
    """
    from pvscope_cli.commands.inspect_pipeline import Pipeline
    from pvscope_cli.commands.inspect_resume import ResumableRun, run_fingerprint, scratch_folder
    from pvscope_cli.telemetry_files import read_model

    settings = options.load_settings()
    temperature_model = read_model(model) if model else None
    order_data = _read_order(order) if order else None
    wanted = {"report.pdf": pdf or bool(order), "findings.xlsx": xlsx, "findings.geojson": geojson}
    extra_files = [name for name, is_wanted in wanted.items() if is_wanted]
    batch = find_batch(paths, common.header.kind, settings.max_table_mb)
    with _writing_to(out):
        # Test the folder first, so that a wrong one does not come to light after an hour's work.
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()

    parallel = min(settings.workers, sum(not source.is_table for source in batch.sources))
    # Keep one more picture in flight than there are workers, so that none idles while a result is stored.
    workers, in_flight = (parallel, parallel + 1) if parallel > 1 else (0, 1)
    with (
        scratch_folder(out, run_fingerprint(batch.sources, common, temperature_model)) as scratch,
        closing(Pipeline(settings, scratch, common, temperature_model, workers)) as pipeline,
    ):
        run, total = ResumableRun(scratch / "progress", pipeline.add), len(batch.sources)
        if done := len(run.already_done):
            echo(f"Going on where an earlier run stopped, with {done:,} of {total:,} done.", sys.stderr)
        with closing(run.process(batch.sources, in_flight)) as uploads:
            finished = with_progress(uploads, total, "Inspecting")
            tables = [upload for upload in finished if upload.HasField("reading")]
        with _writing_to(out):
            summary, rejected = pipeline.write_report(out)
            pipeline.write_extra_files(out, extra_files, order_data)

    echo_readings(tables)
    echo_rejections([(file.path, file.reason) for file in rejected], rest_in="the report")
    echo_lines(_summary_lines(summary, batch.passed_over))
    echo(f"Report: {out / 'report.html'} (with report.json and findings.csv)")
    for name, is_wanted in wanted.items():
        if is_wanted:
            echo(f"Also: {out / name}")
        elif (out / name).exists():
            echo(f"{out / name} is from an earlier run, and was left as it is.")
    if rejected:
        raise typer.Exit(EXIT_REJECTED)


def _read_order(path: Path) -> "Order":
    """Read the file given as --order: the client, site and inspector that the PDF names."""
    from pvscope_reporter.app.orders import MAX_FILE_BYTES, parse_order

    try:
        with path.open("rb") as file:
            return parse_order(file.read(MAX_FILE_BYTES + 1))
    except OSError as error:
        raise SettingsError(f"{path}: It cannot be read: {error.strerror}. Check its path.") from None
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None


def _writing_to(folder: Path) -> AbstractContextManager[None]:
    return explain_os_error(f"Cannot write to {folder}", "Give --out another folder.", SettingsError)


def _summary_lines(summary: "Summary", skipped: int) -> Iterator[str]:
    """Yield the report's totals, as they are printed at the end of a run."""
    files = f"{counted(summary.files_analysed, 'file')} analysed, {summary.files_rejected:,} rejected"
    yield files + (f", {counted(skipped, 'other file')} passed over." if skipped else ".")
    thermal, el, telemetry, stereo = summary.ir, summary.el, summary.telemetry, summary.stereo
    if thermal.frames:
        seen = f"{counted(thermal.sightings, 'view')} of modules in {counted(thermal.frames, 'frame')}"
        unjudged = f" ({thermal.sightings_not_judged:,} not judged)" if thermal.sightings_not_judged else ""
        yield f"Thermal faults in {counted(thermal.findings, 'module')}, from {seen}{unjudged}."
        yield from _count_lines(_count_by_severity(thermal.findings_by_severity))
    if el.modules:
        yield (
            f"Defects in {el.findings:,} of {counted(el.modules, 'module')}, "
            f"and {el.defective_cells:,} of {counted(el.cells, 'cell')}."
        )
        yield from _count_lines(
            {DEFECTS[each].title: el.cells_by_label[each] for each in most_severe_first(el.cells_by_label)}
        )
    yield from _loss_lines(summary.losses)
    if telemetry.sites:
        yield (
            f"Telemetry: {counted(telemetry.rows, 'row')} of {counted(telemetry.sites, 'site')}, "
            f"with {counted(telemetry.alarms, 'alarm')} ({telemetry.open_alarms:,} still open)."
        )
    if stereo.pairs:
        yield (
            f"{counted(stereo.pairs, 'stereo pair')}: {stereo.original_bytes:,} bytes became "
            f"{stereo.encoded_bytes:,}, and the right view {decibels(stereo.loss_db)}."
        )


def _loss_lines(losses: "LossSummary") -> Iterator[str]:
    if losses.HasField("loss_w"):
        yearly = [f"{figure(losses.yearly_loss_kwh)} kWh"] if losses.HasField("yearly_loss_kwh") else []
        yearly += [money(amount, currency) for currency, amount in losses.yearly_loss_money.items()]
        cost = f", which is {' and '.join(yearly)} a year" if yearly else ""
        yield f"The faults cost {power(losses.loss_w)}{cost}.".replace(NO_BREAK, " ")
    elif losses.findings:
        mean = 100 * losses.modules_lost / losses.findings
        yield f"The faulty modules lose {mean:.0f} % on average. {losses.assumptions[0]}"
    if losses.unmatched_photos:
        yield f"No module of the plant file matches {counted(losses.unmatched_photos, 'photo')}."


def _count_by_severity(counts: Mapping[int, int]) -> dict[str, int]:
    return {SEVERITIES[level].title: counts[level] for level in sorted(counts, reverse=True)}


def _count_lines(counts: Mapping[str, int]) -> Iterator[str]:
    return (f"  {title:<18}{count:>7,}" for title, count in counts.items())
