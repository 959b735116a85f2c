"""The entry point of `pvscope`: registers the commands, and turns errors into messages and exit codes."""

import os
import signal
import sys
from typing import Annotated

import typer

from pvscope import __version__
from pvscope.errors import SettingsError, describe
from pvscope_cli.commands import (
    el,
    inspect,
    ir,
    model,
    operations,
    plant,
    power,
    serve,
    stereo,
    submit,
    thermal,
    token,
)
from pvscope_cli.help import Section, use_custom_help
from pvscope_cli.terminal import EXIT_REJECTED, EXIT_USAGE, echo_error

app = typer.Typer(
    epilog="`pvscope COMMAND --help` shows a command's options, with an example.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command(rich_help_panel=Section.INSPECTING)(inspect.inspect)
app.command(rich_help_panel=Section.INSPECTING)(serve.up)
app.command(rich_help_panel=Section.INSPECTING)(submit.submit)
app.add_typer(plant.app, name="plant", rich_help_panel=Section.INSPECTING)

for name, group in {"el": el, "ir": ir, "thermal": thermal, "power": power, "stereo": stereo}.items():
    app.add_typer(group.app, name=name, rich_help_panel=Section.FILES)

app.command(rich_help_panel=Section.OPERATING)(serve.serve)
for command in operations.COMMANDS:
    app.command(rich_help_panel=Section.OPERATING)(command)
app.add_typer(model.app, name="model", rich_help_panel=Section.OPERATING)
app.add_typer(token.app, name="token", rich_help_panel=Section.OPERATING)
use_custom_help(app)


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
    """Tells which modules of a solar plant are faulty, how badly, and what it costs.

    Example: pvscope inspect photos --kind el --out report
    """


def main() -> None:
    # Pictures are analysed in parallel, so the libraries' own threads would only compete for the cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    # gRPC's core writes plain text, which would break up the JSON log.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Turn SIGTERM into a normal exit, so that a command cleans up after itself. Servers replace this handler.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        app(prog_name="pvscope")
    except Exception as error:
        echo_error(describe(error))
        sys.exit(EXIT_USAGE if isinstance(error, SettingsError) else EXIT_REJECTED)
