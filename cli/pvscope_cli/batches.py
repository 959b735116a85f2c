"""What `inspect` and `submit` share: their options, and the files that their paths stand for."""

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError, SettingsError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.commands.plant import open_plant
from pvscope_cli.options import with_option_group
from pvscope_cli.tables import table_options
from pvscope_cli.terminal import echo_error

if TYPE_CHECKING:
    from pvscope.plant import Plant
    from pvscope.telemetry.options import ReadOptions
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.local_files import Batch, Source

_stereo = partial(typer.Option, rich_help_panel="Stereo")


@dataclass(frozen=True)
class BatchOptions:
    """What all files of a batch share, checked before the first is read."""

    header: "UploadHeader"
    plant: "Plant | None"

    def header_for(self, source: "Source") -> "UploadHeader":
        from pvscope.v1.ingest_pb2 import RightView, UploadHeader

        right = RightView(name=source.right.name) if source.right else None
        header = UploadHeader(name=source.name, right=right)
        header.MergeFrom(self.header)
        return header


@with_option_group("table", table_options)
def batch_options(
    *,
    kind: options.Kind = None,
    site: options.Site = "",
    inspection: options.Inspection = "",
    plant: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The plant's modules, yield and tariff: gives losses in money."),
    ] = None,
    module: options.Module = "",
    note: options.Note = "",
    layout: options.Layout = None,
    corners: options.Corners = None,
    irradiance: options.Irradiance = None,
    wind: options.Wind = None,
    emissivity: options.Emissivity = None,
    reflected_temperature: options.Reflected = None,
    distance: options.Distance = None,
    spots: options.Spots = None,
    table: "ReadOptions",
    right_quality: Annotated[
        int | None, _stereo(metavar="1-100", help="The right view's JPEG quality.", show_default="65")
    ] = None,
    max_loss: Annotated[
        float | None, _stereo(metavar="DB", help="Take the lowest quality that loses no more than this.")
    ] = None,
) -> BatchOptions:
    from pvscope.storage.paths import printable
    from pvscope.uploads.options import stereo_options, to_table_options
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.captures import describe_capture

    try:
        header = UploadHeader(
            name="batch",
            kind=kind.value if kind else "",
            site=printable(site),
            inspection=printable(inspection),
            module=printable(module),
            note=printable(note),
            hints=options.parse_hints(layout, corners),
            ir_options=options.parse_ir_options(
                emissivity, reflected_temperature, distance, irradiance, wind, spots
            ),
            table_options=to_table_options(table),
            stereo_options=stereo_options(right_quality, max_loss),
        )
        describe_capture(header)
    except InputError as fault:
        raise typer.BadParameter(str(fault)) from None
    header.ClearField("name")
    return BatchOptions(header, _checked_plant(plant) if plant else None)


def find_batch(paths: list[Path], kind: str, max_table_mb: float) -> "Batch":
    from pvscope_ingest.local_files import discover

    named = ", ".join(map(str, paths))
    if not any(map(os.path.lexists, paths)):
        raise typer.BadParameter(f"There is no such file or folder: {named}. Check the spelling.")
    batch = discover(paths, kind, max_table_mb)
    if not batch.sources:
        raise typer.BadParameter(
            f"There is no picture and no telemetry in {named} ({counted(batch.passed_over, 'other file')} "
            "passed over). Name the folder that has the camera's files, or name a table itself."
        )
    return batch


def _checked_plant(path: Path) -> "Plant":
    from pvscope.settings import Settings, load

    try:
        plant = open_plant(path, load(Settings).max_table_mb)
    except InputError as fault:
        raise SettingsError(f"{path}: {fault}") from None
    for remark in plant.remarks:
        echo_error(f"{path}: {remark}")
    return plant
