"""The board's tables. All of them can be derived again from the others."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, Integer, LargeBinary, Table, Text

from pvscope_reporter.db.tables import SORTED_TEXT, metadata

AMOUNTS = ("watts", "kwh", "money")
FIGURES = (*(f"{name}{end}" for name in AMOUNTS for end in ("", "_low", "_high")), "mismatch_w")


def _keys(*names: str) -> list[Column[str]]:
    return [Column(name, SORTED_TEXT, primary_key=True) for name in names]


def _texts(*names: str) -> list[Column[str]]:
    return [Column(name, SORTED_TEXT, nullable=False) for name in names]


# What has changed, and is not on the board yet. Marks are only added and removed, so writers never wait.
marks = Table(
    "marks",
    metadata,
    Column("serial", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    *_texts("site", "inspection", "step", "capture_id"),
    Index("marks_by_inspection", "site", "inspection", "step", "serial"),
)

# Whoever changes an inspection's part of the board locks its row here first.
inspections = Table(
    "inspections",
    metadata,
    *_keys("site", "inspection"),
    Column("merges", BigInteger, nullable=False),
    # Null until its first totals, and while it has no file.
    Column("began_at_us", BigInteger),
    Column("overview", LargeBinary),
)

# Thermal findings before any review, and the frames that show each.
merged_findings = Table(
    "merged_findings",
    metadata,
    *_keys("id"),
    *_texts("site", "inspection"),
    Column("finding", LargeBinary, nullable=False),
    Column("capture", LargeBinary, nullable=False),
    Column("details", JSON, nullable=False),
    Index("merged_findings_by_inspection", "site", "inspection"),
)

merged_views = Table(
    "merged_views",
    metadata,
    *_keys("capture_id", "finding_id"),
    Index("merged_views_by_finding", "finding_id"),
)

# A row for each entry of the ledger.
board = Table(
    "board",
    metadata,
    *_keys("id"),
    # Rows of one circle bear on each other: by being one module, or by sharing a string's current.
    *_texts("site", "inspection", "capture_id", "circle", "kind", "status", "label", "name", "module"),
    *_texts("zone", "inverter", "string", "currency", "words", "rank"),
    Column("is_finding", Boolean, nullable=False),
    Column("severity", Integer, nullable=False),
    Column("confidence", Double, nullable=False),
    # This and the figures are what the row adds to a sum: nothing, where another row stands for it.
    Column("relative_loss", Double, nullable=False),
    Column("position", Integer),
    *(Column(name, Double) for name in ("latitude", "longitude", *FIGURES)),
    Column("message", LargeBinary, nullable=False),
    Index("board_by_rank", "site", "inspection", "is_finding", "rank"),
    Index("board_by_status", "site", "inspection", "status", "severity"),
    Index("board_by_capture", "capture_id"),
    Index("board_by_circle", "circle"),
    Index("board_by_module", "site", "module"),
)

rollups = Table(
    "rollups",
    metadata,
    *_keys("site", "inspection", "level", "zone", "inverter", "string"),
    *(Column(name, Integer, nullable=False) for name in ("findings", "worst_severity", "currencies")),
    Column("currency", Text),
    Column("relative_loss", Double, nullable=False),
    *(Column(name, Double) for name in FIGURES),
    Column("rank", Integer, nullable=False),
    Index("rollups_by_rank", "site", "inspection", "level", "rank"),
)
