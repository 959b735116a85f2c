"""`pvscope power calibrate`: fits the estimator to a user's own measured modules."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError, describe
from pvscope.storage.paths import absolute, printable
from pvscope_cli import options
from pvscope_cli.batches import find_batch
from pvscope_cli.commands import power_options
from pvscope_cli.terminal import EXIT_REJECTED, echo, list_rejections, with_progress

if TYPE_CHECKING:
    from pvscope.settings import Settings
    from pvscope_power.fitting import MeasuredPhoto
    from pvscope_power.measurements import Conditions, Measurement

_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet"}


def calibrate(
    photos: Annotated[
        list[Path],
        typer.Argument(metavar="PHOTOS...", readable=False, help="EL photos of one module each, or folders."),
    ],
    measurements: Annotated[
        list[Path],
        typer.Option(
            metavar="TABLE",
            readable=False,
            help="A flash table, I-V curves, or a folder of curves named as the photos are. May be repeated.",
        ),
    ],
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The calibration to write.")],
    rated_power: power_options.RatedPower = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as one JSON object.")] = False,
    cec_name: power_options.CecName = "",
    bypass_diodes: power_options.Diodes = None,
    irradiance: power_options.Irradiance = None,
    temperature: power_options.Temperature = None,
    gamma: power_options.Gamma = None,
    translate: power_options.Translate = None,
    layout: options.Layout = None,
) -> None:
    """Fit the estimator to modules whose power you have measured.

    Example: pvscope power calibrate photos --measurements flash.csv --rated-power 295 -o calibration.json
    """
    from pvscope_cli.per_file import map_in_order
    from pvscope_cli.power_summary import summary_answer, summary_lines
    from pvscope_cli.startup import local_settings
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_power.datasheet import module_parameters
    from pvscope_power.fitting import calibrate_on, measured_photo
    from pvscope_power.measurements import Conditions
    from pvscope_power.measurements.records import MeasurementMatcher
    from pvscope_power.pictures import picture_from_message

    hints, settings = options.parse_hints(layout, None), local_settings()
    module_type = power_options.module_type(
        rated_power_w=rated_power, cec_name=cec_name, bypass_diodes=bypass_diodes
    )
    paths = [source.path for source in find_batch(photos, "el", settings.max_table_mb).sources]
    _check_out(out, [*paths, *measurements])
    rows, notes = _read_tables(measurements, settings, Conditions(irradiance, temperature), gamma, translate)
    if not module_parameters(module_type).rated_power_w and not any(
        row.rated_power_w or row.relative_power for row in rows
    ):
        raise typer.BadParameter("The table gives watts, but no nameplate power. Add --rated-power.")
    matcher, examiner = MeasurementMatcher(rows), PhotoAnalyser(settings)

    def examine(path: Path) -> "MeasuredPhoto | tuple[str, str, bool]":
        """Or the photo's name, why it is left out, and whether it has a measurement."""
        row = None
        try:
            content = _read(path, settings)
            row = matcher.measurement_of(absolute(path))
            module, *others = examiner.module_messages(content, hints)
            if others:
                raise InputError("The photo shows several modules. Crop it to the measured one.")
            return measured_photo(picture_from_message(module, module.light_map), row, module_type)
        except Exception as error:
            return printable(path), describe(error), row is not None or not path.is_file()

    results = list(with_progress(map_in_order(examine, paths, settings.workers), len(paths), "Examining"))
    left_out = [each for each in results if isinstance(each, tuple)]
    list_rejections([(name, reason) for name, reason, _ in left_out])
    review = calibrate_on([each for each in results if not isinstance(each, tuple)])
    try:
        out.write_text(review.calibration.to_json(), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{printable(out)} cannot be written: {error.strerror}. Name another file."
        ) from None
    answer = summary_answer(review, printable(out), notes, [(name, reason) for name, reason, _ in left_out])
    for line in [json.dumps(answer)] if as_json else summary_lines(answer):
        echo(line)
    if any(measured for *_, measured in left_out):
        raise typer.Exit(EXIT_REJECTED)


def _check_out(out: Path, inputs: list[Path]) -> None:
    if out.is_dir() or not out.parent.is_dir() or out.resolve() in {path.resolve() for path in inputs}:
        raise typer.BadParameter(
            f"{printable(out)} is a folder, lies in none, or is one of the inputs. Name a new file, such as "
            "calibration.json.",
            param_hint="--out",
        )


def _read(path: Path, settings: "Settings") -> bytes:
    from pvscope.uploads.parts import check_size, why_unreadable

    if reason := why_unreadable(path):
        raise InputError(reason)
    check_size(path.stat().st_size, settings.max_upload_mb)
    return path.read_bytes()


def _read_tables(
    paths: list[Path], settings: "Settings", given: "Conditions", gamma: float | None, translate: bool | None
) -> tuple[list["Measurement"], list[str]]:
    from pvscope_power.measurements import read_measurements

    rows: list[Measurement] = []
    notes: list[str] = []
    for path in dict.fromkeys(table for each in paths for table in _tables_in(each)):
        try:
            readings = read_measurements(
                _read(path, settings),
                settings.max_table_mb,
                conditions=given,
                gamma_pmp=gamma,
                translate=translate,
            )
            if len(readings.measurements) > 1 and not any(
                row.file or row.serial for row in readings.measurements
            ):
                raise InputError(
                    "No column says which photo a row belongs to. Add one named `file` or `serial`."
                )
        except InputError as fault:
            raise InputError(f"{printable(path)}: {fault}") from None
        alone = len(readings.measurements) == 1
        rows += [
            replace(row, serial=row.serial or path.stem) if alone else row for row in readings.measurements
        ]
        notes += readings.notes
    return rows, list(dict.fromkeys(notes))


def _tables_in(path: Path) -> list[Path]:
    found = (
        sorted(each for each in path.glob("[!.]*") if each.suffix.lower() in _TABLE_ENDINGS)
        if path.is_dir()
        else []
    )
    return found or [path]
