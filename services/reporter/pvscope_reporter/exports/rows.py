"""The findings as rows, for CSV, xlsx and GeoJSON. A column that is of another kind stays empty."""

from collections.abc import Iterator

from pvscope.contracts.labels import DEFECTS
from pvscope.contracts.messages import message_to_dict
from pvscope.v1.reporter_pb2 import Finding
from pvscope.wording import cell_name
from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding as Entry

_PLACE = ("zone", "inverter", "string", "position", "serial", "matched_by")
_RANGES = ("relative_power_interval", "loss_w_range", "yearly_loss_kwh_range", "yearly_loss_money_range")
COLUMNS = (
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


def finding_rows(results: Results) -> Iterator[tuple[Entry, dict[str, object]]]:
    """Each row has the COLUMNS, in their order."""
    for rank, entry in enumerate(results.assessment.findings, start=1):
        row = _row(results.reader.message(entry)) | {"rank": rank}
        yield entry, {column: row.get(column) for column in COLUMNS}


def _row(finding: Finding) -> dict[str, object]:
    row, cells = message_to_dict(finding), finding.defective_cells
    row |= row["position"] or {}
    row |= {name: (row["place"] or {}).get(name) for name in _PLACE}
    row["patterns"] = " ".join(pattern.name for pattern in finding.patterns)
    for name in _RANGES:
        figure = name.rpartition("_")[0]
        row |= zip((f"{figure}_low", f"{figure}_high"), row[name], strict=False)
    row |= {"warnings": " ".join(finding.warnings), "defective_cells": len(cells) or None}
    row["reviewed_by"] = ", ".join(dict.fromkeys(review.author for review in finding.reviews))
    row["comments"] = "\n".join(review.comment for review in finding.reviews if review.comment)
    row["module_number"] = finding.module_index + 1
    if cells:
        row |= {label: sum(label in cell.labels for cell in cells) for label in DEFECTS}
        row["cells"] = " ".join(f"{cell_name(cell.row, cell.col)}:{'+'.join(cell.labels)}" for cell in cells)
    return row
