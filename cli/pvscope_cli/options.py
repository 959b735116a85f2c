"""Arguments and options that several commands share."""

import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError

if TYPE_CHECKING:
    from pvscope.v1.el_pb2 import GridHints
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.discovery import Batch


class KindChoice(StrEnum):
    EL = "el"
    IR = "ir"
    STEREO = "stereo"
    TELEMETRY = "telemetry"


# A file that cannot be read is answered like any other bad file, so typer must not check for it.
Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", readable=False, help="Files, and folders to search.")
]
Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Pictures: JPEG, PNG, TIFF, BMP or WebP.")
]
Kind = Annotated[
    KindChoice | None,
    typer.Option(case_sensitive=False, help="What the files are, unless a folder they are in has that name."),
]
Site = Annotated[str, typer.Option(help="The plant's name.", show_default="default")]
Inspection = Annotated[str, typer.Option(help="This visit's name, such as its date.", show_default="default")]
Module = Annotated[str, typer.Option(help="The name or serial of the module that the photos show.")]
Note = Annotated[str, typer.Option(help="A remark that the report shows with these files.")]
Layout = Annotated[
    str | None, typer.Option(metavar="ROWSxCOLS", help="The module's cells, such as 6x10. Seldom needed.")
]
Corners = Annotated[
    str | None,
    typer.Option(
        metavar="'X,Y X,Y X,Y X,Y'", help="The outer corners of the cells, in pixels. Seldom needed."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object a file.")]
Server = Annotated[str, typer.Option(metavar="HOST:PORT", help="The server's gRPC address.")]
DEFAULT_SERVER = "127.0.0.1:50051"


def parse_hints(layout: str | None, corners: str | None) -> "GridHints":
    from pvscope.hints import grid_hints

    try:
        return grid_hints(
            None if layout is None else _parse_layout(layout),
            None if corners is None else _parse_corners(corners),
        )
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None


def upload_context(kind: KindChoice | None, hints: "GridHints", **texts: str) -> "UploadHeader":
    """What all files of a batch share, checked before the first is read."""
    from pvscope.uploads import printable
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.intake import describe_capture

    header = UploadHeader(name="batch", kind=kind.value if kind else "", hints=hints)
    for field, text in texts.items():
        setattr(header, field, printable(text))
    try:
        describe_capture(header)
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None
    header.ClearField("name")
    return header


def find_batch(paths: list[Path]) -> "Batch":
    from pvscope_ingest.discovery import discover

    batch = discover(paths)
    if not batch.sources:
        raise typer.BadParameter(
            f"There is no picture in {', '.join(map(str, paths))} ({batch.passed_over} other files were "
            "passed over). Name a folder with JPEG, PNG, TIFF, BMP or WebP files."
        )
    return batch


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
