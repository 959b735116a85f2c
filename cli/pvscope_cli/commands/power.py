"""`pvscope power`: a module's power from its EL photo or an I-V measurement, and a site's from telemetry."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.wording import ALARM_TITLES, NO_BREAK, cell_name, power
from pvscope_cli import options
from pvscope_cli.commands import power_options
from pvscope_cli.commands.power_calibrate import calibrate
from pvscope_cli.per_file import Result, process_files
from pvscope_cli.terminal import echo, echo_lines

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.telemetry_pb2 import Alarm
    from pvscope_power.circuit import ModulePower

app = typer.Typer(
    help="Estimate modules' power, read measured I-V curves, and judge a site's output.", no_args_is_help=True
)

_DIGITS = 4
# The text names at most this many cells, each of which causes at least this share of the module's loss.
_CELLS_SHOWN, _MIN_SHARE_SHOWN = 3, 0.05
_IV_FORMATS = {
    "pmp_w": "Pmp {:.1f} W",
    "relative_power": "{:.1%} of nameplate",
    "vmp_v": "Vmp {:.2f} V",
    "imp_a": "Imp {:.2f} A",
    "voc_v": "Voc {:.2f} V",
    "isc_a": "Isc {:.2f} A",
    "rs_ohm": "Rs {:.3f} ohm",
}


@app.command()
def el(
    files: options.Files,
    as_json: options.Json = False,
    rated_power: power_options.RatedPower = None,
    calibration: power_options.CalibrationFile = None,
    cec_name: power_options.CecName = "",
    v_mp: power_options.Vmp = None,
    i_mp: power_options.Imp = None,
    v_oc: power_options.Voc = None,
    i_sc: power_options.Isc = None,
    bypass_diodes: power_options.Diodes = None,
    layout: options.Layout = None,
    corners: options.Corners = None,
) -> None:
    """Estimate the power of each module in electroluminescence photos.

    Example: pvscope power el photo.jpg --rated-power 295
    """
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_power.pictures import picture_from_message

    hints, settings = options.parse_hints(layout, corners), options.load_settings()
    module_type = power_options.parse_module_type(
        rated_power_w=rated_power,
        cec_name=cec_name,
        v_mp=v_mp,
        i_mp=i_mp,
        v_oc=v_oc,
        i_sc=i_sc,
        bypass_diodes=bypass_diodes,
    )
    estimator, analyser = power_options.load_estimator(calibration), PhotoAnalyser(settings)
    already_shown: set[str] = set()

    def analyse(file: str, picture: bytes) -> Result:
        modules = [
            _power_result(estimator.estimate(picture_from_message(module, module.light_map), module_type))
            | {"warnings": list(module.warnings)}
            for module in analyser.module_messages(picture, hints)
        ]
        return {"modules": modules, "model_version": estimator.version}

    process_files(
        files, analyse, None if as_json else lambda result: _power_lines(result, already_shown), settings
    )


app.command()(calibrate)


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
    irradiance: power_options.Irradiance = None,
    temperature: power_options.Temperature = None,
    gamma: power_options.Gamma = None,
    translate: power_options.Translate = None,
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


def _power_lines(result: Result, already_shown: set[str]) -> list[str]:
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
        lines += [
            f"  {note}" for note in module["warnings"] + module["assumptions"] if note not in already_shown
        ]
        already_shown.update(module["assumptions"][:GENERAL_ASSUMPTIONS])
    return lines


def _iv_lines(result: Result) -> list[str]:
    lines = [f"{result['file']}, at STC:"]
    for each in result["measurements"]:
        figures = (
            template.format(each[name]) for name, template in _IV_FORMATS.items() if each[name] is not None
        )
        name = each["file"] or each["serial"] or f"Line {each['line']}"
        lines.append(f"  {name}: {', '.join(figures)}")
    return lines + [f"  {note}" for note in result["notes"]]


def _alarm_line(alarm: "Alarm") -> str:
    period = f"{alarm.start} to {alarm.end}" if alarm.end else f"Since {alarm.start}"
    return f"  {period}: {ALARM_TITLES.get(alarm.kind, alarm.kind)}. {alarm.text}"
