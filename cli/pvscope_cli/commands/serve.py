"""`pvscope up`, which runs all services in one process, and `pvscope serve`, which runs one on Kafka."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope_cli.terminal import echo
from pvscope_cli.wiring import SERVICES, builder

if TYPE_CHECKING:
    from pvscope.settings import Settings

_port = partial(typer.Option, metavar="PORT", min=0, max=65535)
GrpcPort = Annotated[
    int | None, _port(show_default="50051", help="For uploads and the API. 0 takes a free one.")
]
HttpPort = Annotated[
    int | None, _port(show_default="8080", help="For the console and metrics. 0 takes a free one.")
]
_DEFAULT_DATA = Path("pvscope-data")


def up(
    data: Annotated[
        Path, typer.Option(metavar="DIR", help="Where uploads and results are kept.")
    ] = _DEFAULT_DATA,
    grpc_port: GrpcPort = None,
    http_port: HttpPort = None,
) -> None:
    """Start the web console, which keeps your results. Needs no other server.

    Every service runs in this one process, by default for this machine only.

    Example: pvscope up --data plant
    """
    from pvscope.runtime.host import run_embedded

    settings = _server_settings(grpc_port, http_port)

    def on_ready(grpc_port: int, http_port: int) -> None:
        scheme = "https" if settings.tls_cert else "http"
        echo(f"The console is at {scheme}://{settings.host}:{http_port}/")
        echo(f"Send files with: pvscope submit FOLDER --server {settings.host}:{grpc_port}")

    run_embedded([builder(name) for name in SERVICES], settings, data, on_ready)


def serve(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", autocompletion=lambda: list(SERVICES), help=f"One of {', '.join(SERVICES)}."
        ),
    ],
    grpc_port: GrpcPort = None,
    http_port: HttpPort = None,
) -> None:
    """Run one service on Kafka, with its settings from PVSCOPE_* variables.

    Example: pvscope serve el-classifier
    """
    if name not in SERVICES:
        raise typer.BadParameter(f"There is no service {name!r}. Choose one of {', '.join(SERVICES)}.")

    from pvscope.runtime.host import run_on_kafka

    run_on_kafka(builder(name), _server_settings(grpc_port, http_port))


def _server_settings(grpc_port: int | None, http_port: int | None) -> "Settings":
    """Load the settings, with the ports that were given as options, and start the JSON log."""
    from pvscope.observability.logs import log_as_json
    from pvscope.settings import Settings, load

    settings = load(Settings, grpc_port=grpc_port, http_port=http_port)
    log_as_json(settings.log_level)
    return settings
