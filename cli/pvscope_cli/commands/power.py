"""`pvscope power`: the power of modules and of sites.

`el` estimates a module's power from its EL photo, and `calibrate` fits that estimator to modules that the
user has measured. `iv` reads such measurements. `telemetry` compares a site's output with its weather.
"""

import json
import math
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from pvscope.errors import InputError, describe
from pvscope.plant.module_types import ModuleType
from pvscope.storage.paths import absolute, printable
from pvscope.wording import ALARM_TITLES, NO_BREAK, cell_name, counted, power
from pvscope_cli import options
from pvscope_cli.batches import find_batch
from pvscope_cli.per_file import Result, explain_os_error, map_in_order, process_files, read_file
from pvscope_cli.terminal import EXIT_REJECTED, echo, echo_lines, echo_rejections, with_progress

if TYPE_CHECKING:
    from pvscope.settings import Settings
    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.telemetry_pb2 import Alarm
    from pvscope_power.circuit import ModulePower
    from pvscope_power.estimator import PowerEstimator
    from pvscope_power.fitting import CalibrationReport, Correlations, MeasuredPhoto
    from pvscope_power.measurements import Conditions, Measurement

app = typer.Typer(
    help="Estimate modules' power, read measured I-V curves, and judge a site's output.", no_args_is_help=True
)

_DIGITS = 4
# The text names at most this many cells, each of which causes at least this share of the module's loss.
_CELLS_SHOWN = 3
_MIN_SHARE_SHOWN = 0.05
_IV_FORMATS = {
    "pmp_w": "Pmp {:.1f} W",
    "relative_power": "{:.1%} of nameplate",
    "vmp_v": "Vmp {:.2f} V",
    "imp_a": "Imp {:.2f} A",
    "voc_v": "Voc {:.2f} V",
    "isc_a": "Isc {:.2f} A",
    "rs_ohm": "Rs {:.3f} ohm",
}
_TABLE_ENDINGS = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet"}
_CORRELATION_TITLES = {
    "relative_power": "Power",
    "vmp_v": "Vmp",
    "imp_a": "Imp",
    "voc_v": "Voc",
    "isc_a": "Isc",
    "rs_ohm": "Rs",
}
# The grey-level statistics that depend on a threshold. The text shows every tenth threshold.
_SWEEPS = ("dark_count", "dark_sum")
_EVERY_TENTH = slice(9, None, 10)
# With fewer modules than this, the summary warns that the fit is rough.
_FEW_MODULES = 10


def _require_finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is no number.")
    return value


RatedPower = Annotated[float | None, typer.Option(metavar="W", help="One module's nameplate power.")]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", readable=False, help="From `pvscope power calibrate`, in place of the shipped one."
    ),
]

_datasheet = partial(typer.Option, rich_help_panel="Datasheet, at STC (for the I-V curve)")
CecName = Annotated[str, _datasheet(metavar="NAME", help="The module's name in the CEC library.")]
Vmp = Annotated[float | None, _datasheet("--vmp", metavar="V", help="Voltage at maximum power.")]
Imp = Annotated[float | None, _datasheet("--imp", metavar="A", help="Current at maximum power.")]
Voc = Annotated[float | None, _datasheet("--voc", metavar="V", help="Open-circuit voltage.")]
Isc = Annotated[float | None, _datasheet("--isc", metavar="A", help="Short-circuit current.")]
Diodes = Annotated[int | None, _datasheet(metavar="N", help="If not one for each two rows of cells.")]

_conditions = partial(typer.Option, rich_help_panel="Translation to STC", callback=_require_finite)
Irradiance = Annotated[
    float | None,
    _conditions(metavar="W/M2", min=100, max=1500, help="At the measurement, where the table states none."),
]
Temperature = Annotated[
    float | None,
    _conditions(metavar="CELSIUS", min=-40, max=100, help="The module's, where the table states none."),
]
Gamma = Annotated[
    float | None,
    _conditions(
        metavar="SHARE", min=-0.01, max=0, help="Change in power for each kelvin.", show_default="-0.004"
    ),
]
Translate = Annotated[
    bool | None,
    typer.Option(
        "--translate/--no-translate",
        help="Whether the figures are raw. By default a flasher's table counts as corrected already.",
        rich_help_panel="Translation to STC",
    ),
]


@app.command()
def el(
    files: options.Files,
    as_json: options.Json = False,
    rated_power: RatedPower = None,
    calibration: CalibrationFile = None,
    cec_name: CecName = "",
    v_mp: Vmp = None,
    i_mp: Imp = None,
    v_oc: Voc = None,
    i_sc: Isc = None,
    bypass_diodes: Diodes = None,
    layout: options.Layout = None,
    corners: options.Corners = None,
) -> None:
    """Estimate the power of each module in electroluminescence photos.

    Example: pvscope power el photo.jpg --rated-power 295
    """
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_power.pictures import picture_from_message

    hints, settings = options.parse_hints(layout, corners), options.load_settings()
    module_type = _parse_module_type(
        rated_power_w=rated_power,
        cec_name=cec_name,
        v_mp=v_mp,
        i_mp=i_mp,
        v_oc=v_oc,
        i_sc=i_sc,
        bypass_diodes=bypass_diodes,
    )
    estimator, analyser = _load_estimator(calibration), PhotoAnalyser(settings)
    shown: set[str] = set()

    def analyse(file: str, picture: bytes) -> Result:
        modules = [
            _power_result(estimator.estimate(picture_from_message(module, module.light_map), module_type))
            | {"warnings": list(module.warnings)}
            for module in analyser.module_messages(picture, hints)
        ]
        return {"modules": modules, "model_version": estimator.version}

    process_files(files, analyse, None if as_json else lambda result: _power_lines(result, shown), settings)


@app.command()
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
    rated_power: RatedPower = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as one JSON object.")] = False,
    cec_name: CecName = "",
    bypass_diodes: Diodes = None,
    irradiance: Irradiance = None,
    temperature: Temperature = None,
    gamma: Gamma = None,
    translate: Translate = None,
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
    module_type = _parse_module_type(
        rated_power_w=rated_power, cec_name=cec_name, bypass_diodes=bypass_diodes
    )
    paths = [source.path for source in find_batch(photos, "el", settings.max_table_mb).sources]
    _check_calibration_path(out, [*paths, *measurements])
    conditions = Conditions(irradiance, temperature)
    rows, notes = _read_measurements(measurements, settings, conditions, gamma, translate)
    if not module_parameters(module_type).rated_power_w and not any(
        row.rated_power_w or row.relative_power for row in rows
    ):
        raise typer.BadParameter("The table gives watts, but no nameplate power. Add --rated-power.")
    matcher, analyser = MeasurementMatcher(rows), PhotoAnalyser(settings)

    def analyse(path: Path) -> "MeasuredPhoto | _UnusedPhoto":
        row = None
        try:
            content = read_file(path, settings)
            row = matcher.measurement_of(absolute(path))
            module, *others = analyser.module_messages(content, hints)
            if others:
                raise InputError("The photo shows several modules. Crop it to the measured one.")
            return measured_photo(picture_from_message(module, module.light_map), row, module_type)
        except Exception as error:
            return _UnusedPhoto(printable(path), describe(error), row is not None or not path.is_file())

    outcomes = list(with_progress(map_in_order(analyse, paths, settings.workers), len(paths), "Examining"))
    left_out = [each for each in outcomes if isinstance(each, _UnusedPhoto)]
    reasons = [(photo.file, photo.reason) for photo in left_out]
    echo_rejections(reasons)
    report = calibrate_on([each for each in outcomes if not isinstance(each, _UnusedPhoto)])
    with explain_os_error(f"{printable(out)} cannot be written", "Name another file."):
        out.write_text(report.calibration.to_json(), encoding="utf-8")
    result = _calibration_result(report, printable(out), notes, reasons)
    echo_lines([json.dumps(result)] if as_json else _calibration_lines(result))
    if any(photo.is_error for photo in left_out):
        raise typer.Exit(EXIT_REJECTED)


@app.command()
@options.with_option_group("table", options.table_options)
def telemetry(
    *,
    file: options.Table,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="OUT.csv", help="For measured and expected power.")
    ] = None,
    rated_power: Annotated[
        float | None,
        typer.Option(metavar="W", min=1, help="The plant's nameplate, for the performance ratio."),
    ] = None,
    model: options.TemperatureModel = None,
    join: options.Join = None,
    site: options.SiteInTable = "",
    table: "ReadOptions",
) -> None:
    """Find the periods in which a site, an inverter or a string gave too little.

    Example: pvscope power telemetry inverters.xlsx --join weather.csv --rated-power 250000
    """
    import pandas as pd

    from pvscope.telemetry.columns import TIMESTAMP
    from pvscope_cli import telemetry_files as files
    from pvscope_power import performance
    from pvscope_power.messages import performance_message
    from pvscope_thermal.estimate import prepare_rows, with_estimates
    from pvscope_thermal.model import default_model

    paths = [*(join or []), file]
    if out:
        files.check_output(out, paths)
    site_model = files.read_model(model) if model else default_model()
    tables = files.read_tables(paths, table, options.load_settings())
    with files.naming_files(*paths):
        rows = with_estimates(prepare_rows(tables.rows(tables.checked_site(site))).values, site_model)
    assessment = performance.assess(performance.daily_stats(rows, None), rated_power)

    if assessment.capacity_w:
        capacity = power(assessment.capacity_w).replace(NO_BREAK, " ")
        echo(f"Healthy output in full sun, learned from the data: {capacity}.")
    if assessment.performance_ratio is not None:
        echo(f"Performance ratio, corrected for temperature: {100 * assessment.performance_ratio:.1f} %.")
    echo_lines(assessment.notes)
    echo("Alarms:" if assessment.alarms else "No alarm.")
    echo_lines(map(_alarm_line, performance_message(assessment).alarms))
    if out:
        expected = performance.unit_power(rows, None) * (assessment.capacity_w or float("nan"))
        output = {
            "power_measured": performance.measured_power(rows, assessment.quantity),
            "power_expected": expected.clip(upper=assessment.clipping_w),
        }
        stamp = "%Y-%m-%dT%H:%M:%S" + "Z" * tables.files[-1].zoned
        with files.atomic_output(out) as draft:
            pd.DataFrame(output).round(1).to_csv(draft, index_label=TIMESTAMP, date_format=stamp)


@app.command()
def iv(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="I-V curves or flash tables.")],
    as_json: options.Json = False,
    irradiance: Irradiance = None,
    temperature: Temperature = None,
    gamma: Gamma = None,
    translate: Translate = None,
) -> None:
    """Print the parameters of measured I-V curves or flash tables, at STC.

    Example: pvscope power iv curve.csv --irradiance 840 --temperature 47
    """
    from pvscope_power.measurements import Conditions, read_measurements

    settings, conditions = options.load_settings(), Conditions(irradiance, temperature)

    def analyse(file: str, content: bytes) -> Result:
        readings = read_measurements(
            content, settings.max_table_mb, conditions=conditions, gamma_pmp=gamma, translate=translate
        )
        rows = [
            {
                name: round(value, _DIGITS) if isinstance(value, float) else value
                for name, value in row.items()
            }
            for row in map(asdict, readings.measurements)
        ]
        return {"measurements": rows, "notes": readings.notes}

    process_files(files, analyse, None if as_json else _iv_lines, settings)


def _parse_module_type(**figures: Any) -> ModuleType:
    from pvscope_power.datasheet import check_module_type

    module_type = ModuleType(**figures)
    with options.as_usage_error():
        check_module_type(module_type)
    return module_type


def _load_estimator(calibration: Path | None) -> "PowerEstimator":
    """Return the estimator for the file given as --calibration, or else the one that the settings name."""
    from pvscope_power.calibration import Calibration
    from pvscope_power.estimator import PowerEstimator, configured_estimator

    with options.as_usage_error(param_hint="--calibration"):
        return PowerEstimator(Calibration.from_file(calibration)) if calibration else configured_estimator()


def _power_result(estimate: "ModulePower") -> Result:
    rated, ohms = estimate.rated_power_w, estimate.series_resistance_ohm
    rows, cols = estimate.cell_loss_shares.shape
    return {
        "rows": rows,
        "cols": cols,
        "relative_power": round(estimate.relative_power, _DIGITS),
        "interval": [round(end, _DIGITS) for end in estimate.interval],
        "series_resistance_ohm": ohms and round(ohms, 3),
        "rated_power_w": rated,
        "power_w": rated and round(rated * estimate.relative_power, 1),
        "interval_w": rated and [round(rated * end, 1) for end in estimate.interval],
        "curve": {name: values.round(_DIGITS).tolist() for name, values in asdict(estimate.curve).items()},
        "cell_loss_shares": estimate.cell_loss_shares.round(_DIGITS).tolist(),
        "assumptions": list(estimate.assumptions),
    }


def _power_lines(result: Result, shown: set[str]) -> list[str]:
    """Return a photo's lines. The assumptions that hold for every module are shown only once in a run."""
    from pvscope_power.estimator import GENERAL_ASSUMPTIONS

    lines = []
    for number, module in enumerate(result["modules"], start=1):
        low, high = module["interval"]
        text = f"{module['relative_power']:.0%} of nameplate (90% interval {low:.0%} to {high:.0%})"
        if module["rated_power_w"]:
            text += f", {module['power_w']:.0f} of {module['rated_power_w']:g} W"
        if module["series_resistance_ohm"]:
            text += f", series resistance {module['series_resistance_ohm']:.2f} ohm"
        lines.append(f"{result['file']}, module {number}: {text}")
        shares = [
            (share, cell_name(row, col))
            for row, cells in enumerate(module["cell_loss_shares"])
            for col, share in enumerate(cells)
            if share >= _MIN_SHARE_SHOWN
        ]
        if worst := sorted(shares, reverse=True)[:_CELLS_SHOWN]:
            lines.append(f"  Share of the loss: {', '.join(f'{name} {share:.0%}' for share, name in worst)}")
        lines += [f"  {note}" for note in module["warnings"] + module["assumptions"] if note not in shown]
        shown.update(module["assumptions"][:GENERAL_ASSUMPTIONS])
    return lines


class _UnusedPhoto(NamedTuple):
    """A photo that is left out of the fit. It is not an error if the photo merely has no measurement."""

    file: str
    reason: str
    is_error: bool


def _check_calibration_path(out: Path, inputs: list[Path]) -> None:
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
    """Return the tables in a folder, or the path itself if it is a file or holds no table."""
    files = path.glob("[!.]*") if path.is_dir() else ()
    return sorted(file for file in files if file.suffix.lower() in _TABLE_ENDINGS) or [path]


def _calibration_result(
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


def _calibration_lines(result: Result) -> list[str]:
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
    for name, title in _CORRELATION_TITLES.items():
        if found := correlations.get(name):
            best = "".join(
                f"{found[sweep]['best']:+9.2f} at{found[sweep]['threshold']:4.0%}" for sweep in _SWEEPS
            )
            lines.append(
                f"{title:8}{found['mean']:+8.2f}{found['median']:+8.2f}{found['deviation']:+11.2f}{best}"
            )
    lines += ["", "Power, by threshold" + "".join(f"{each:7.0%}" for each in THRESHOLDS[_EVERY_TENTH])]
    for sweep in _SWEEPS:
        figures = correlations["relative_power"][sweep]["sweep"][_EVERY_TENTH]
        lines.append(
            f"{sweep.replace('_', ' '):19}" + "".join(f"{r:+7.2f}" if r else f"{'-':>7}" for r in figures)
        )
    return lines


def _alarm_line(alarm: "Alarm") -> str:
    period = f"{alarm.start} to {alarm.end}" if alarm.end else f"Since {alarm.start}"
    return f"  {period}: {ALARM_TITLES.get(alarm.kind, alarm.kind)}. {alarm.text}"


def _iv_lines(result: Result) -> list[str]:
    lines = [f"{result['file']}, at STC:"]
    for each in result["measurements"]:
        figures = (
            template.format(each[name]) for name, template in _IV_FORMATS.items() if each[name] is not None
        )
        name = each["file"] or each["serial"] or f"Line {each['line']}"
        lines.append(f"  {name}: {', '.join(figures)}")
    return lines + [f"  {note}" for note in result["notes"]]
