"""From the upload form to what all of its files share. The fields are those of `pvscope submit`."""

import re
from collections.abc import Mapping

from pvscope.access.rights import authorised_site
from pvscope.contracts.names import DEFAULT_NAME, MAX_LABEL, MAX_TEXT, checked_text
from pvscope.errors import InputError
from pvscope.telemetry.options import ReadOptions
from pvscope.uploads.ir_options import ir_options
from pvscope.uploads.options import checked_kind, grid_hints, to_table_options
from pvscope.v1.el_pb2 import GridHints
from pvscope.v1.ingest_pb2 import UploadHeader

_THERMAL = ("irradiance_w_m2", "wind_m_s", "emissivity")
_TABLE = ("date_order", "timezone", "stamps", "decimal", "encoding", "sheet")


def shared_header(form: Mapping[str, str]) -> UploadHeader:
    def text(name: str, most: int = MAX_TEXT) -> str:
        return checked_text(name, form.get(name, "").strip(), most)

    site, kind = authorised_site(form.get("site", "")), checked_kind(text("kind"))
    table = ReadOptions(
        columns=_pairs("columns", text("columns")),
        units=_pairs("units", text("units")),
        interval=_number("interval", text("interval")) or 0,
        **{name: text(name) for name in _TABLE},
    )
    return UploadHeader(
        site=site,
        inspection=text("inspection", MAX_LABEL) or DEFAULT_NAME,
        kind=kind,
        module=text("module", MAX_LABEL),
        note=text("note"),
        plant_key=text("plant_key"),
        hints=_hints(text("layout"), text("corners")),
        ir_options=ir_options(**{name: _number(name, text(name)) for name in _THERMAL}),
        table_options=to_table_options(table),
    )


def _number(field: str, text: str) -> float | None:
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"{text[:40]!r} is no number. Correct the {field}.") from None


def _pairs(field: str, text: str) -> dict[str, str]:
    lines = [line.partition("=") for line in text.splitlines() if line.strip()]
    if wrong := [name for name, sign, _ in lines if not sign]:
        raise InputError(f"Of the {field}, {wrong[0][:60]!r} cannot be read. Write NAME=VALUE on each line.")
    return {name.strip(): value.strip() for name, _, value in lines}


def _hints(layout: str, corners: str) -> GridHints:
    cells = re.fullmatch(r"(\d{1,4})\s*[xX×*,]\s*(\d{1,4})", layout)
    if layout and not cells:
        raise InputError(f"{layout[:40]!r} is no layout. Write rows and columns, such as 6x10.")
    numbers = [_number("corners", part) or 0.0 for part in re.split(r"[\s,;()\[\]]+", corners) if part]
    if len(numbers) not in (0, 8):
        raise InputError("The corners are eight numbers, such as 120,80 2300,95 2310,1400 110,1390.")
    return grid_hints(
        (int(cells[1]), int(cells[2])) if cells else None, list(zip(numbers[::2], numbers[1::2], strict=True))
    )
