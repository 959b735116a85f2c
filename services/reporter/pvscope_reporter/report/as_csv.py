"""findings.csv: one row for each module with defects, the worst first."""

import csv
import io
from collections.abc import Iterable, Iterator

from pvscope.el_labels import DEFECTS
from pvscope.v1.reporter_pb2 import Finding
from pvscope.wording import cell_name
from pvscope_reporter.db.results import Results
from pvscope_reporter.findings import finding_of

_LEADING_FIELDS = ("site", "inspection", "name", "module", "position", "label", "confidence", "damage_score")
_TRAILING_FIELDS = ("rows", "cols", "dark_share", "kind", "note", "path", "model_version", "id")
_COLUMNS = ("rank", *_LEADING_FIELDS, "defective_cells", *DEFECTS, "cells", "warnings", *_TRAILING_FIELDS)
_FORMULA_STARTS = ("=", "+", "-", "@")


def findings_csv(results: Results) -> Iterator[str]:
    # Without the byte-order mark, Excel garbles accents.
    yield "\ufeff" + _line(_COLUMNS)
    for rank, sighting in enumerate(results.sightings(defective=True), start=1):
        row = _row(rank, finding_of(sighting))
        yield _line(_as_text(row[column]) for column in _COLUMNS)


def _row(rank: int, finding: Finding) -> dict[str, object]:
    cells = finding.defective_cells
    return {
        "rank": rank,
        **{field: getattr(finding, field) for field in _LEADING_FIELDS + _TRAILING_FIELDS},
        "defective_cells": len(cells),
        **{label: sum(label in cell.labels for cell in cells) for label in DEFECTS},
        "cells": " ".join(f"{cell_name(cell.row, cell.col)}:{'+'.join(cell.labels)}" for cell in cells),
        "warnings": " ".join(finding.warnings),
    }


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
