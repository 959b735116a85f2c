"""The modules that have reviews, and which of those reviews judge a verdict."""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

from pvscope.v1.reporter_pb2 import Finding, Scope
from pvscope_reporter.domain.reviews import COMMENT, REOPEN, TIE, Review, verdict_of
from pvscope_reporter.storage.inspections import in_scope
from pvscope_reporter.storage.paging import Listing
from pvscope_reporter.storage.tables import finding_rows, merged_views, reviews


def reviewed_modules(connection: sa.Connection, scope: Scope, kind: str = "") -> Listing[tuple[Finding, str]]:
    """Each with the name that ties it to other sightings, if any. Their neighbours in a picture come too.

    The board has brought together the reviews of all of a module's views. Only indexes are searched, so the
    cost grows with the reviews and not with the plant.
    """
    row, captures = finding_rows.alias("reviewed").c, sa.select(reviews.c.capture_id)
    in_own_picture = sa.select(row.id).where(row.capture_id.in_(captures))
    in_other_view = sa.select(merged_views.c.finding_id).where(merged_views.c.capture_id.in_(captures))
    query = sa.select(finding_rows.c.message, finding_rows.c.module).where(
        finding_rows.c.id.in_(in_own_picture.union(in_other_view)),
        *in_scope(finding_rows, scope),
        *([finding_rows.c.kind == kind] if kind else []),
    )
    return Listing(connection, query, (finding_rows.c.id,), _read)


def judgements(of_module: Iterable[Review]) -> list[Review]:
    """Those since the module was last reopened that say whether it has a fault, the earliest first."""
    standing: list[Review] = []
    for review in verdict_of(of_module).reviews:
        if review.action == REOPEN:
            standing.clear()
        elif review.action not in (COMMENT, TIE):
            standing.append(review)
    return standing


def settles(judging: Sequence[Review]) -> bool:
    """Whether they speak for the whole module. To clear one cell says nothing of the others."""
    latest_of_cell = {(each.point.x, each.point.y): each for each in judging if each.of_cell}
    return any(not each.of_cell for each in judging) or any(each.labels for each in latest_of_cell.values())


def _read(row: Any) -> tuple[Finding, str]:
    return Finding.FromString(row.message), row.module
