"""findings.csv: one row for each finding. A column that is of another kind stays empty."""

import csv
import io
from collections.abc import Iterable, Iterator

from pvscope.el_labels import DEFECTS
from pvscope.plain import plain
from pvscope.v1.reporter_pb2 import Finding
from pvscope.wording import cell_name
from pvscope_reporter.results import Results

_COLUMNS = (
    *("rank", "kind", "site", "inspection", "name", "module", "module_number", "label", "confidence"),
    *("severity", "delta_t_k", "delta_t_1000_k", "latitude", "longitude", "error_m", "rule", "action"),
    *("faulty_views", "healthy_views"),
    *("damage_score", "defective_cells", *DEFECTS, "cells", "rows", "cols", "dark_share"),
    *("warnings", "note", "path", "model_version", "id"),
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def findings_csv(results: Results) -> Iterator[str]:
    # Without the byte-order mark, Excel garbles accents.
    yield "\ufeff" + _line(_COLUMNS)
    for rank, finding in enumerate(results.findings(), start=1):
        row = _row(finding) | {"rank": rank}
        yield _line(_as_text(row.get(column)) for column in _COLUMNS)


def _row(finding: Finding) -> dict[str, object]:
    row, cells = plain(finding), finding.defective_cells
    row |= row["position"] or {}
    row |= {"warnings": " ".join(finding.warnings), "defective_cells": len(cells) or None}
    row["module_number"] = finding.module_index + 1
    if cells:
        row |= {label: sum(label in cell.labels for cell in cells) for label in DEFECTS}
        row["cells"] = " ".join(f"{cell_name(cell.row, cell.col)}:{'+'.join(cell.labels)}" for cell in cells)
    return row


def _as_text(value: object) -> object:
    """A spreadsheet would run a name such as =HYPERLINK(…) as a formula."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return value


def _line(values: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(values)
    return line.getvalue()
