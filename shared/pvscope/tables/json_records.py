"""Parse rows from JSON: an array of objects, one object a line, or an object of arrays.

The rows may be nested in an envelope, which is an outer object such as {"site": "A", "data": [...]}.
"""

import json
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from pvscope.errors import InputError
from pvscope.tables.lines import check_width

Record = Mapping[str, object]

_START = re.compile(rb'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\]\s*$')
_BETWEEN_VALUES = re.compile(r"[\s,]*")
_MAX_DEPTH = 4
_ROW_LIST_KEYS = (
    "data",
    "rows",
    "records",
    "result",
    "results",
    "items",
    "values",
    "readings",
    "measurements",
)


def is_json(content: bytes) -> bool:
    return _START.match(content) is not None


def parse_json_records(content: bytes) -> tuple[Sequence[Record], bool]:
    """Return the records, each with the envelope's `site`, and whether a truncated last line was dropped."""
    text, position = content.decode().strip(), 0
    values: list[Any] = []
    decoder = json.JSONDecoder()
    while position < len(text):
        try:
            value, position = decoder.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            if (
                values
                and "\n" not in text[position:]
                and text.count("{", position) > text.count("}", position)
            ):
                break
            place = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"The JSON is broken{place}. Mend it, or export it again.") from error
        values.append(value)
        position = gap.end() if (gap := _BETWEEN_VALUES.match(text, position)) else position
    envelope = values[0] if len(values) == 1 else None
    records = [value for value in _find_rows(envelope) or values if isinstance(value, dict)]
    if isinstance(envelope, dict) and (site := envelope.get("site")) is not None:
        if isinstance(site, dict):  # Its other members, such as a rated power, would look like readings.
            site = {key: each for key, each in site.items() if key.lower() in ("id", "name")}
        records = [{"site": site, **record} for record in records]
    return records, position < len(text)


def is_empty_envelope(value: Any, depth: int = _MAX_DEPTH) -> bool:
    """Return whether the value has an empty list in place of rows, and reports no error."""
    if not isinstance(value, dict) or not depth or value.get("error") or value.get("errors"):
        return False
    return not _find_rows(value) and any(
        (each == [] and key.lower() in _ROW_LIST_KEYS) or is_empty_envelope(each, depth - 1)
        for key, each in value.items()
    )


def flatten_records(records: Sequence[Record]) -> tuple[list[str], Sequence[Record]]:
    """Return all keys in order of first use, and the records with {"a": {"b": 1}} turned into {"a.b": 1}."""
    if dict in set(map(type, chain.from_iterable(record.values() for record in records))):
        records = [_flatten(record, "", _MAX_DEPTH) for record in records]
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    check_width(len(keys))
    return keys, records


def _flatten(record: Record, prefix: str, depth: int) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= _flatten(value, f"{prefix}{key}.", depth - 1)
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _find_rows(value: Any, depth: int = _MAX_DEPTH) -> list[Any]:
    """Return the longest list of rows that is nested anywhere in a JSON value."""
    if isinstance(value, list):
        return value if value and isinstance(value[0], dict) else []
    if not isinstance(value, dict) or not depth:
        return []
    arrays = {key: each for key, each in value.items() if isinstance(each, list) and each}
    # This is the layout of pandas' to_json(orient="split").
    if "columns" in arrays and all(isinstance(row, list) for row in arrays.get("data", [None])):
        names = [str(name) for name in arrays["columns"]]
        rows = [dict(zip(names, row, strict=False)) for row in arrays["data"]]
        for row, label in zip(rows, arrays.get("index", ()), strict=False):
            row.setdefault("index", label)
        return rows
    plain = {key: each for key, each in arrays.items() if not isinstance(each[0], dict | list)}
    found = [_find_rows(each, depth - 1) for each in value.values()]
    if len(plain) > 1 and len({len(each) for each in plain.values()}) == 1:
        found.append([dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)])
    return max(found, key=len, default=[])
