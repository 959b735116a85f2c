"""Reviews, order data and the webhook's outbox; and the read model, which is filled from the captures."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_SERIAL = sa.BigInteger().with_variant(sa.Integer, "sqlite")
_FIGURES = [f"{name}{end}" for name in ("watts", "kwh", "money") for end in ("", "_low", "_high")] + [
    "mismatch_w"
]


def upgrade() -> None:
    _create_records()
    _create_read_model()
    op.execute(
        "INSERT INTO marks (site, inspection, step, capture_id) "
        "SELECT site, inspection, CASE kind WHEN 'ir' THEN 'merge' ELSE 'rows' END, id FROM captures"
    )


def _create_records() -> None:
    op.create_table(
        "reviews",
        *_keys("id"),
        *_texts("capture_id"),
        sa.Column("created_at_us", sa.BigInteger, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Column("power", sa.LargeBinary),
    )
    op.create_index("reviews_by_capture", "reviews", ["capture_id"])
    op.create_table(
        "orders", *_keys("site", "inspection"), sa.Column("message", sa.LargeBinary, nullable=False)
    )
    op.create_table(
        "announcements",
        *_keys("id"),
        *_texts("site", "state"),
        sa.Column("tries", sa.Integer, nullable=False),
        sa.Column("due_at_us", sa.BigInteger, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
    )
    op.create_index("announcements_by_state", "announcements", ["state", "due_at_us"])


def _create_read_model() -> None:
    op.create_table(
        "marks",
        sa.Column("serial", _SERIAL, primary_key=True),
        *_texts("site", "inspection", "step", "capture_id"),
    )
    op.create_index("marks_by_inspection", "marks", ["site", "inspection", "step", "serial"])
    op.create_table(
        "inspections",
        *_keys("site", "inspection"),
        sa.Column("merges", sa.BigInteger, nullable=False),
        sa.Column("began_at_us", sa.BigInteger),
        sa.Column("overview", sa.LargeBinary),
    )
    op.create_table(
        "merged_findings",
        *_keys("id"),
        *_texts("site", "inspection"),
        *(sa.Column(name, sa.LargeBinary, nullable=False) for name in ("finding", "capture")),
        sa.Column("details", sa.JSON, nullable=False),
    )
    op.create_index("merged_findings_by_inspection", "merged_findings", ["site", "inspection"])
    op.create_table("merged_views", *_keys("capture_id", "finding_id"))
    op.create_index("merged_views_by_finding", "merged_views", ["finding_id"])
    op.create_table(
        "board",
        *_keys("id"),
        *_texts("site", "inspection", "capture_id", "circle", "kind", "status", "label", "name", "module"),
        *_texts("zone", "inverter", "string", "currency", "words", "rank"),
        sa.Column("is_finding", sa.Boolean, nullable=False),
        sa.Column("severity", sa.Integer, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("confidence", "relative_loss")),
        sa.Column("position", sa.Integer),
        *(sa.Column(name, sa.Double) for name in ("latitude", "longitude", *_FIGURES)),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
    op.create_index("board_by_rank", "board", ["site", "inspection", "is_finding", "rank"])
    op.create_index("board_by_status", "board", ["site", "inspection", "status", "severity"])
    op.create_index("board_by_capture", "board", ["capture_id"])
    op.create_index("board_by_circle", "board", ["circle"])
    op.create_index("board_by_module", "board", ["site", "module"])
    op.create_table(
        "rollups",
        *_keys("site", "inspection", "level", "zone", "inverter", "string"),
        *(
            sa.Column(name, sa.Integer, nullable=False)
            for name in ("findings", "worst_severity", "currencies")
        ),
        sa.Column("currency", sa.Text),
        sa.Column("relative_loss", sa.Double, nullable=False),
        *(sa.Column(name, sa.Double) for name in _FIGURES),
        sa.Column("rank", sa.Integer, nullable=False),
    )
    op.create_index("rollups_by_rank", "rollups", ["site", "inspection", "level", "rank"])


def _keys(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _TEXT, primary_key=True) for name in names]


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _TEXT, nullable=False) for name in names]
