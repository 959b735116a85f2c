"""Results for other programs to read: report.json, the findings as CSV, xlsx and GeoJSON, and telemetry."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO, Any

from pvscope.contracts.labels import DEFECTS
from pvscope.contracts.messages import message_to_dict
from pvscope.tables.csv_export import csv_line
from pvscope.telemetry.columns import ESTIMATED, ESTIMATED_HIGH, ESTIMATED_LOW, TIMESTAMP
from pvscope.telemetry.serialisation import rows_from_message
from pvscope.v1 import reporter_pb2 as pb
from pvscope.v1.telemetry_pb2 import TelemetryColumns
from pvscope.wording import cell_name
from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding

_SCHEMA_VERSION = 1
_PLACE = ("zone", "inverter", "string", "position", "serial", "matched_by")
_RANGES = ("relative_power_interval", "loss_w_range", "yearly_loss_kwh_range", "yearly_loss_money_range")
# In a thermal finding's row the EL columns stay empty, and the other way round.
_COLUMNS = (
    *("rank", "kind", "site", "inspection", "name", "module", "module_number", "label", "confidence"),
    *("severity", "delta_t_k", "delta_t_1000_k", "latitude", "longitude", "error_m", "rule", "action"),
    *("faulty_views", "healthy_views"),
    *("damage_score", "defective_cells", *DEFECTS, "cells", "rows", "cols", "dark_share"),
    *("warnings", "note", "path", "model_version", "id"),
    *("patterns", "relative_power", "relative_power_low", "relative_power_high", "power_basis"),
    *("series_resistance_ohm", *_PLACE, "loss_w", "loss_w_low", "loss_w_high"),
    *("yearly_loss_kwh", "yearly_loss_kwh_low", "yearly_loss_kwh_high"),
    *("yearly_loss_money", "yearly_loss_money_low", "yearly_loss_money_high", "currency"),
    *("mismatch_loss_w", "yearly_mismatch_money", "repair_cost", "payback_years", "counted_in"),
    *("status", "reviewed_by", "comments"),
)
# In characters. Any other column of the spreadsheet is as wide as its title and its filter button.
_COLUMN_WIDTHS = {"name": 40, "path": 40, "id": 36, "rule": 50, "action": 50, "comments": 50, "cells": 30}
_COLUMN_WIDTHS |= dict.fromkeys(("site", "inspection", "module", "label", "serial", "warnings", "note"), 18)
_FILTER_BUTTON_WIDTH = 4
_MOST_CHARACTERS_IN_A_CELL = 32_000  # Excel's limit is 32,767.

# This writes ASCII alone, so a file is read correctly whatever encoding a program assumes.
_to_json = partial(json.dumps, allow_nan=False)


def report_json(results: Results) -> Iterator[str]:
    """Yield report.json, with each file or finding on a line of its own."""
    summary, assessment = message_to_dict(results.summary()), results.assessment
    yield f'{{\n"schema_version": {_SCHEMA_VERSION},\n"summary": {_to_json(summary)}'
    files = (message_to_dict(file) | {"reason": file.reason or None} for file in results.files())
    yield from _json_array("files", files)
    for name, findings in (
        ("findings", assessment.faults),
        ("clean_modules", assessment.clean),
        ("glints", assessment.glints),
        ("closed_findings", assessment.closed),
    ):
        yield from _json_array(name, (message_to_dict(results.reader.message(each)) for each in findings))
    yield from _json_array("histories", map(message_to_dict, results.histories()))
    yield from _json_array("unmatched_photos", map(message_to_dict, results.unmatched_photos()))
    yield from _json_array("telemetry", map(message_to_dict, results.telemetry.sites()))
    yield from _json_array("stereo_pairs", map(message_to_dict, results.stereo.pairs()))
    yield "\n}\n"


def findings_csv(results: Results) -> Iterator[str]:
    # Without the byte-order mark, Excel garbles accents.
    yield "\ufeff" + csv_line(_COLUMNS)
    for _, row in _finding_rows(results):
        yield csv_line(row.values())


def findings_geojson(results: Results) -> Iterator[str]:
    """Yield GeoJSON (RFC 7946) with a point for each finding, and the CSV's columns as its properties."""
    yield '{"type": "FeatureCollection", "features": ['
    for index, (finding, row) in enumerate(_finding_rows(results)):
        yield f"{',' if index else ''}\n{_to_json(_feature(finding, row))}"
    yield "\n]}\n"


def write_xlsx(results: Results, file: IO[bytes]) -> None:
    """Write the rows of findings.csv as a spreadsheet, with numbers as numbers and text never as formulas."""
    from xlsxwriter import Workbook  # type: ignore[import-untyped]
    from xlsxwriter.exceptions import FileCreateError  # type: ignore[import-untyped]

    with tempfile.TemporaryDirectory(prefix="pvscope-") as scratch:
        try:
            with Workbook(file, {"constant_memory": True, "tmpdir": scratch}) as book:
                _fill_workbook(book, results)
        except FileCreateError as error:
            raise error.args[0] from None  # The OSError that the library wrapped.


def telemetry_csv(days: Iterable[TelemetryColumns]) -> Iterator[str]:
    """Yield a site's rows with their estimates. `days` is iterated twice, first to collect all columns."""
    estimates = [ESTIMATED, ESTIMATED_LOW, ESTIMATED_HIGH]
    columns = estimates + sorted({series.name for day in days for series in day.series} - set(estimates))
    yield csv_line([TIMESTAMP, *columns])
    for day in days:
        rows = rows_from_message(day).reindex(columns=columns)
        rows.index = [time.isoformat() + "Z" * day.zoned for time in rows.index]
        yield rows.to_csv(header=False, lineterminator="\r\n")


def _json_array(name: str, items: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f',\n"{name}": ['
    for index, item in enumerate(items):
        yield f"{',' if index else ''}\n  {_to_json(item)}"
    yield "\n]"


def _finding_rows(results: Results) -> Iterator[tuple[Finding, dict[str, object]]]:
    for rank, finding in enumerate(results.assessment.faults, start=1):
        row = _flattened(results.reader.message(finding)) | {"rank": rank}
        yield finding, {column: row.get(column) for column in _COLUMNS}


def _flattened(message: pb.Finding) -> dict[str, object]:
    row, cells = message_to_dict(message), message.defective_cells
    row |= row["position"] or {}
    row |= {name: (row["place"] or {}).get(name) for name in _PLACE}
    row["patterns"] = " ".join(pattern.name for pattern in message.patterns)
    for name in _RANGES:
        figure = name.rpartition("_")[0]
        row |= zip((f"{figure}_low", f"{figure}_high"), row[name], strict=False)
    row |= {"warnings": " ".join(message.warnings), "defective_cells": len(cells) or None}
    row["reviewed_by"] = ", ".join(dict.fromkeys(review.author for review in message.reviews))
    row["comments"] = "\n".join(review.comment for review in message.reviews if review.comment)
    row["module_number"] = message.module_index + 1
    if cells:
        row |= {label: sum(label in cell.labels for cell in cells) for label in DEFECTS}
        row["cells"] = " ".join(f"{cell_name(cell.row, cell.col)}:{'+'.join(cell.labels)}" for cell in cells)
    return row


def _feature(finding: Finding, row: dict[str, object]) -> dict[str, Any]:
    point, source = [row.pop("longitude"), row.pop("latitude")], "gps"
    if (module := finding.listed) and module.latitude is not None:
        point, source = [module.longitude, module.latitude], "plant_file"
    is_located = None not in point
    properties = {name: None if value == "" else value for name, value in row.items()}
    return {
        "type": "Feature",
        "id": finding.id,
        "geometry": {"type": "Point", "coordinates": point} if is_located else None,
        "properties": properties | {"located_by": source if is_located else None},
    }


def _fill_workbook(book: Any, results: Results) -> None:
    sheet, plain = book.add_worksheet("Findings"), book.add_format()
    header = book.add_format({"bold": True, "bg_color": "#f4f6f9", "bottom": 1})
    for column, name in enumerate(_COLUMNS):
        sheet.set_column(column, column, _COLUMN_WIDTHS.get(name, len(name) + _FILTER_BUTTON_WIDTH))
        sheet.write_string(0, column, name, header)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(results.assessment.faults), len(_COLUMNS) - 1)
    for line, (_, row) in enumerate(_finding_rows(results), start=1):
        for column, value in enumerate(row.values()):
            if isinstance(value, int | float):
                sheet.write_number(line, column, value)
            elif text := str(value or "")[:_MOST_CHARACTERS_IN_A_CELL]:
                if text.startswith("<r>"):
                    # xlsxwriter would take this for its own markup, and write it unescaped.
                    sheet.write_rich_string(line, column, text[0], plain, text[1:])
                else:
                    sheet.write_string(line, column, text)
