"""Reviews in the database, and which module of today's analysis each is about."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import Any

import sqlalchemy as sa

from pvscope.v1.power_pb2 import ModulePower
from pvscope.v1.review_pb2 import Review
from pvscope_reporter.analyses import Analysis, read_analysis
from pvscope_reporter.db.captures import Shown, is_same_file
from pvscope_reporter.db.database import upsert
from pvscope_reporter.db.paging import Listing
from pvscope_reporter.db.tables import captures, reviews
from pvscope_reporter.reviews.places import index_at, outline_of, square_around
from pvscope_reporter.reviews.verdicts import Stored

Sighted = tuple[str, int]
"""A capture's id, and a module's index in it."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def save(connection: sa.Connection, review: Review, power: ModulePower | None) -> Review:
    """Returns the review that is stored under its id, which is an earlier one where a call is repeated."""
    row = {
        "id": review.id,
        "capture_id": review.capture_id,
        "created_at_us": (datetime.fromisoformat(review.created_at) - _EPOCH) // timedelta(microseconds=1),
        "message": review.SerializeToString(),
        "power": power.SerializeToString() if power else None,
    }
    connection.execute(upsert(connection, reviews).values(row).on_conflict_do_nothing())
    return Review.FromString(connection.scalars(sa.select(reviews.c.message).filter_by(id=review.id)).one())


def with_modules(analysis: Analysis, stored: Iterable[Stored]) -> dict[int, list[Stored]]:
    """By the module's index. A fault that was added where a frame has no outline comes after its modules."""
    outlines = list(map(outline_of, analysis.modules))
    placed = defaultdict(list)
    for review, power in stored:
        if review.kind != analysis.capture.kind:
            continue  # The file was first sent as another kind.
        index = index_at(review.point, outlines)
        if index is None and analysis.frame is not None:
            index = len(outlines)
            outlines.append(square_around(review.point))
        elif index is None and len(outlines) == 1:
            index = 0
        if index is not None:
            placed[index].append((review, power))
    return dict(placed)


class ReviewResults:
    def __init__(self, connection: sa.Connection, shown: Shown) -> None:
        self._connection = connection
        made = captures.alias("made")
        own = sa.select(
            *reviews.c["id", "created_at_us", "message", "power"], captures.c.id.label("shown_id")
        )
        # A file that comes again under another name keeps its reviews.
        renamed = own.join_from(reviews, made, made.c.id == reviews.c.capture_id).join(
            captures, sa.and_(is_same_file(made.c, captures.c), made.c.id != captures.c.id)
        )
        own = own.join_from(reviews, captures, captures.c.id == reviews.c.capture_id)
        self._shown = sa.union_all(own.where(*shown), renamed.where(*shown)).subquery()

    def listing(self) -> Listing[Review]:
        order = self._shown.c.created_at_us, self._shown.c.id
        return Listing(
            self._connection, self._shown.select(), order, lambda row: Review.FromString(row.message)
        )

    @cached_property
    def by_module(self) -> dict[Sighted, Sequence[Stored]]:
        query = self._shown.select().order_by(*self._shown.c["shown_id", "created_at_us", "id"])
        return {
            (capture_id, index): stored
            for capture_id, rows in groupby(self._connection.execute(query).all(), lambda row: row.shown_id)
            for index, stored in with_modules(self.analysis(capture_id), map(_stored, rows)).items()
        }

    def analysis(self, capture_id: str) -> Analysis:
        return read_analysis(self._connection, capture_id)


def _stored(row: Any) -> Stored:
    return Review.FromString(row.message), ModulePower.FromString(row.power) if row.power else None
