"""A batch of input files: finding them, the options that apply to them all, and their plant file."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError, SettingsError
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import echo_error

if TYPE_CHECKING:
    from pvscope.plant import Plant
    from pvscope.plant.module_types import ModuleType
    from pvscope.telemetry.options import ReadOptions
    from pvscope.uploads.sources import Source
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.local_files import Batch

_stereo = partial(typer.Option, rich_help_panel="Stereo")


@dataclass(frozen=True)
class BatchOptions:
    """The options that apply to every file of a batch. They are validated before any file is read."""

    header: "UploadHeader"
    plant: "Plant | None"

    def header_for(self, source: "Source") -> "UploadHeader":
        """Return the upload header for one file, or for one stereo pair."""
        from pvscope.v1.ingest_pb2 import RightView, UploadHeader

        right = RightView(name=source.right.name) if source.right else None
        header = UploadHeader(name=source.name, right=right)
        header.MergeFrom(self.header)
        return header


@options.with_option_group("table", options.table_options)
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
    """The option group that `inspect` and `submit` share."""
    from pvscope.storage.paths import printable
    from pvscope.uploads.options import stereo_options, to_table_options
    from pvscope.v1.ingest_pb2 import UploadHeader
    from pvscope_ingest.captures import describe_capture

    with options.as_usage_error():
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
        describe_capture(header)  # Raises what ingest would raise. It needs a name, hence the placeholder.
    header.ClearField("name")
    return BatchOptions(header, _load_plant_option(plant) if plant else None)


def find_batch(paths: list[Path], kind: str, max_table_mb: float) -> "Batch":
    """Find the pictures and tables in the given files and folders. Finding none is a usage error."""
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


def open_plant(file: Path, max_mb: float) -> "Plant":
    """Read a plant file, and validate each module type's datasheet values against the circuit model.

    A type that is named in the CEC library takes its rated power from there.
    """
    from pvscope.plant import read_plant

    return read_plant(file, max_mb, _with_rated_power)


def _load_plant_option(path: Path) -> "Plant":
    from pvscope.settings import Settings, load

    try:
        plant = open_plant(path, load(Settings).max_table_mb)
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None
    for remark in plant.remarks:
        echo_error(f"{path}: {remark}")
    return plant


def _with_rated_power(module_type: "ModuleType") -> "ModuleType":
    datasheet = module_type.v_mp, module_type.i_mp, module_type.v_oc, module_type.i_sc
    if not (module_type.cec_name or any(datasheet)):
        return module_type  # There is nothing to check, and pvlib takes a second to load.
    from pvscope_power.datasheet import module_parameters

    return replace(module_type, rated_power_w=module_parameters(module_type).rated_power_w)
