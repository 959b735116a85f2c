"""The `pvscope` command. Heavy libraries are imported inside the commands, so that help comes at once."""

import os
import signal
import sys
from typing import Annotated

import typer

from pvscope import __version__
from pvscope.errors import SettingsError, describe
from pvscope_cli import (
    el,
    inspect,
    ir,
    models,
    operations,
    plant,
    power,
    remote,
    servers,
    stereo,
    thermal,
    tokens,
)
from pvscope_cli.terminal import EXIT_REJECTED, EXIT_USAGE, complain

app = typer.Typer(
    help="Tells which modules of a solar plant are faulty, how badly, and what it costs.",
    epilog="Start with: pvscope inspect PHOTOS --kind el --out report",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(inspect.inspect)
app.add_typer(el.app, name="el")
app.add_typer(ir.app, name="ir")
app.add_typer(thermal.app, name="thermal")
app.add_typer(power.app, name="power")
app.add_typer(plant.app, name="plant")
app.add_typer(stereo.app, name="stereo")
app.command()(servers.up)
app.command()(servers.serve)
app.command()(remote.submit)
app.command()(remote.dead_letters)
models.register(app)
tokens.register(app)
operations.register(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pvscope {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Photos are worked on side by side, so threads inside the libraries would only get in the way.
    for variable in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    # gRPC's core writes plain text, which would break up the JSON log.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # So that a command that is ended still cleans up after itself. A server sets its own handler.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        app(prog_name="pvscope")
    except Exception as error:
        complain(describe(error))
        sys.exit(EXIT_USAGE if isinstance(error, SettingsError) else EXIT_REJECTED)
