"""Joining a site's sources by time.

A cell of joined rows has a value, or NaN for a reading that failed, or UNMEASURED where no source of that
moment has the column. Only the last kind may be filled from an earlier row.

Rows that come one by one, from any number of loggers.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.tables.json_records import Record, is_empty_envelope, is_json, parse_json_records
from pvscope.telemetry.columns import TIMESTAMP
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading import Telemetry, read_records

UNMEASURED = np.inf
# An hourly logger's value stands until its next one is due.
_MAX_FILL_AGE = np.timedelta64(60, "m")
# It is compared with the estimate, so it must be of the same moment.
_NEVER_FILLED = "temp_module"
_KEY_NAMES = {TIMESTAMP, "site", "device"}


@dataclass(frozen=True)
class RecordGroup:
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


def empty_rows() -> pd.DataFrame:
    return pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]", name=TIMESTAMP))


def mask_infinities(rows: pd.DataFrame) -> pd.DataFrame:
    """A source's own infinity is a failed reading."""
    return rows.mask(np.isinf(rows.to_numpy()))


def join_sources(sources: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Where two have a value for one moment, the later source holds."""
    return reduce(lambda earlier, later: overlay(*align_frames(earlier, later)), sources, empty_rows())


def align_frames(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    axes = {"index": first.index.union(second.index), "columns": sorted({*first.columns, *second.columns})}
    return first.reindex(**axes, fill_value=UNMEASURED), second.reindex(**axes, fill_value=UNMEASURED)


def overlay(under: pd.DataFrame, over: pd.DataFrame) -> pd.DataFrame:
    """Of two aligned frames. A failed reading never replaces a value."""
    old, new = under.to_numpy(float), over.to_numpy(float)
    values = np.where(np.isfinite(new) | (old == UNMEASURED), new, old)
    return pd.DataFrame(values, under.index, under.columns)


def forward_fill(values: pd.DataFrame, unmeasured: NDArray[np.bool_]) -> pd.DataFrame:
    """Fills each unmeasured cell with the column's last reading, if that is recent."""
    if not unmeasured.any():
        return values
    times, filled = values.index.to_numpy(), values.to_numpy(copy=True)
    for at, name in enumerate(values.columns):
        if name != _NEVER_FILLED:
            last = np.maximum.accumulate(np.where(unmeasured[:, at], 0, np.arange(len(values))))
            filled[:, at] = np.where(times - times[last] < _MAX_FILL_AGE, filled[last, at], np.nan)
    return pd.DataFrame(filled, values.index, values.columns)


def parse_records(content: bytes) -> Sequence[Record]:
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
    records, is_cut_short = parse_json_records(content)
    if is_cut_short:
        raise InputError("The JSON breaks off in its last row. Send it again, whole.")
    return [] if is_empty_envelope(document) and not _are_rows(records) else records


def read_by_logger(records: Sequence[Record], options: ReadOptions) -> list[RecordGroup]:
    """Read together, one logger's records would seem to have failed readings in another's columns."""
    groups: dict[object, list[int]] = defaultdict(list)
    for position, record in enumerate(records):
        groups[tuple(record), str(record.get("device"))].append(position)
    # A row with no reading tells no logger, and alone would be refused as a table without columns.
    bare = [key for key, positions in groups.items() if records[positions[0]].keys() <= _KEY_NAMES]
    if host := next((positions for key, positions in groups.items() if key not in bare), None):
        host[:] = sorted([*host, *(position for key in bare for position in groups.pop(key))])
    return [
        RecordGroup(each, read_records([records[at] for at in each], options)) for each in groups.values()
    ]


def rows_by_site(sources: Sequence[RecordGroup]) -> dict[tuple[str, bool], pd.DataFrame]:
    """By the site's name, which may be empty, and by whether the times are zoned."""
    by_site = defaultdict(list)
    for source in sources:
        for site in source.table.sites:
            by_site[site, source.table.zoned].append(source)
    return {(site, zoned): _join_in_record_order(site, each) for (site, zoned), each in by_site.items()}


def _join_in_record_order(site: str, sources: Sequence[RecordGroup]) -> pd.DataFrame:
    """Where two sources have a value for one moment, that of the later record holds."""
    parts = [mask_infinities(source.table.sites[site]) for source in sources]
    whole = join_sources(parts)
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
