"""`pvscope thermal`: models that estimate module temperature from a site's weather.

`fit` and `predict` work on local files. `use`, `refit` and `show` manage a site's model on a server.
"""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.plant.module_types import MOUNTINGS
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import echo, echo_lines

if TYPE_CHECKING:
    import pandas as pd

    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.thermal_pb2 import TemperatureModel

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
Server = Annotated[str, typer.Option(metavar="HOST:PORT", help="thermal-estimator's gRPC address.")]

_OPEN_RACK = MountingChoice(MOUNTINGS[0])
_FIT_TIMEOUT_SECONDS = 1800


@app.command()
@options.with_option_group("table", options.table_options)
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
    from pvscope_thermal import fitting
    from pvscope_thermal.estimate import prepare_rows
    from pvscope_thermal.messages import model_message

    paths = [*(join or []), file]
    files.check_output(out, paths)
    tables = files.read_tables(paths, table, options.load_settings())
    with files.naming_files(*paths):
        rows = tables.rows(tables.checked_site(site))
        files.require_columns(rows, "poa_global", "temp_air", "temp_module")
        screened = prepare_rows(rows)
        echo_lines(_flag_lines(screened.flags))
        model = fitting.fit(screened.values, mounting.value, only)
    with files.atomic_output(out) as draft:
        draft.write_bytes(model.to_json())
    echo_lines(_model_lines(model_message(model)))
    echo(f"Model: {out}")


@app.command()
@options.with_option_group("table", options.table_options)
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

    from pvscope.tables.csv_export import escape_formula
    from pvscope.telemetry.columns import ESTIMATED, TIMESTAMP
    from pvscope_cli import telemetry_files as files
    from pvscope_thermal.estimate import estimate, prepare_rows
    from pvscope_thermal.model import default_model

    paths = [*(join or []), file]
    files.check_output(out, [*paths, *filter(None, [model])])
    site_model = files.read_model(model) if model else default_model(mounting.value)
    tables = files.read_tables(paths, table, options.load_settings())
    input_rows, estimates, flags = tables.files[-1].input_rows, {}, []
    for site in tables.files[-1].sites:
        with files.naming_files(*paths):
            files.require_columns(rows := tables.rows(site), "poa_global", "temp_air")
        screened = prepare_rows(rows)
        estimates[site] = estimate(screened.values, site_model)
        flags.append(screened.flags)
    echo_lines(_flag_lines(pd.concat(flags)))

    # Give the output one row for each row of the input, in the same order and with its own timestamps.
    output = pd.concat(estimates).reindex(pd.MultiIndex.from_frame(input_rows[["site", TIMESTAMP]]))
    output = output.reset_index(drop=True)
    output.insert(0, TIMESTAMP, [escape_formula(stamp) for stamp in input_rows["stamp"].tolist()])
    if len(estimates) > 1:
        output["site"] = [escape_formula(site) for site in input_rows["site"].tolist()]
    with files.atomic_output(out) as draft:
        output.to_csv(draft, index=False)
    used = f"the model {site_model.version}" if model else f"default physics for {mounting.value}"
    echo(f"{output[ESTIMATED].count():,} of {counted(len(output), 'row')} estimated with {used}: {out}")


@app.command()
def use(
    model: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="A file from `thermal fit`, an earlier version, or 'default'."),
    ],
    site: options.Site = "",
    server: Server = options.DEFAULT_SERVER,
) -> None:
    """Give a site on a server another model. It takes effect at once.

    Example: pvscope thermal use site.json --site "North field"
    """
    from pvscope.client import Client
    from pvscope_cli.telemetry_files import read_model

    is_version = model.replace("-", "").isalnum() and not Path(model).exists()
    with Client(server) as client:
        in_use = client.set_temperature_model(
            model if is_version else read_model(Path(model)).to_json(), site=site
        )
    echo(f"The site now uses {in_use.name}, version {in_use.version}.")


@app.command()
def refit(site: options.Site = "", server: Server = options.DEFAULT_SERVER) -> None:
    """Fit a site's model to its stored rows. It replaces the one in use only if it is better.

    Example: pvscope thermal refit --site "North field"
    """
    from pvscope.client import Client

    with Client(server, timeout=_FIT_TIMEOUT_SECONDS) as client:
        response = client.fit_temperature_model(site=site)
    echo(response.reason)
    echo_lines(_model_lines(response.model))


@app.command()
def show(
    site: options.Site = "",
    server: Server = options.DEFAULT_SERVER,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="MODEL", help="Save it as a file.")
    ] = None,
) -> None:
    """Show the model that a site on a server uses.

    Example: pvscope thermal show --site "North field" -o site.json
    """
    from pvscope.client import Client
    from pvscope_cli.telemetry_files import atomic_output

    with Client(server) as client:
        response = client.temperature_model(site=site)
    echo_lines(_model_lines(response.model))
    if response.earlier_versions:
        echo(f"Earlier versions: {', '.join(response.earlier_versions)}")
    if out:
        with atomic_output(out) as draft:
            draft.write_bytes(response.file)


def _model_lines(model: "TemperatureModel") -> Iterator[str]:
    if not model.fitted_rows:
        yield f"Physics with default coefficients for {model.mounting}, version {model.version}."
        return
    yield f"{'On the latest part':<24}{'RMSE, K':>9}{'MAE, K':>9}{'R²':>8}"
    for score in model.scores:
        r2 = f"{score.r2:.3f}" if score.HasField("r2") else "-"
        kept = "  kept" if score.name == model.name else ""
        yield f"{score.name:<24}{score.rmse:>9.2f}{score.mae:>9.2f}{r2:>8}{kept}"
    yield from model.notes
    yield (
        f"{model.name}, version {model.version}: fitted to {counted(model.fitted_rows, 'row')} "
        f"from {model.fitted_from[:10]} to {model.fitted_to[:10]}."
    )


def _flag_lines(flags: "pd.DataFrame") -> Iterator[str]:
    """Yield, for each column, how many values the quality checks left out, and why."""
    from pvscope.telemetry.columns import WEATHER
    from pvscope_thermal.quality import Flag

    for name in flags.columns.intersection([*WEATHER, "temp_module"]):
        counts = {flag.name.lower(): int((flags[name] == flag).sum()) for flag in Flag if flag != Flag.OK}
        if found := [f"{count:,} {flag}" for flag, count in counts.items() if count]:
            yield f"Left out of {name}: {', '.join(found)}."
