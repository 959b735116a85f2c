"""`pvscope power telemetry`: a site's output against what its weather promises."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.wording import NO_BREAK, power
from pvscope_cli import options
from pvscope_cli.option_groups import with_group
from pvscope_cli.tables import alarm_line, table_options
from pvscope_cli.terminal import say

if TYPE_CHECKING:
    from pvscope.telemetry.options import ReadOptions


@with_group("table", table_options)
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
        say(
            f"Healthy output in full sun, learned from the data: {power(judged.capacity_w)}.".replace(
                NO_BREAK, " "
            )
        )
    if judged.performance_ratio is not None:
        say(f"Performance ratio, corrected for temperature: {100 * judged.performance_ratio:.1f} %.")
    for note in judged.notes:
        say(note)
    say("Alarms:" if judged.alarms else "No alarm.")
    for alarm in performance_message(judged).alarms:
        say(alarm_line(alarm))
    if out:
        expected = performance.unit_power(rows, None) * (judged.capacity_w or float("nan"))
        answer = {
            "power_measured": performance.measured_power(rows, judged.quantity),
            "power_expected": expected.clip(upper=judged.clipping_w),
        }
        stamp = "%Y-%m-%dT%H:%M:%S" + "Z" * tables.files[-1].zoned
        with files.replacing(out) as draft:
            pd.DataFrame(answer).round(1).to_csv(draft, index_label=TIMESTAMP, date_format=stamp)
