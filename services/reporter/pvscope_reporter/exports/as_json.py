"""report.json, with one file or module a line."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from pvscope.contracts.messages import message_to_dict
from pvscope_reporter.app.results import Results

SCHEMA_VERSION = 1


def report_json(results: Results) -> Iterator[str]:
    yield f'{{\n"schema_version": {SCHEMA_VERSION},\n"summary": {_dump(message_to_dict(results.summary()))}'
    yield from _array(
        "files", (message_to_dict(file) | {"reason": file.reason or None} for file in results.files())
    )
    assessment = results.assessment
    for name, entries in (
        ("findings", assessment.findings),
        ("clean_modules", assessment.clean),
        ("glints", assessment.glints),
        ("closed_findings", assessment.closed),
    ):
        yield from _array(name, (message_to_dict(results.reader.message(each)) for each in entries))
    yield from _array("histories", map(message_to_dict, results.histories()))
    yield from _array("unmatched_photos", map(message_to_dict, results.unmatched_photos()))
    yield from _array("telemetry", map(message_to_dict, results.telemetry.sites()))
    yield from _array("stereo_pairs", map(message_to_dict, results.stereo.pairs()))
    yield "\n}\n"


def _array(name: str, items: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield f',\n"{name}": ['
    for index, item in enumerate(items):
        yield f"{',' if index else ''}\n  {_dump(item)}"
    yield "\n]"


def _dump(value: dict[str, Any]) -> str:
    # ASCII, so that it reads rightly whatever encoding a program assumes.
    return json.dumps(value, allow_nan=False)
