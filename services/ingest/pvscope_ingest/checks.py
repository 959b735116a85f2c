"""What a file must pass to become a capture."""

from collections.abc import Callable, Sequence

from pvscope.errors import InputError
from pvscope.pictures import decode_grey, looks_like_picture, read_header
from pvscope.pictures.mpo import check_same_size, is_stereo_mpo, split_views
from pvscope.pictures.thermograms import is_thermal, looks_like_thermal, read_thermogram
from pvscope.settings import Settings
from pvscope.tables.unpacking import check_size
from pvscope.telemetry.sniffing import is_telemetry
from pvscope.uploads.parts import SIDES, name_view_in_errors
from pvscope.uploads.sources import partner_names
from pvscope.v1.ingest_pb2 import UploadHeader

_DECODERS: dict[str, Callable[[bytes, float], object]] = {"el": decode_grey, "ir": read_thermogram}
_TABLE_ENDINGS = (".csv", ".tsv", ".dat", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".jsonl")
HEAD_BYTES = 2**16


def check_table_size(header: UploadHeader, kind: str, max_table_mb: float) -> None:
    """Before a byte is received, as far as the header tells that it is a table."""
    if kind == "telemetry" or header.name.lower().endswith(_TABLE_ENDINGS):
        check_size(header.size_bytes, max_table_mb)


def settle_kind(content: bytes, header: UploadHeader, settings: Settings) -> str:
    kind = header.kind.lower() or _kind_of_content(content, header, settings) or header.folder_kind.lower()
    if kind:
        return kind
    if header.name.lower().endswith(".mpo"):
        return "stereo"
    if not looks_like_thermal(content[:HEAD_BYTES]):
        if header.name.lower().endswith(_TABLE_ENDINGS):
            return "telemetry"  # Its reader will say what the table lacks.
        read_header(content, settings.max_megapixels)  # Naming the kind would not mend what is no picture.
    raise InputError(
        f"Nothing tells what kind of picture this is. {_missing_partner(header.name)}"
        "Add `--kind el` for electroluminescence or `--kind ir` for thermography, "
        "or keep the files in a folder of that name."
    )


def check_picture(content: bytes, kind: str, max_megapixels: float) -> None:
    """Only decoding finds all damage, and the sender should hear of it while the card is still at hand."""
    _DECODERS[kind](content, max_megapixels)


def check_pair(files: Sequence[bytes], name: str, max_megapixels: float) -> None:
    """Takes one MPO, or the left and the right view."""
    if len(files) == 1 and not is_stereo_mpo(files[0]) and (complaint := _missing_partner(name)):
        raise InputError(complaint.strip())
    sizes = []
    for side, view in zip(SIDES, files if len(files) == 2 else split_views(files[0]), strict=True):
        with name_view_in_errors(side):
            sizes.append(decode_grey(view, max_megapixels).shape[::-1])
    check_same_size(*sizes)


def _kind_of_content(content: bytes, header: UploadHeader, settings: Settings) -> str:
    if header.HasField("right"):
        return "stereo"
    if is_thermal(content):
        return "ir"
    if looks_like_picture(content[:32]):
        return "stereo" if is_stereo_mpo(content) else ""
    return "telemetry" if is_telemetry(content, settings.max_table_mb) else ""


def _missing_partner(name: str) -> str:
    partner = next(partner_names(name), None)
    return f"As a stereo view it lacks its partner, {partner}: send the two together. " if partner else ""
