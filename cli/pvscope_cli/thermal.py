"""`pvscope thermal`: module temperature from a site's weather."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.plant.module_types import MOUNTINGS
from pvscope.wording import counted
from pvscope_cli import options, thermal_remote
from pvscope_cli.option_groups import with_group
from pvscope_cli.tables import table_options
from pvscope_cli.terminal import say

if TYPE_CHECKING:
    import pandas as pd

    from pvscope.telemetry.options import ReadOptions

app = typer.Typer(help="Estimate module temperature from telemetry.", no_args_is_help=True)

MountingChoice = StrEnum("MountingChoice", list(MOUNTINGS))  # type: ignore[misc]
Mounting = Annotated[
    MountingChoice,
    typer.Option(
        metavar="NAME",
        case_sensitive=False,
        help=f"Chooses the default coefficients: {', '.join(MOUNTINGS)}.",
    ),
]
_OPEN_RACK = MountingChoice(MOUNTINGS[0])


@app.command()
@with_group("table", table_options)
def fit(
    *,
    file: options.Table,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="MODEL", help="The model's file, JSON.")],
    join: options.Join = None,
    site: options.SiteInTable = "",
    mounting: Mounting = _OPEN_RACK,
    only: Annotated[str, typer.Option(metavar="NAME", help="Keep this candidate, best or not.")] = "",
    table: "ReadOptions",
) -> None:
    """Compare the models on the latest part of a site's data, and keep the best.

    Example: pvscope thermal fit logger.csv -o site.json
    """
    from pvscope_cli import telemetry_files as files
    from pvscope_cli.startup import local_settings
    from pvscope_thermal import fitting
    from pvscope_thermal.estimate import prepare_rows
    from pvscope_thermal.messages import model_message

    paths = [*(join or []), file]
    files.check_output(out, paths)
    tables = files.read_tables(paths, table, local_settings())
    with files.about(*paths):
        rows = tables.rows(tables.only_site(site))
        files.require(rows, "poa_global", "temp_air", "temp_module")
        screened = prepare_rows(rows)
        _say_flags(screened.flags)
        model = fitting.fit(screened.values, mounting.value, only)
    with files.replacing(out) as draft:
        draft.write_bytes(model.to_json())
    for line in thermal_remote.model_lines(model_message(model)):
        say(line)
    say(f"Model: {out}")


@app.command()
@with_group("table", table_options)
def predict(
    *,
    file: options.Table,
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="OUT.csv", help="The estimates, a row for each row of FILE."),
    ],
    model: options.TemperatureModel = None,
    join: options.Join = None,
    mounting: Mounting = _OPEN_RACK,
    table: "ReadOptions",
) -> None:
    """Estimate the module temperature of each row, with its 90 % interval.

    Example: pvscope thermal predict today.csv --model site.json -o estimates.csv
    """
    import pandas as pd

    from pvscope.tables.spreadsheets import as_text
    from pvscope.telemetry.columns import ESTIMATED, TIMESTAMP
    from pvscope_cli import telemetry_files as files
    from pvscope_cli.startup import local_settings
    from pvscope_thermal.estimate import estimate, prepare_rows
    from pvscope_thermal.model import default_model

    paths = [*(join or []), file]
    files.check_output(out, [*paths, *filter(None, [model])])
    chosen = files.read_model(model) if model else default_model(mounting.value)
    tables = files.read_tables(paths, table, local_settings())
    given, estimates, flags = tables.files[-1].input_rows, {}, []
    for site in tables.files[-1].sites:
        with files.about(*paths):
            files.require(rows := tables.rows(site), "poa_global", "temp_air")
        screened = prepare_rows(rows)
        estimates[site] = estimate(screened.values, chosen)
        flags.append(screened.flags)
    _say_flags(pd.concat(flags))

    answer = pd.concat(estimates).reindex(pd.MultiIndex.from_frame(given[["site", TIMESTAMP]]))
    answer = answer.reset_index(drop=True)
    answer.insert(0, TIMESTAMP, [as_text(stamp) for stamp in given["stamp"].tolist()])
    if len(estimates) > 1:
        answer["site"] = [as_text(site) for site in given["site"].tolist()]
    with files.replacing(out) as draft:
        answer.to_csv(draft, index=False)
    used = f"the model {chosen.version}" if model else f"default physics for {mounting.value}"
    say(f"{answer[ESTIMATED].count():,} of {counted(len(answer), 'row')} estimated with {used}: {out}")


app.command()(thermal_remote.use)
app.command()(thermal_remote.refit)
app.command()(thermal_remote.show)


def _say_flags(flags: "pd.DataFrame") -> None:
    for line in _flag_lines(flags):
        say(line)


def _flag_lines(flags: "pd.DataFrame") -> Iterator[str]:
    from pvscope.telemetry.columns import WEATHER
    from pvscope_thermal.quality import Flag

    for name in flags.columns.intersection([*WEATHER, "temp_module"]):
        counts = {flag.name.lower(): int((flags[name] == flag).sum()) for flag in Flag if flag != Flag.OK}
        if found := [f"{count:,} {flag}" for flag, count in counts.items() if count]:
            yield f"Left out of {name}: {', '.join(found)}."
