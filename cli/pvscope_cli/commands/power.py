"""`pvscope power telemetry`: a site's output against what its weather promises.

`pvscope power`: what a module delivers, from its EL photo or from a measurement.
"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.wording import NO_BREAK, cell_name, power
from pvscope_cli import options
from pvscope_cli.commands import power_options
from pvscope_cli.commands.power_calibrate import calibrate
from pvscope_cli.options import with_option_group
from pvscope_cli.tables import alarm_line, table_options
from pvscope_cli.terminal import echo

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions


@with_option_group("table", table_options)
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
    from pvscope_cli.startup import local_settings
    from pvscope_power import performance
    from pvscope_power.messages import performance_message
    from pvscope_thermal.estimate import prepare_rows, with_estimates
    from pvscope_thermal.model import default_model

    paths = [*(join or []), file]
    if out:
        files.check_output(out, paths)
    chosen = files.read_model(model) if model else default_model()
    tables = files.read_tables(paths, table, local_settings())
    with files.about(*paths):
        rows = with_estimates(prepare_rows(tables.rows(tables.only_site(site))).values, chosen)
    judged = performance.assess(performance.daily_stats(rows, None), rated_power)

    if judged.capacity_w:
        echo(
            f"Healthy output in full sun, learned from the data: {power(judged.capacity_w)}.".replace(
                NO_BREAK, " "
            )
        )
    if judged.performance_ratio is not None:
        echo(f"Performance ratio, corrected for temperature: {100 * judged.performance_ratio:.1f} %.")
    for note in judged.notes:
        echo(note)
    echo("Alarms:" if judged.alarms else "No alarm.")
    for alarm in performance_message(judged).alarms:
        echo(alarm_line(alarm))
    if out:
        expected = performance.unit_power(rows, None) * (judged.capacity_w or float("nan"))
        answer = {
            "power_measured": performance.measured_power(rows, judged.quantity),
            "power_expected": expected.clip(upper=judged.clipping_w),
        }
        stamp = "%Y-%m-%dT%H:%M:%S" + "Z" * tables.files[-1].zoned
        with files.replacing(out) as draft:
            pd.DataFrame(answer).round(1).to_csv(draft, index_label=TIMESTAMP, date_format=stamp)


if TYPE_CHECKING:
    from pvscope_cli.per_file import Result
    from pvscope_power.circuit import ModulePower

app = typer.Typer(
    help="Estimate modules' power, read measured I-V curves, and judge a site's output.", no_args_is_help=True
)

_DIGITS = 4
_CELLS_SHOWN, _LEAST_SHARE_SHOWN = 3, 0.05
_IV_FIGURES = {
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
    from pvscope_cli.per_file import process_files
    from pvscope_cli.startup import local_settings
    from pvscope_el.analyser import PhotoAnalyser
    from pvscope_power.pictures import picture_from_message

    hints, settings = options.parse_hints(layout, corners), local_settings()
    module_type = power_options.module_type(
        rated_power_w=rated_power,
        cec_name=cec_name,
        v_mp=v_mp,
        i_mp=i_mp,
        v_oc=v_oc,
        i_sc=i_sc,
        bypass_diodes=bypass_diodes,
    )
    estimator, examiner = power_options.estimator(calibration), PhotoAnalyser(settings)
    said: set[str] = set()

    def judge(file: str, picture: bytes) -> "Result":
        modules = [
            _power_answer(estimator.estimate(picture_from_message(module, module.light_map), module_type))
            | {"warnings": list(module.warnings)}
            for module in examiner.module_messages(picture, hints)
        ]
        return {"modules": modules, "model_version": estimator.version}

    process_files(files, judge, None if as_json else lambda answer: _power_lines(answer, said), settings)


app.command()(calibrate)
app.command()(telemetry)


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
    from pvscope_cli.per_file import process_files
    from pvscope_cli.startup import local_settings
    from pvscope_power.measurements import Conditions, read_measurements

    settings, given = local_settings(), Conditions(irradiance, temperature)

    def judge(file: str, content: bytes) -> "Result":
        readings = read_measurements(
            content, settings.max_table_mb, conditions=given, gamma_pmp=gamma, translate=translate
        )
        rows = [
            {
                name: round(value, _DIGITS) if isinstance(value, float) else value
                for name, value in row.items()
            }
            for row in map(asdict, readings.measurements)
        ]
        return {"measurements": rows, "notes": readings.notes}

    process_files(files, judge, None if as_json else _iv_lines, settings)


def _power_answer(power: "ModulePower") -> "Result":
    rated, ohms = power.rated_power_w, power.series_resistance_ohm
    rows, cols = power.cell_loss_shares.shape
    return {
        "rows": rows,
        "cols": cols,
        "relative_power": round(power.relative_power, _DIGITS),
        "interval": [round(end, _DIGITS) for end in power.interval],
        "series_resistance_ohm": ohms and round(ohms, 3),
        "rated_power_w": rated,
        "power_w": rated and round(rated * power.relative_power, 1),
        "interval_w": rated and [round(rated * end, 1) for end in power.interval],
        "curve": {name: values.round(_DIGITS).tolist() for name, values in asdict(power.curve).items()},
        "cell_loss_shares": power.cell_loss_shares.round(_DIGITS).tolist(),
        "assumptions": list(power.assumptions),
    }


def _power_lines(answer: "Result", said: set[str]) -> list[str]:
    """What all photos of a batch assume alike is said for the first only."""
    from pvscope_power.estimator import GENERAL_ASSUMPTIONS

    lines = []
    for number, found in enumerate(answer["modules"], start=1):
        low, high = found["interval"]
        text = f"{found['relative_power']:.0%} of nameplate (90% interval {low:.0%} to {high:.0%})"
        if found["rated_power_w"]:
            text += f", {found['power_w']:.0f} of {found['rated_power_w']:g} W"
        if found["series_resistance_ohm"]:
            text += f", series resistance {found['series_resistance_ohm']:.2f} ohm"
        lines.append(f"{answer['file']}, module {number}: {text}")
        shares = [
            (share, cell_name(row, col))
            for row, cells in enumerate(found["cell_loss_shares"])
            for col, share in enumerate(cells)
            if share >= _LEAST_SHARE_SHOWN
        ]
        if worst := sorted(shares, reverse=True)[:_CELLS_SHOWN]:
            lines.append(f"  Share of the loss: {', '.join(f'{name} {share:.0%}' for share, name in worst)}")
        lines += [f"  {note}" for note in found["warnings"] + found["assumptions"] if note not in said]
        said.update(found["assumptions"][:GENERAL_ASSUMPTIONS])
    return lines


def _iv_lines(answer: "Result") -> list[str]:
    lines = [f"{answer['file']}, at STC:"]
    for each in answer["measurements"]:
        figures = (form.format(each[name]) for name, form in _IV_FIGURES.items() if each[name] is not None)
        name = each["file"] or each["serial"] or f"Line {each['line']}"
        lines.append(f"  {name}: {', '.join(figures)}")
    return lines + [f"  {note}" for note in answer["notes"]]
