"""`pvscope power calibrate`: fits the power estimator to modules that the user has measured."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from pvscope.errors import InputError, describe
from pvscope.storage.paths import absolute, printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.batches import find_batch
from pvscope_cli.commands import power_options
from pvscope_cli.per_file import Result, map_in_order, read_file
from pvscope_cli.terminal import (
    EXIT_REJECTED,
    echo_lines,
    echo_rejections,
    with_progress,
)

if TYPE_CHECKING:
    from pvscope.settings import Settings
    from pvscope_power.fitting import CalibrationReport, Correlations, MeasuredPhoto
    from pvscope_power.measurements import Conditions, Measurement

_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet"}
_DIGITS = 4
_TITLES = {
    "relative_power": "Power",
    "vmp_v": "Vmp",
    "imp_a": "Imp",
    "voc_v": "Voc",
    "isc_a": "Isc",
    "rs_ohm": "Rs",
}
# The grey-level statistics that depend on a threshold. The text shows every tenth threshold.
_SWEEPS = ("dark_count", "dark_sum")
_TENTHS = slice(9, None, 10)
# With fewer modules than this, the summary warns that the fit is rough.
_FEW_MODULES = 10


class _Unused(NamedTuple):
    """A photo that is left out of the fit. That is no error if it merely has no measurement."""

    file: str
    reason: str
    is_error: bool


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
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_power.datasheet import module_parameters
    from pvscope_power.fitting import calibrate_on, measured_photo
    from pvscope_power.measurements import Conditions
    from pvscope_power.measurements.records import MeasurementMatcher
    from pvscope_power.pictures import picture_from_message

    hints, settings = options.parse_hints(layout, None), options.load_settings()
    module_type = power_options.parse_module_type(
        rated_power_w=rated_power, cec_name=cec_name, bypass_diodes=bypass_diodes
    )
    paths = [source.path for source in find_batch(photos, "el", settings.max_table_mb).sources]
    _check_out(out, [*paths, *measurements])
    rows, notes = _read_measurements(
        measurements, settings, Conditions(irradiance, temperature), gamma, translate
    )
    if not module_parameters(module_type).rated_power_w and not any(
        row.rated_power_w or row.relative_power for row in rows
    ):
        raise typer.BadParameter("The table gives watts, but no nameplate power. Add --rated-power.")
    matcher, analyser = MeasurementMatcher(rows), PhotoAnalyser(settings)

    def analyse(path: Path) -> "MeasuredPhoto | _Unused":
        row = None
        try:
            content = read_file(path, settings)
            row = matcher.measurement_of(absolute(path))
            module, *others = analyser.module_messages(content, hints)
            if others:
                raise InputError("The photo shows several modules. Crop it to the measured one.")
            return measured_photo(picture_from_message(module, module.light_map), row, module_type)
        except Exception as error:
            return _Unused(printable(path), describe(error), row is not None or not path.is_file())

    photo_results = list(
        with_progress(map_in_order(analyse, paths, settings.workers), len(paths), "Examining")
    )
    left_out = [each for each in photo_results if isinstance(each, _Unused)]
    reasons = [(photo.file, photo.reason) for photo in left_out]
    echo_rejections(reasons)
    report = calibrate_on([each for each in photo_results if not isinstance(each, _Unused)])
    try:
        out.write_text(report.calibration.to_json(), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{printable(out)} cannot be written: {error.strerror}. Name another file."
        ) from None
    result = _summary_result(report, printable(out), notes, reasons)
    echo_lines([json.dumps(result)] if as_json else _summary_lines(result))
    if any(photo.is_error for photo in left_out):
        raise typer.Exit(EXIT_REJECTED)


def _check_out(out: Path, inputs: list[Path]) -> None:
    if out.is_dir() or not out.parent.is_dir() or out.resolve() in {path.resolve() for path in inputs}:
        raise typer.BadParameter(
            f"{printable(out)} is a folder, lies in none, or is one of the inputs. Name a new file, such as "
            "calibration.json.",
            param_hint="--out",
        )


def _read_measurements(
    paths: list[Path],
    settings: "Settings",
    conditions: "Conditions",
    gamma: float | None,
    translate: bool | None,
) -> tuple[list["Measurement"], list[str]]:
    """Return the measurements in all tables, and the notes on how they were read.

    A file with a single measurement and no serial takes its own stem as the serial, to be matched by that.
    """
    from pvscope_power.measurements import read_measurements

    rows: list[Measurement] = []
    notes: list[str] = []
    for path in dict.fromkeys(table for each in paths for table in _tables_in(each)):
        try:
            readings = read_measurements(
                read_file(path, settings),
                settings.max_table_mb,
                conditions=conditions,
                gamma_pmp=gamma,
                translate=translate,
            )
            if len(readings.measurements) > 1 and not any(
                row.file or row.serial for row in readings.measurements
            ):
                raise InputError(
                    "No column says which photo a row belongs to. Add one named `file` or `serial`."
                )
        except InputError as error:
            raise InputError(f"{printable(path)}: {error}") from None
        is_single = len(readings.measurements) == 1
        rows += [
            replace(row, serial=row.serial or path.stem) if is_single else row
            for row in readings.measurements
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


def _summary_result(
    report: "CalibrationReport", out: str, notes: list[str], left_out: list[tuple[str, str]]
) -> Result:
    from pvscope_power.fitting import THRESHOLDS

    after, cautions = report.error_after, []
    if not report.has_serials:
        cautions.append(
            "Without serials each photo counts as a module of its own. If some show the same module, the "
            "error after looks too good: add a column `serial`."
        )
    if report.calibration.modules < _FEW_MODULES:
        cautions.append("With so few modules the fit stays near the shipped one, and its error is rough.")
    if after is not None and after >= report.error_before:
        cautions.append("On modules left out, this is no better than the shipped calibration. Keep that one.")
    return {
        "calibration": out,
        "photos": report.photos,
        "modules": report.calibration.modules,
        "mae_before": round(report.error_before, _DIGITS),
        "mae_after": after and round(after, _DIGITS),
        "thresholds": THRESHOLDS.tolist(),
        "correlations": {name: _correlation_result(each) for name, each in report.correlations.items()},
        "not_used": [{"file": file, "reason": reason} for file, reason in left_out],
        "notes": notes + cautions,
    }


def _correlation_result(found: "Correlations") -> Result:
    result: Result = {"photos": found.photos} | {
        name: round(r, _DIGITS) for name, r in found.statistics.items()
    }
    for name in _SWEEPS:
        r, threshold = found.best(name)
        sweep = found.sweeps[name].round(_DIGITS).tolist()
        result[name] = {"best": round(r, _DIGITS), "threshold": threshold, "sweep": sweep}
    return result


def _summary_lines(result: Result) -> list[str]:
    after = result["mae_after"]
    return [
        f"Fitted to {counted(result['photos'], 'photo')} of {counted(result['modules'], 'module')}.",
        f"Mean error before: {result['mae_before']:.1%} of nameplate",
        "Mean error after:  "
        + (
            "unknown, as no module can be left out"
            if after is None
            else f"{after:.1%}, on modules left out of the fit"
        ),
        *_correlation_lines(result["correlations"]),
        "",
        *result["notes"],
        f"Wrote {result['calibration']}. Name it with --calibration, or in PVSCOPE_POWER_CALIBRATION.",
    ]


def _correlation_lines(correlations: Result) -> list[str]:
    from pvscope_power.fitting import THRESHOLDS

    if "relative_power" not in correlations:
        return []
    lines = [
        "",
        "Correlation with grey levels. The best threshold is chosen on these photos, which flatters it.",
        f"{'':8}{'mean':>8}{'median':>8}{'deviation':>11}{'dark count':>16}{'dark sum':>16}",
    ]
    for name, title in _TITLES.items():
        if found := correlations.get(name):
            best = "".join(
                f"{found[sweep]['best']:+9.2f} at{found[sweep]['threshold']:4.0%}" for sweep in _SWEEPS
            )
            lines.append(
                f"{title:8}{found['mean']:+8.2f}{found['median']:+8.2f}{found['deviation']:+11.2f}{best}"
            )
    lines += ["", "Power, by threshold" + "".join(f"{each:7.0%}" for each in THRESHOLDS[_TENTHS])]
    for sweep in _SWEEPS:
        figures = correlations["relative_power"][sweep]["sweep"][_TENTHS]
        lines.append(
            f"{sweep.replace('_', ' '):19}" + "".join(f"{r:+7.2f}" if r else f"{'-':>7}" for r in figures)
        )
    return lines
