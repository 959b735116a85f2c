"""findings.geojson, after RFC 7946: a point for each finding, with the columns of findings.csv."""

import json
from collections.abc import Iterator
from typing import Any

from pvscope_reporter.app.results import Results
from pvscope_reporter.domain.findings import Finding as Entry
from pvscope_reporter.exports.rows import finding_rows


def findings_geojson(results: Results) -> Iterator[str]:
    yield '{"type": "FeatureCollection", "features": ['
    for index, (entry, row) in enumerate(finding_rows(results)):
        yield f"{',' if index else ''}\n{json.dumps(_feature(entry, row), allow_nan=False)}"
    yield "\n]}\n"


def _feature(entry: Entry, row: dict[str, object]) -> dict[str, Any]:
    point, source = [row.pop("longitude"), row.pop("latitude")], "gps"
    if (module := entry.listed) and module.latitude is not None:
        point, source = [module.longitude, module.latitude], "plant_file"
    is_located = None not in point
    properties = {name: None if value == "" else value for name, value in row.items()}
    return {
        "type": "Feature",
        "id": entry.id,
        "geometry": {"type": "Point", "coordinates": point} if is_located else None,
        "properties": properties | {"located_by": source if is_located else None},
    }
