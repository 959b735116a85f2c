"""The schema as the code sees it. A change here needs a migration, and a test holds the two together.

The first part holds records: what the services saw, and what people said. The second is the read model,
which can be derived again from those. Three of its tables have other names in SQL than here, since the SQL
names are released. A `message` is a serialised protobuf message, and a time ending in `_us` is in
microseconds since 1970.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)

metadata = MetaData()

# Sorted by code point in both databases, so that both give the same report.
SORTED_TEXT = Text().with_variant(Text(collation="C"), "postgresql")

_AMOUNTS = ("watts", "kwh", "money")
FIGURES = (*(f"{name}{end}" for name in _AMOUNTS for end in ("", "_low", "_high")), "mismatch_w")


def _keys(*names: str) -> list[Column[str]]:
    return [Column(name, SORTED_TEXT, primary_key=True) for name in names]


def _texts(*names: str) -> list[Column[str]]:
    return [Column(name, SORTED_TEXT, nullable=False) for name in names]


inspection_records = Table(
    "inspection_records",
    metadata,
    *_keys("site", "inspection"),
    Column("began_at_us", BigInteger, nullable=False),
    # The earliest day on which one of its pictures was taken, if any states that.
    Column("taken_on", Date),
)

# Every module that a sighting has been matched to. The columns are those of `domain.model.Module`.
modules = Table(
    "modules",
    metadata,
    *_keys("id"),
    *_texts("site", "name"),
    Column("outline", JSON(none_as_null=True)),
    Column("table", Text),
    Column("row", Integer),
    Column("position", Integer),
    Index("modules_by_site", "site"),
)

# Which module each sighting of a finding shows. It follows the reviews and the plant file.
sighting_modules = Table(
    "sighting_modules",
    metadata,
    *_keys("sighting_id"),
    *_texts("capture_id", "module_id", "matched_by"),
    Index("sighting_modules_by_module", "module_id"),
)

# A module's finding id that no finding has any more, since its picture was matched to another module, and the
# sighting that last had it. This keeps links to it working.
retired_finding_ids = Table("retired_finding_ids", metadata, *_keys("id"), *_texts("sighting_id"))

# One row for each uploaded file, with its outcome.
captures = Table(
    "captures",
    metadata,
    Column("id", SORTED_TEXT, primary_key=True),
    Column("site", SORTED_TEXT, nullable=False),
    Column("inspection", SORTED_TEXT, nullable=False),
    Column("name", SORTED_TEXT, nullable=False),
    Column("path", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("module", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("object_key", Text, nullable=False),
    Column("source_id", Text, nullable=False),
    Column("content_id", Text, nullable=False),
    Column("plant_key", Text, nullable=False, server_default=""),
    Column("status", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("modules", Integer, nullable=False),
    # The active version: the one whose sightings show.
    Column("model_version", Text, nullable=False),
    # These two decide between results for one capture. `precedence` is the time of an analysis.
    Column("received_at_us", BigInteger, nullable=False),
    Column("precedence", BigInteger, nullable=False),
    Index("captures_by_inspection", "site", "inspection"),
    Index("captures_by_source", "source_id", "content_id"),
)

el_sightings = Table(
    "el_sightings",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("model_version", Text, primary_key=True),
    Column("module_index", Integer, primary_key=True),
    # The serialised message. The other columns are derived from it, to count and to sort by.
    Column("message", LargeBinary, nullable=False),
    Column("cells", Integer, nullable=False),
    Column("defective_cells", Integer, nullable=False),
    Column("cells_by_label", JSON, nullable=False),
    Column("damage_score", Double, nullable=False),
    Column("severity", Integer, nullable=False, server_default="0"),
    Column("shot_quality", Double, nullable=False, server_default="0"),
)

ir_frames = Table(
    "ir_frames",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("model_version", Text, primary_key=True),
    # The serialised event, and a copy without modules and keypoints that is quick to read for a whole flight.
    Column("message", LargeBinary, nullable=False),
    Column("head", LargeBinary, nullable=False),
    Column("not_judged", Integer, nullable=False),
    Column("faulty", Integer, nullable=False),
)

dead_letters = Table(
    "dead_letters",
    metadata,
    Column("payload_key", SORTED_TEXT, primary_key=True),
    Column("service", SORTED_TEXT, primary_key=True),
    Column("message", LargeBinary, nullable=False),
)

# A capture's latest answer from power-estimator. It shows only with the analysis that it answers.
power_results = Table(
    "power_results",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("received_at_us", BigInteger, nullable=False),
    Column("analysed_at_us", BigInteger, nullable=False),
    Column("model_version", Text, nullable=False),
    Column("assumptions", JSON, nullable=False),
)

module_powers = Table(
    "module_powers",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("module_index", Integer, primary_key=True),
    Column("message", LargeBinary, nullable=False),
    Column("relative_power", Double, nullable=False),
    Column("low", Double, nullable=False),
    Column("high", Double, nullable=False),
    Column("rated_power_w", Double),
)

# The latest status of each site's telemetry.
site_statuses = Table(
    "site_statuses",
    metadata,
    Column("site", SORTED_TEXT, primary_key=True),
    # "temperature" or "performance". The second has its table of days, as an Arrow file.
    Column("subject", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("message", LargeBinary, nullable=False),
    Column("days", LargeBinary),
)

telemetry_days = Table(
    "telemetry_days",
    metadata,
    Column("site", SORTED_TEXT, primary_key=True),
    Column("day", Date, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    # All of the day's rows, and its daylight means, so that a chart of years need not read them.
    Column("message", LargeBinary, nullable=False),
    Column("measured_c", Double),
    Column("estimated_c", Double),
)

telemetry_files = Table(
    "telemetry_files",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("message", LargeBinary, nullable=False),
)

stereo_pairs = Table(
    "stereo_pairs",
    metadata,
    Column("capture_id", SORTED_TEXT, primary_key=True),
    Column("message", LargeBinary, nullable=False),
)

reviews = Table(
    "reviews",
    metadata,
    Column("id", SORTED_TEXT, primary_key=True),
    Column("capture_id", SORTED_TEXT, nullable=False),
    Column("created_at_us", BigInteger, nullable=False),
    Column("message", LargeBinary, nullable=False),
    # A thermal module's ModulePower with the fault that this review names or agrees with.
    Column("power", LargeBinary),
    Index("reviews_by_capture", "capture_id"),
)

# Who ordered an inspection, and how it was made: what the owner's PDF begins with.
orders = Table(
    "orders",
    metadata,
    Column("site", SORTED_TEXT, primary_key=True),
    Column("inspection", SORTED_TEXT, primary_key=True),
    Column("message", LargeBinary, nullable=False),
)

# The webhook's outbox. A row stays once it is sent, so that no finding is announced twice.
announcements = Table(
    "announcements",
    metadata,
    Column("id", SORTED_TEXT, primary_key=True),
    Column("site", SORTED_TEXT, nullable=False),
    Column("state", SORTED_TEXT, nullable=False),
    Column("tries", Integer, nullable=False),
    Column("due_at_us", BigInteger, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Index("announcements_by_state", "state", "due_at_us"),
)


# The read model. `app/read_model.py` keeps it up to date.

# Changes that the read model does not show yet. Rows are only added and removed, so writers never wait.
pending_updates = Table(
    "marks",
    metadata,
    Column("serial", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    *_texts("site", "inspection", "step", "capture_id"),
    Index("marks_by_inspection", "site", "inspection", "step", "serial"),
)

# Each inspection's Overview message. Its row is also the lock on the inspection's part of the read model.
overviews = Table(
    "inspections",
    metadata,
    *_keys("site", "inspection"),
    # How often its thermal frames have been merged, which tells a replica that another was quicker.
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

# A row for each finding of any status, under the id of its best sighting.
finding_rows = Table(
    "board",
    metadata,
    *_keys("id"),
    # The id that users see. It is null in a row that 0.2.0 wrote, where that is `id`.
    Column("finding_id", SORTED_TEXT),
    # See `domain.totals.update_group`.
    Column("circle", SORTED_TEXT, nullable=False, key="update_group"),
    *_texts("site", "inspection", "capture_id", "kind", "status", "label", "name", "module"),
    # `words` is the text that a search looks through, and `rank` sorts as the report does.
    *_texts("zone", "inverter", "string", "currency", "words", "rank"),
    Column("is_finding", Boolean, nullable=False),
    Column("severity", Integer, nullable=False),
    Column("confidence", Double, nullable=False),
    # This and the FIGURES are the finding's `Contribution` to a total.
    Column("relative_loss", Double, nullable=False),
    Column("position", Integer),
    *(Column(name, Double) for name in ("latitude", "longitude", *FIGURES)),
    Column("message", LargeBinary, nullable=False),
    Index("board_by_rank", "site", "inspection", "is_finding", "rank"),
    Index("board_by_status", "site", "inspection", "status", "severity"),
    Index("board_by_capture", "capture_id"),
    Index("board_by_circle", "update_group"),
    Index("board_by_module", "site", "module"),
)

# The totals of each zone, inverter and string.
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
