"""Where each finding of an inspection is. Reading them all is slow, so that is done once for each change."""

from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from pvscope_reporter.exports.plant_map.findings import Condition, Findings
from pvscope_reporter.exports.plant_map.places import Places, Points, Projection
from pvscope_reporter.storage.tables import finding_rows, overviews

_KEPT = 4
_MOST_LISTED = 3000


@dataclass(frozen=True)
class Located:
    ids: list[str]
    points: Points
    """Flat, by the projection."""
    figures: Points
    """Rows of severity, watts and the share lost."""
    projection: Projection
    has_no_place: Condition


_recent: dict[tuple[object, ...], Located] = {}


def locate(findings: Findings, places: Places) -> Located:
    global _recent
    connection, overview = findings.connection, findings.overview
    if connection.dialect.name != "postgresql":
        return _read(findings, places)
    # Whoever changes the board updates the inspection's row to lock it, which gives that row a new version.
    version = sa.select(sa.literal_column("xmin::text", sa.Text)).where(*findings.of_inspection(overviews))
    key = connection.engine, overview.site, overview.inspection, places.is_ground, connection.scalar(version)
    if (located := _recent.get(key)) is None:
        located = _read(findings, places)
        _recent = dict([*_recent.items(), (key, located)][-_KEPT:])
    return located


def _read(findings: Findings, places: Places) -> Located:
    where = finding_rows.c["longitude", "latitude"] if places.is_ground else finding_rows.c["module",]
    query = findings.select(*finding_rows.c["id", "severity", "watts", "relative_loss"], *where)
    rows, strays = [], []
    for row in findings.connection.execute(query).all():
        if row[-1] is not None if places.is_ground else row[-1] in places.rows:
            rows.append(row)
        else:
            strays.append(row.id)
    has_no_place: Condition = finding_rows.c.id.in_(strays)
    if len(strays) > _MOST_LISTED:
        has_no_place = finding_rows.c.latitude.is_(None) if places.is_ground else finding_rows.c.module == ""
    ids, *columns = zip(*rows, strict=True) if rows else [()] * len(query.selected_columns)
    if places.projection and not places.is_ground:
        projection, points = places.projection, places.points[[places.rows[each] for each in columns[3]]]
    else:
        degrees = np.array(columns[3:], float).T
        projection = places.projection or Projection(degrees[degrees[:, 1].argsort()[len(ids) // 2]], True)
        points = projection.flat(degrees)
    return Located(list(ids), points, np.array(columns[:3], float).T, projection, has_no_place)
