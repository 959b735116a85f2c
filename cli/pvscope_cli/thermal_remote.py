"""The `pvscope thermal` commands that change a site's model on a server."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import say

if TYPE_CHECKING:
    from pvscope.v1.thermal_pb2 import TemperatureModel

Server = Annotated[str, typer.Option(metavar="HOST:PORT", help="thermal-estimator's gRPC address.")]
_FIT_SECONDS = 1800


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
    say(f"The site now uses {in_use.name}, version {in_use.version}.")


def refit(site: options.Site = "", server: Server = options.DEFAULT_SERVER) -> None:
    """Fit a site's model to its stored rows. It replaces the one in use only if it is better.

    Example: pvscope thermal refit --site "North field"
    """
    from pvscope.client import Client

    with Client(server, timeout=_FIT_SECONDS) as client:
        answer = client.fit_temperature_model(site=site)
    say(answer.reason)
    for line in model_lines(answer.model):
        say(line)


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
    from pvscope_cli.telemetry_files import replacing

    with Client(server) as client:
        answer = client.temperature_model(site=site)
    for line in model_lines(answer.model):
        say(line)
    if answer.earlier_versions:
        say(f"Earlier versions: {', '.join(answer.earlier_versions)}")
    if out:
        with replacing(out) as draft:
            draft.write_bytes(answer.file)


def model_lines(model: "TemperatureModel") -> Iterator[str]:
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
