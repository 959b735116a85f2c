"""Rows that come one by one, from any number of loggers."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.records import Record, is_empty_envelope, is_json, json_records
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.join import as_source, joined
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry, read_records

_NO_READINGS = {TIMESTAMP, "site", "device"}


@dataclass(frozen=True)
class Source:
    """The records that have the same keys, read as one table."""

    positions: list[int]
    table: Telemetry

    @cached_property
    def _origins(self) -> dict[str, pd.DataFrame]:
        return self.table.list_origins()

    @cached_property
    def _position_of_record(self) -> NDArray[np.int64]:
        return np.array(self.positions)

    def positions_of_values(self, site: str) -> NDArray[np.int64]:
        """For each of the site's values, that of the record which gave it."""
        records = self._origins[site].reindex_like(self.table.sites[site]).to_numpy()
        return self._position_of_record[np.nan_to_num(records).astype(np.intp)]


def records_in(content: bytes) -> Sequence[Record]:
    """Of JSON in any usual shape. An envelope's `site` holds for the rows within it."""
    document = None
    with suppress(ValueError, RecursionError):
        document = json.loads(content)
    if isinstance(document, dict) and not {list, dict} & set(map(type, document.values())):
        return [document]
    if not is_json(content) or content.decode(errors="replace").encode() != content:
        raise InputError(
            "This is no row of telemetry. Send one as a JSON object in UTF-8, or a list of them."
        )
    records, is_cut_short = json_records(content)
    if is_cut_short:
        raise InputError("The JSON breaks off in its last row. Send it again, whole.")
    return [] if is_empty_envelope(document) and not _are_rows(records) else records


def read_by_source(records: Sequence[Record], options: ReadOptions) -> list[Source]:
    """Read together, one logger's records would seem to have failed readings in another's columns."""
    groups: dict[object, list[int]] = defaultdict(list)
    for position, record in enumerate(records):
        groups[tuple(record), str(record.get("device"))].append(position)
    # A row with no reading tells no logger, and alone would be refused as a table without columns.
    bare = [key for key, positions in groups.items() if records[positions[0]].keys() <= _NO_READINGS]
    if host := next((positions for key, positions in groups.items() if key not in bare), None):
        host[:] = sorted([*host, *(position for key in bare for position in groups.pop(key))])
    return [Source(each, read_records([records[at] for at in each], options)) for each in groups.values()]


def rows_by_site(sources: Sequence[Source]) -> dict[tuple[str, bool], pd.DataFrame]:
    """By the site's name, which may be empty, and by whether the times are zoned."""
    by_site = defaultdict(list)
    for source in sources:
        for site in source.table.sites:
            by_site[site, source.table.zoned].append(source)
    return {(site, zoned): _joined_in_order(site, each) for (site, zoned), each in by_site.items()}


def _joined_in_order(site: str, sources: Sequence[Source]) -> pd.DataFrame:
    """Where two sources have a value for one moment, that of the later record holds."""
    parts = [as_source(source.table.sites[site]) for source in sources]
    whole = joined(parts)
    if len(parts) == 1:
        return whole
    values, latest = whole.to_numpy(copy=True), np.full(whole.shape, -1)
    for source, rows in zip(sources, parts, strict=True):
        at = np.ix_(whole.index.get_indexer(rows.index), whole.columns.get_indexer(rows.columns))
        positions = source.positions_of_values(site)
        holds = np.isfinite(rows.to_numpy()) & (positions > latest[at])
        values[at] = np.where(holds, rows, values[at])
        latest[at] = np.where(holds, positions, latest[at])
    return pd.DataFrame(values, whole.index, whole.columns)


def _are_rows(records: Sequence[Record]) -> bool:
    try:
        read_records(records, ReadOptions())
    except InputError:
        return False
    return True
