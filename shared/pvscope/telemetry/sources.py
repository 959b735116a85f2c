"""Join a site's sources by time, whether they are whole tables or records streamed by several loggers.

A cell of joined rows holds a value, NaN for a failed reading, or UNMEASURED if no source with that timestamp
has the column. Only an UNMEASURED cell may be filled from an earlier row.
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
_KEY_NAMES = {TIMESTAMP, "site", "device"}


@dataclass(frozen=True)
class RecordGroup:
    """The records of one logger, which have the same keys and device, read as one table."""

    positions: list[int]  # The positions of its records in the whole batch.
    table: Telemetry

    @cached_property
    def _origins(self) -> dict[str, pd.DataFrame]:
        return self.table.list_origins()

    @cached_property
    def _position_of_record(self) -> NDArray[np.int64]:
        return np.array(self.positions)

    def positions_of_values(self, site: str) -> NDArray[np.int64]:
        """Return, for each cell of the site's frame, the position of the record that supplied it."""
        records = self._origins[site].reindex_like(self.table.sites[site]).to_numpy()
        return self._position_of_record[np.nan_to_num(records).astype(np.intp)]


def empty_rows() -> pd.DataFrame:
    return pd.DataFrame(index=pd.DatetimeIndex([], dtype="datetime64[us]", name=TIMESTAMP))


def mask_infinities(rows: pd.DataFrame) -> pd.DataFrame:
    """Turn a source's infinities into NaN, so that they cannot be mistaken for UNMEASURED."""
    return rows.mask(np.isinf(rows.to_numpy()))


def join_sources(sources: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Join frames by time. Where two have a value for the same moment, the later source wins."""
    return reduce(lambda earlier, later: overlay(*align_frames(earlier, later)), sources, empty_rows())


def align_frames(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    axes = {"index": first.index.union(second.index), "columns": sorted({*first.columns, *second.columns})}
    return first.reindex(**axes, fill_value=UNMEASURED), second.reindex(**axes, fill_value=UNMEASURED)


def overlay(under: pd.DataFrame, over: pd.DataFrame) -> pd.DataFrame:
    """Lay one aligned frame over another. A failed reading never replaces a value."""
    old, new = under.to_numpy(float), over.to_numpy(float)
    values = np.where(np.isfinite(new) | (old == UNMEASURED), new, old)
    return pd.DataFrame(values, under.index, under.columns)


def parse_records(content: bytes) -> Sequence[Record]:
    """Parse a JSON message of one or more rows, and refuse one that is truncated or not UTF-8."""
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
    """Read each logger's records apart. Together, one would seem to have failed in another's columns."""
    groups: dict[object, list[int]] = defaultdict(list)
    for position, record in enumerate(records):
        groups[tuple(record), str(record.get("device"))].append(position)
    # A record with no readings would be refused if it were read alone, so it joins the first real group.
    bare = [key for key, positions in groups.items() if records[positions[0]].keys() <= _KEY_NAMES]
    if host := next((positions for key, positions in groups.items() if key not in bare), None):
        host[:] = sorted([*host, *(position for key in bare for position in groups.pop(key))])
    return [
        RecordGroup(each, read_records([records[at] for at in each], options)) for each in groups.values()
    ]


def rows_by_site(groups: Sequence[RecordGroup]) -> dict[tuple[str, bool], pd.DataFrame]:
    """Join the groups' rows, keyed by the site's name (which may be "") and by whether they are zoned."""
    by_site = defaultdict(list)
    for group in groups:
        for site in group.table.sites:
            by_site[site, group.table.zoned].append(group)
    return {(site, zoned): _join_in_record_order(site, each) for (site, zoned), each in by_site.items()}


def _join_in_record_order(site: str, groups: Sequence[RecordGroup]) -> pd.DataFrame:
    """Join a site's groups. Where two have a value for the same moment, the later record wins."""
    parts = [mask_infinities(group.table.sites[site]) for group in groups]
    whole = join_sources(parts)
    if len(parts) == 1:
        return whole
    values, latest = whole.to_numpy(copy=True), np.full(whole.shape, -1)
    for group, rows in zip(groups, parts, strict=True):
        at = np.ix_(whole.index.get_indexer(rows.index), whole.columns.get_indexer(rows.columns))
        positions = group.positions_of_values(site)
        wins = np.isfinite(rows.to_numpy()) & (positions > latest[at])
        values[at] = np.where(wins, rows, values[at])
        latest[at] = np.where(wins, positions, latest[at])
    return pd.DataFrame(values, whole.index, whole.columns)


def _are_rows(records: Sequence[Record]) -> bool:
    try:
        read_records(records, ReadOptions())
    except InputError:
        return False
    return True
