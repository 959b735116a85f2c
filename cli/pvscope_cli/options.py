"""The arguments, options and settings that several commands share, and their parsers."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.errors import InputError
from pvscope_cli.terminal import echo_error

if TYPE_CHECKING:
    from pvscope.settings import Settings
    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.el_pb2 import GridHints
    from pvscope.v1.ir_pb2 import IrOptions

DEFAULT_SERVER = "127.0.0.1:50051"

Command = Callable[..., Any]

# What --spots may set, with the type of each value.
_SPOT_PARAMETERS = {
    "opening_iterations": int,
    "least_area": float,
    "greatest_area": float,
    "threshold": float,
}


class KindChoice(StrEnum):
    EL = "el"
    IR = "ir"
    STEREO = "stereo"
    TELEMETRY = "telemetry"


# `readable=False` turns typer's own check off, so that an unreadable file is reported like any bad file.
Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", readable=False, help="Files, and folders to search.")
]
Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="The pictures.")]
Kind = Annotated[
    KindChoice | None,
    typer.Option(
        metavar="|".join(KindChoice),
        case_sensitive=False,
        help="What the files are. Needed where neither their content nor their folder's name tells.",
    ),
]
Site = Annotated[str, typer.Option(metavar="NAME", help="The plant's name.")]
Inspection = Annotated[str, typer.Option(metavar="NAME", help="This visit's name, such as its date.")]
Module = Annotated[
    str, typer.Option(metavar="NAME", help="The name or serial of the module that the photos show.")
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="A remark that the report shows with these files.")]

Table = Annotated[Path, typer.Argument(metavar="FILE", readable=False, help="A table of telemetry.")]
Join = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", readable=False, help="Another table of the site, such as its weather."),
]
SiteInTable = Annotated[str, typer.Option(metavar="NAME", help="Which site, where the table has several.")]
TemperatureModel = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", readable=False, help="A temperature model from `pvscope thermal fit`, for every site."
    ),
]

_el = partial(typer.Option, rich_help_panel="Electroluminescence (seldom needed)")
Layout = Annotated[str | None, _el(metavar="ROWSxCOLS", help="The module's cells, such as 6x10.")]
Corners = Annotated[
    str | None, _el(metavar="'X,Y X,Y X,Y X,Y'", help="The outer corners of the cells, in pixels.")
]

_thermal = partial(typer.Option, rich_help_panel="Thermography")
Irradiance = Annotated[
    float | None,
    _thermal(metavar="W/M2", help="The sun on the modules. Scales temperature differences to full sun."),
]
Wind = Annotated[float | None, _thermal(metavar="M/S", help="The wind's speed. Too much gives a warning.")]
Emissivity = Annotated[
    float | None, _thermal(metavar="0.1-1", help="In place of the one that the camera stored.")
]
Reflected = Annotated[float | None, _thermal(metavar="CELSIUS", help="In place of the camera's.")]
Distance = Annotated[
    float | None, _thermal(metavar="METRES", help="To the modules, in place of the camera's.")
]
Spots = Annotated[
    str | None,
    _thermal(
        metavar="NAME=VALUE,...", help=f"Tunes the search for hot spots: {', '.join(_SPOT_PARAMETERS)}."
    ),
]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")]
Server = Annotated[str, typer.Option(metavar="HOST:PORT", help="The server's gRPC address.")]
Reporter = Annotated[str, typer.Option(metavar="HOST:PORT", help="The reporter's gRPC address.")]

_table = partial(typer.Option, rich_help_panel="Tables (where a file does not tell)", show_default=False)


def with_option_group(parameter: str, group: Command) -> Callable[[Command], Command]:
    """Let a command share a group of options with others, which typer itself cannot do.

    On the command line, `parameter` is replaced by the parameters of the function `group`. The command is
    then called with the result of `group` as `parameter`.
    """

    def decorate(command: Command) -> Command:
        group_parameters = inspect.signature(group).parameters

        @wraps(command)
        def run(**arguments: Any) -> Any:
            value = group(**{name: arguments.pop(name) for name in group_parameters})
            return command(**arguments, **{parameter: value})

        parameters = [
            each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for original in inspect.signature(command).parameters.values()
            for each in (group_parameters.values() if original.name == parameter else [original])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


@contextmanager
def as_usage_error(param_hint: str | None = None) -> Iterator[None]:
    """Report an `InputError` as wrong usage, which prints the usage line and exits with code 2."""
    try:
        yield
    except InputError as error:
        raise typer.BadParameter(str(error), param_hint=param_hint) from None


def load_settings() -> "Settings":
    """Load the settings for an interactive command. Turn logging off, and warn of misspelt variables."""
    from pvscope.observability.logs import disable_logging
    from pvscope.settings import Settings, load, misspelt_variables

    disable_logging()
    for variable, setting in misspelt_variables().items():
        echo_error(f"{variable} is no setting. Did you mean {setting}?")
    return load(Settings)


def table_options(
    column: Annotated[
        list[str] | None, _table(metavar="NAME=HEADER", help="Such as temp_air='Tamb 2', or wind_speed=none.")
    ] = None,
    unit: Annotated[list[str] | None, _table(metavar="NAME=UNIT", help="Such as temp_air=F.")] = None,
    date_order: Annotated[str, _table(metavar="dmy|mdy|ymd", help="Whether day or month comes first.")] = "",
    timezone: Annotated[str, _table(metavar="ZONE", help="Such as Europe/Berlin or +01:00.")] = "",
    stamps: Annotated[str, _table(metavar="start|end", help="Which end of its interval a stamp marks.")] = "",
    interval: Annotated[float, _table(metavar="MINUTES", help="That interval's length.")] = 0,
    decimal: Annotated[str, _table(metavar="point|comma", help="The decimal mark.")] = "",
    encoding: Annotated[str, _table(metavar="NAME", help="Such as cp1252.")] = "",
    sheet: Annotated[str, _table(metavar="NAME", help="A workbook's sheet.")] = "",
) -> "ReadOptions":
    """The option group that says how to read a table of telemetry."""
    from pvscope.storage.paths import printable
    from pvscope.telemetry.options import ReadOptions

    with as_usage_error():
        return ReadOptions(
            columns=_parse_pairs("--column", list(map(printable, column or []))),
            units=_parse_pairs("--unit", list(map(printable, unit or []))),
            date_order=date_order.lower(),
            timezone=timezone,
            stamps=stamps.lower(),
            interval=interval,
            decimal=decimal.lower(),
            encoding=encoding,
            sheet=printable(sheet),
        )


def parse_hints(layout: str | None, corners: str | None) -> "GridHints":
    """Parse --layout and --corners, which help to find the cell grid in an EL photo."""
    from pvscope.uploads.options import grid_hints

    with as_usage_error():
        return grid_hints(
            None if layout is None else _parse_layout(layout),
            None if corners is None else _parse_corners(corners),
        )


def parse_ir_options(
    emissivity: float | None,
    reflected_c: float | None,
    distance_m: float | None,
    irradiance: float | None = None,
    wind: float | None = None,
    spots: str | None = None,
) -> "IrOptions":
    from pvscope.uploads.ir_options import ir_options
    from pvscope_ir.faults.hotspots import SpotParameters

    with as_usage_error():
        parameters = _parse_spots(spots or "")
        SpotParameters(**parameters)  # Raises if a value is out of range.
        return ir_options(
            emissivity=emissivity,
            reflected_c=reflected_c,
            distance_m=distance_m,
            irradiance_w_m2=irradiance,
            wind_m_s=wind,
            **parameters,
        )


def _parse_spots(text: str) -> dict[str, Any]:
    parameters = {}
    for pair in filter(None, text.replace(" ", "").split(",")):
        name, _, value = pair.partition("=")
        try:
            parameters[name] = _SPOT_PARAMETERS[name](value)
        except (KeyError, ValueError):
            names = ", ".join(_SPOT_PARAMETERS)
            raise InputError(f"--spots cannot read {pair!r}. Write NAME=NUMBER for any of {names}.") from None
    return parameters


def _parse_layout(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,4})\s*[xX×*,]\s*(\d{1,4})\s*", text)
    if not match:
        raise InputError(f"{text!r} is no layout. Write --layout as rows and columns, such as 6x10.")
    return int(match[1]), int(match[2])


def _parse_corners(text: str) -> list[tuple[float, float]]:
    try:
        numbers = [float(part) for part in re.split(r"[\s,;()\[\]]+", text) if part]
    except ValueError:
        numbers = []
    if len(numbers) != 8:
        raise InputError("--corners takes eight numbers, such as '120,80 2300,95 2310,1400 110,1390'.")
    return list(zip(numbers[::2], numbers[1::2], strict=True))


def _parse_pairs(option: str, texts: list[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise InputError(f"{option} cannot read {wrong[0]!r}. Write it as NAME=VALUE.")
    return {name.strip(): value for name, _, value in (text.partition("=") for text in texts)}
