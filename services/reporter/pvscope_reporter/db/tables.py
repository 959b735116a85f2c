"""The schema as the code sees it. A change here needs a migration, and a test holds the two together."""

from sqlalchemy import JSON, BigInteger, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text

metadata = MetaData()

# Sorted by code point in both databases, so that both give the same report.
_SORTED_TEXT = Text().with_variant(Text(collation="C"), "postgresql")

captures = Table(
    "captures",
    metadata,
    Column("id", _SORTED_TEXT, primary_key=True),
    Column("site", _SORTED_TEXT, nullable=False),
    Column("inspection", _SORTED_TEXT, nullable=False),
    Column("name", _SORTED_TEXT, nullable=False),
    Column("path", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("module", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("object_key", Text, nullable=False),
    Column("source_id", Text, nullable=False),
    Column("content_id", Text, nullable=False),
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
    Column("capture_id", _SORTED_TEXT, primary_key=True),
    Column("model_version", Text, primary_key=True),
    Column("module_index", Integer, primary_key=True),
    # The serialised message. The other columns are derived from it, to count and to sort by.
    Column("message", LargeBinary, nullable=False),
    Column("cells", Integer, nullable=False),
    Column("defective_cells", Integer, nullable=False),
    Column("cells_by_label", JSON, nullable=False),
    Column("damage_score", Double, nullable=False),
)

ir_frames = Table(
    "ir_frames",
    metadata,
    Column("capture_id", _SORTED_TEXT, primary_key=True),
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
    Column("payload_key", _SORTED_TEXT, primary_key=True),
    Column("service", _SORTED_TEXT, primary_key=True),
    Column("message", LargeBinary, nullable=False),
)
