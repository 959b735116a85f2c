"""Captures, their sightings, and dead letters."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    sorted_text = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    texts = ("path", "kind", "module", "note", "object_key", "status", "reason", "model_version")
    op.create_table(
        "captures",
        sa.Column("id", sorted_text, primary_key=True),
        *(sa.Column(name, sorted_text, nullable=False) for name in ("site", "inspection", "name")),
        *(sa.Column(name, sa.Text, nullable=False) for name in texts),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("source_id", "content_id")),
        sa.Column("modules", sa.Integer, nullable=False),
        sa.Column("received_at_us", sa.BigInteger, nullable=False),
        sa.Column("precedence", sa.BigInteger, nullable=False),
    )
    op.create_index("captures_by_inspection", "captures", ["site", "inspection"])
    op.create_index("captures_by_source", "captures", ["source_id", "content_id"])
    op.create_table(
        "el_sightings",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("model_version", sa.Text, primary_key=True),
        sa.Column("module_index", sa.Integer, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Column("cells", sa.Integer, nullable=False),
        sa.Column("defective_cells", sa.Integer, nullable=False),
        sa.Column("cells_by_label", sa.JSON, nullable=False),
        sa.Column("damage_score", sa.Double, nullable=False),
    )
    op.create_table(
        "ir_frames",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("model_version", sa.Text, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Column("head", sa.LargeBinary, nullable=False),
        sa.Column("not_judged", sa.Integer, nullable=False),
        sa.Column("faulty", sa.Integer, nullable=False),
    )
    op.create_table(
        "dead_letters",
        sa.Column("payload_key", sorted_text, primary_key=True),
        sa.Column("service", sorted_text, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
