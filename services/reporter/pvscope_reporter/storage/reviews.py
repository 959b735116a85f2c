"""Reviews in the database. They are only ever added."""

from dataclasses import fields
from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from pvscope.contracts.messages import optional_field
from pvscope.v1 import capture_pb2, review_pb2
from pvscope.v1.power_pb2 import ModulePower
from pvscope_reporter.domain.reviews import Point, Review
from pvscope_reporter.storage.captures import CaptureFilter, is_same_file
from pvscope_reporter.storage.database import upsert
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.sightings import power_from
from pvscope_reporter.storage.tables import captures, reviews

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OPTIONAL_FIELDS = ("severity", "model_severity")
_PLAIN_FIELDS = [
    field.name
    for field in fields(Review)
    if field.name not in ("point", "labels", "power", *_OPTIONAL_FIELDS)
]
# The capture that a review was made on. Made once, since an alias takes longer to build than to query.
_REVIEWED = captures.alias("reviewed")


def review_from(message: review_pb2.Review, power: ModulePower | None = None) -> Review:
    return Review(
        point=Point(message.point.x, message.point.y),
        labels=tuple(message.labels),
        power=power_from(power) if power else None,
        **{name: getattr(message, name) for name in _PLAIN_FIELDS},
        **{name: optional_field(message, name) for name in _OPTIONAL_FIELDS},
    )


def review_message(review: Review) -> review_pb2.Review:
    alike = {name: getattr(review, name) for name in (*_PLAIN_FIELDS, *_OPTIONAL_FIELDS, "labels")}
    return review_pb2.Review(point=capture_pb2.Point(x=review.point.x, y=review.point.y), **alike)


def save_review(connection: sa.Connection, review: Review, power: ModulePower | None) -> Review:
    """Store a review, and return what is stored under its id: an earlier one, if the call is a repeat."""
    row = {
        "id": review.id,
        "capture_id": review.capture_id,
        "created_at_us": (datetime.fromisoformat(review.created_at) - _EPOCH) // timedelta(microseconds=1),
        "message": review_message(review).SerializeToString(),
        "power": power.SerializeToString() if power else None,
    }
    connection.execute(upsert(connection, reviews).values(row).on_conflict_do_nothing())
    return _review(connection.execute(reviews.select().filter_by(id=review.id)).one())


def find_review(connection: sa.Connection, review_id: str) -> Review | None:
    row = connection.execute(reviews.select().filter_by(id=review_id)).first()
    return _review(row) if row else None


def read_review_power(connection: sa.Connection, review: Review) -> ModulePower:
    """Read `review.power` with its I-V curve."""
    return ModulePower.FromString(
        connection.scalars(sa.select(reviews.c.power).filter_by(id=review.id)).one()
    )


def list_reviews(connection: sa.Connection, shown: CaptureFilter) -> Listing[review_pb2.Review]:
    found = _reviews_of(shown)
    order = found.c.created_at_us, found.c.id
    return Listing(connection, found.select(), order, lambda row: review_pb2.Review.FromString(row.message))


def reviews_by_capture(connection: sa.Connection, shown: CaptureFilter) -> dict[str, list[Review]]:
    """Return the reviews of each capture that has any, the earliest first."""
    found = _reviews_of(shown)
    rows = connection.execute(found.select().order_by(*found.c["shown_id", "created_at_us", "id"]))
    return {
        capture_id: list(map(_review, own)) for capture_id, own in groupby(rows, lambda row: row.shown_id)
    }


def _reviews_of(shown: CaptureFilter) -> sa.Subquery:
    """Select the reviews of some captures. A file that comes again under another name keeps its reviews."""
    columns = sa.select(
        *reviews.c["id", "created_at_us", "message", "power"], captures.c.id.label("shown_id")
    )
    own = columns.join_from(reviews, captures, captures.c.id == reviews.c.capture_id)
    renamed = columns.join_from(reviews, _REVIEWED, _REVIEWED.c.id == reviews.c.capture_id).join(
        captures, sa.and_(is_same_file(_REVIEWED.c, captures.c), _REVIEWED.c.id != captures.c.id)
    )
    return sa.union_all(own.where(*shown), renamed.where(*shown)).subquery()


def _review(row: Any) -> Review:
    power = ModulePower.FromString(row.power) if row.power else None
    return review_from(review_pb2.Review.FromString(row.message), power)
