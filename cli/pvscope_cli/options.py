"""Arguments and options that several commands share.

Lets several commands share a run of options, which typer itself cannot.
"""

import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pvscope.errors import InputError

if TYPE_CHECKING:
    from pvscope.v1.el_pb2 import GridHints
    from pvscope.v1.ir_pb2 import IrOptions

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


# A file that cannot be read is answered like any other bad file, so typer must not check for it.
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

_EL = "Electroluminescence (seldom needed)"
Layout = Annotated[
    str | None,
    typer.Option(metavar="ROWSxCOLS", help="The module's cells, such as 6x10.", rich_help_panel=_EL),
]
Corners = Annotated[
    str | None,
    typer.Option(
        metavar="'X,Y X,Y X,Y X,Y'", help="The outer corners of the cells, in pixels.", rich_help_panel=_EL
    ),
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
DEFAULT_SERVER = "127.0.0.1:50051"


def parse_hints(layout: str | None, corners: str | None) -> "GridHints":
    from pvscope.uploads.options import grid_hints

    try:
        return grid_hints(
            None if layout is None else _parse_layout(layout),
            None if corners is None else _parse_corners(corners),
        )
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None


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

    try:
        tuned = _parse_spots(spots or "")
        SpotParameters(**tuned)
        return ir_options(
            emissivity=emissivity,
            reflected_c=reflected_c,
            distance_m=distance_m,
            irradiance_w_m2=irradiance,
            wind_m_s=wind,
            **tuned,
        )
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None


def _parse_spots(text: str) -> dict[str, Any]:
    tuned = {}
    for pair in filter(None, text.replace(" ", "").split(",")):
        name, _, value = pair.partition("=")
        try:
            tuned[name] = _SPOT_PARAMETERS[name](value)
        except (KeyError, ValueError):
            names = ", ".join(_SPOT_PARAMETERS)
            raise InputError(f"--spots cannot read {pair!r}. Write NAME=NUMBER for any of {names}.") from None
    return tuned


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


Command = Callable[..., Any]


def with_option_group(parameter: str, gather: Command) -> Callable[[Command], Command]:
    """The command takes the options of `gather` in place of `parameter`, and gets its result as that."""

    def decorate(command: Command) -> Command:
        grouped = inspect.signature(gather).parameters

        @wraps(command)
        def run(**given: Any) -> Any:
            gathered = gather(**{name: given.pop(name) for name in grouped})
            return command(**given, **{parameter: gathered})

        parameters = [
            each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for each in (grouped.values() if own.name == parameter else [own])
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate
