"""Modules' power, telemetry and stereo pairs; and each capture's plant file."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    sorted_text = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.add_column("captures", sa.Column("plant_key", sa.Text, nullable=False, server_default=""))
    op.add_column("el_sightings", sa.Column("severity", sa.Integer, nullable=False, server_default="0"))
    op.add_column("el_sightings", sa.Column("shot_quality", sa.Double, nullable=False, server_default="0"))
    op.create_table(
        "power_results",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("received_at_us", sa.BigInteger, nullable=False),
        sa.Column("analysed_at_us", sa.BigInteger, nullable=False),
        sa.Column("model_version", sa.Text, nullable=False),
        sa.Column("assumptions", sa.JSON, nullable=False),
    )
    op.create_table(
        "module_powers",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("module_index", sa.Integer, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in ("relative_power", "low", "high")),
        sa.Column("rated_power_w", sa.Double),
    )
    op.create_table(
        "site_statuses",
        sa.Column("site", sorted_text, primary_key=True),
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Column("days", sa.LargeBinary),
    )
    op.create_table(
        "telemetry_days",
        sa.Column("site", sorted_text, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.Column("measured_c", sa.Double),
        sa.Column("estimated_c", sa.Double),
    )
    op.create_table(
        "telemetry_files",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "stereo_pairs",
        sa.Column("capture_id", sorted_text, primary_key=True),
        sa.Column("message", sa.LargeBinary, nullable=False),
    )
