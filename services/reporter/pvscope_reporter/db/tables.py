"""The schema as the code sees it. A change here needs a migration, and a test holds the two together."""

from sqlalchemy import (
    JSON,
    BigInteger,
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
    # These two order the results of one capture, whatever order they arrive in.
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
    # The serialised event, and a copy without modules and landmarks that is quick to read for a whole flight.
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
    # A thermal module's ModulePower under the label that this review holds it to.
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
