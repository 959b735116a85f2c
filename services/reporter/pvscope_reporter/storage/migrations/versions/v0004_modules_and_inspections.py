"""Modules, inspections as records of their own, links from sightings to modules, and stable finding ids."""

from datetime import date, datetime

import sqlalchemy as sa
from alembic import op

from pvscope.v1.events_pb2 import IrAnalysed

revision = "0004"
down_revision = "0003"

_TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "modules",
        *_keys("id"),
        *_texts("site", "name"),
        sa.Column("outline", sa.JSON),
        sa.Column("table", sa.Text),
        sa.Column("row", sa.Integer),
        sa.Column("position", sa.Integer),
    )
    op.create_index("modules_by_site", "modules", ["site"])
    op.create_table(
        "sighting_modules", *_keys("sighting_id"), *_texts("capture_id", "module_id", "matched_by")
    )
    op.create_index("sighting_modules_by_module", "sighting_modules", ["module_id"])
    op.create_table("retired_finding_ids", *_keys("id"), *_texts("sighting_id"))
    op.add_column("board", sa.Column("finding_id", _TEXT))
    _create_inspection_records()
    # Matching takes the plant files in the object store, so the projector fills in modules, links and ids.
    op.execute(
        "INSERT INTO marks (site, inspection, step, capture_id) "
        "SELECT DISTINCT site, inspection, 'rows', capture_id FROM board WHERE module <> '' "
        "UNION ALL SELECT site, inspection, 'totals', '' FROM inspection_records"
    )


def _create_inspection_records() -> None:
    records = op.create_table(
        "inspection_records",
        *_keys("site", "inspection"),
        sa.Column("began_at_us", sa.BigInteger, nullable=False),
        sa.Column("taken_on", sa.Date),
    )
    # The read model remembers the first upload of a file that has been sent again since.
    op.execute(
        "INSERT INTO inspection_records (site, inspection, began_at_us) "
        "SELECT site, inspection, MIN(at_us) FROM ("
        " SELECT site, inspection, received_at_us AS at_us FROM captures UNION ALL"
        " SELECT site, inspection, began_at_us FROM inspections WHERE began_at_us IS NOT NULL"
        ") AS times GROUP BY site, inspection"
    )
    earliest: dict[tuple[str, str], date] = {}
    frames = sa.text(
        "SELECT site, inspection, head FROM ir_frames JOIN captures ON id = capture_id "
        "WHERE kind = 'ir' AND captures.model_version = ir_frames.model_version"
    )
    for site, inspection, head in op.get_bind().execute(frames):
        if taken_at := IrAnalysed.FromString(head).frame.conditions.taken_at:
            day = datetime.fromisoformat(taken_at).date()
            earliest[site, inspection] = min(day, earliest.get((site, inspection), day))
    for (site, inspection), day in earliest.items():
        op.execute(records.update().filter_by(site=site, inspection=inspection).values(taken_on=day))


def _keys(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _TEXT, primary_key=True) for name in names]


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, _TEXT, nullable=False) for name in names]
