"""What an earlier release stored still opens, whole. Each test runs on SQLite and on a real PostgreSQL."""

import sqlalchemy as sa

from pvscope_reporter.storage import tables
from tests.support.events import analysed, capture, estimated, module

# One cell of two with a crack, as revision 0001 stored it.
MODULE_0001 = bytes.fromhex(
    "080110021a001a001a001a001a001a002a121a1009cdccccccccccec3f1205637261636b2a021001"
)
CAPTURE_0001 = (
    dict.fromkeys(("module", "note", "object_key", "source_id", "content_id", "reason"), "")
    | {"id": "a" * 32, "site": "default", "inspection": "default", "name": "old.jpg", "path": "old.jpg"}
    | {"kind": "el", "status": "analysed", "modules": 1, "model_version": "v0"}
    | {"received_at_us": 1, "precedence": 2}
)
SIGHTING_0001 = {
    "capture_id": "a" * 32,
    "model_version": "v0",
    "module_index": 0,
    "message": MODULE_0001,
    "cells": 2,
    "defective_cells": 1,
    "cells_by_label": {"crack": 1},
    "damage_score": 1.8,
}


def test_a_database_of_revision_0001_keeps_its_findings_beside_new_ones(reporter):
    with reporter.database.transaction() as connection:
        tables.metadata.drop_all(connection)
        connection.execute(sa.text("DROP TABLE alembic_version"))
    reporter.database.migrate("0001")
    with reporter.database.transaction() as connection:
        old = sa.MetaData()
        old.reflect(connection)
        assert "power_results" not in old.tables
        connection.execute(old.tables["captures"].insert(), CAPTURE_0001)
        connection.execute(old.tables["el_sightings"].insert(), SIGHTING_0001)

    reporter.database.migrate()
    new = analysed(capture("new.jpg"), module("crack"))
    reporter.take(new, estimated(new, 0.9))
    report = reporter.report()
    assert [(each["name"], each["label"], each["relative_power"]) for each in report["findings"]] == [
        ("new.jpg", "crack", 0.9),
        ("old.jpg", "crack", None),
    ]
    assert any("send again" in each for each in report["summary"]["losses"]["assumptions"])
    assert "old.jpg" in reporter.file("report.html")
