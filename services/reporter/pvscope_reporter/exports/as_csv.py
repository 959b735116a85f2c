"""findings.csv: one row for each finding."""

from collections.abc import Iterator

from pvscope.tables.csv_export import csv_line
from pvscope_reporter.app.results import Results
from pvscope_reporter.exports.rows import COLUMNS, finding_rows


def findings_csv(results: Results) -> Iterator[str]:
    # Without the byte-order mark, Excel garbles accents.
    yield "\ufeff" + csv_line(COLUMNS)
    for _, row in finding_rows(results):
        yield csv_line(row.values())
