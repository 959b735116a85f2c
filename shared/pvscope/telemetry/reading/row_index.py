"""Assign a time, a site and a device to each row, and set aside the rows that have no readable time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError
from pvscope.tables.arrow_columns import as_text, factorise, matches
from pvscope.tables.large import Body
from pvscope.tables.lines import quoted
from pvscope.telemetry.headers.layout import Column, Layout
from pvscope.telemetry.headers.plan import KeyColumns
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading.time_zones import RowNumbers, Times, build_timeline, usual_step, zone_in_name
from pvscope.telemetry.reading.timestamps import (
    NO_CLOCK,
    NO_TIME,
    SECOND,
    Stamps,
    combine_stamp_columns,
    parse_stamps,
)
from pvscope.wording import counted

_MAX_SERIES = 10_000  # Combinations of site and device in one table.
_MAX_OFFSETS = 8  # More than this are likely to be the ends of ranges, misread as UTC offsets.


@dataclass(frozen=True)
class Labels:
    names: list[str]
    codes: NDArray[np.int32]  # Each row's index into `names`.


@dataclass(frozen=True)
class RowIndex:
    times: Times  # NO_TIME for the rows that are skipped.
    zoned: bool
    sites: Labels
    devices: Labels
    series: list[RowNumbers]  # For each site and device, its rows that have a time, in file order.
    step: int  # In microseconds, or 0 if it is not known.
    is_input: NDArray[np.bool_]  # False for a repeated header or a footer.
    stamps: Stamps
    unreadable: pa.ChunkedArray  # The text of the timestamps that could not be read.
    settled: ReadOptions  # The given options, plus what was inferred here.
    notes: list[str]
    begins_in_repeated_hour: bool

    def in_time_order(self, rows: RowNumbers) -> RowNumbers:
        return rows[np.argsort(self.times[rows], kind="stable")]

    def input_rows(self) -> pd.DataFrame:
        """Build `Telemetry.input_rows`."""
        clock = self.stamps.clock
        known = clock != NO_TIME
        has_fraction = (clock[known] % SECOND).any()
        times = pa.array(clock.view("datetime64[us]")).cast(pa.timestamp("us" if has_fraction else "s"))
        offsets, which = np.unique(self.stamps.offset, return_inverse=True)
        endings = pa.array(map(_offset_text, offsets), pa.string()).take(which)
        text = pc.binary_join_element_wise(
            pc.replace_substring(times.cast(pa.string()), " ", "T"), endings, ""
        )
        text = pc.replace_with_mask(text, ~known, self.unreadable.cast(pa.string()).combine_chunks())
        columns = {
            "site": pa.array(self.sites.names, pa.string()).take(self.sites.codes).to_pandas(),
            "timestamp": self.times.view("datetime64[us]"),
            "stamp": text.to_pandas(),
        }
        return pd.DataFrame(columns)[self.is_input].reset_index(drop=True)


def index_rows(
    body: Body, layout: Layout, keys: KeyColumns, options: ReadOptions, in_stream: bool
) -> RowIndex:
    cells = combine_stamp_columns({name: body.columns[column.index] for name, column in keys.time.items()})
    stamps = parse_stamps(cells, options.date_order, use_sequence=not in_stream)
    known = stamps.clock != NO_TIME
    unreadable = pc.utf8_trim_whitespace(pc.replace_substring(as_text(cells.filter(~known)), NO_CLOCK, ""))
    is_input, notes = _classify_untimed_rows(body, layout, known, unreadable, in_stream)
    if not in_stream and len(np.unique(stamps.offset[known])) > _MAX_OFFSETS and not keys.site:
        raise InputError(
            "The time stamps seem to be ranges, such as 10:00-10:15. Keep only their start or end."
        )
    sites, only_site = _read_labels(body, keys.site, known, options.only_site, in_stream)
    devices, only_device = _read_labels(body, keys.device, known, options.only_device, in_stream)
    if only_device:  # It keeps its name, as the site's other devices may come in other files.
        devices = replace(devices, names=[name or only_device for name in devices.names])
    series = _split_series(sites.codes.astype(np.int64) * len(devices.names) + devices.codes, known)
    stated = zone_in_name(" ".join(f"{each.name} {each.unit} {each.group}" for each in keys.time.values()))
    timeline = build_timeline(stamps, series, options.timezone or stated)
    times = timeline.times
    series = [kept for rows in series if len(kept := rows[times[rows] != NO_TIME])]
    if not series:
        raise InputError(" ".join(timeline.notes))
    step = round(options.interval * 60 * SECOND) or (0 if in_stream else usual_step(times, series))
    if options.stamps:
        if not step:
            raise InputError("--stamps needs the length of a row's interval. Give --interval, in minutes.")
        times = np.where(times == NO_TIME, times, times + (step if options.stamps == "start" else -step) // 2)
    settled = replace(options, date_order=stamps.date_order, only_site=only_site, only_device=only_device)
    if step <= 86_400 * SECOND:
        settled = replace(settled, interval=step / 60 / SECOND)
    return RowIndex(
        times,
        timeline.zoned,
        sites,
        devices,
        series,
        step,
        is_input,
        stamps,
        unreadable,
        settled,
        notes + timeline.notes,
        bool(timeline.may_repeat[known.argmax()]),
    )


def _offset_text(seconds: float) -> str:
    if np.isnan(seconds):
        return ""
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _read_labels(
    body: Body, column: Column | None, known: NDArray[np.bool_], only: str | None, in_stream: bool
) -> tuple[Labels, str | None]:
    """Return the rows' site or device names, and the only name if there is just one. It is replaced by ""."""
    if column is None:
        return Labels([""], np.zeros(len(known), np.int32)), None
    names, codes = factorise(pc.utf8_trim_whitespace(as_text(body.columns[column.index])))
    used = {names[index] for index in np.flatnonzero(np.bincount(codes[known]))} - {""}
    if only is None and not in_stream:
        only = used.pop() if len(used) == 1 else ""
    if only and only in names:
        codes = np.where(codes == names.index(only), len(names), codes)
        codes = np.where(codes == names.index(""), len(names), codes) if "" in names else codes
        names = [*names, ""]
    return Labels(names, codes), only


def _split_series(codes: NDArray[np.int64], known: NDArray[np.bool_]) -> list[RowNumbers]:
    rows = np.flatnonzero(known)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(codes[rows])) + 1
    if len(starts) >= _MAX_SERIES:
        raise LimitError(
            f"The table has more sites and devices than the fixed limit of {_MAX_SERIES:,}. "
            "Split it, or give --column site=none or --column device=none if that column names none."
        )
    return np.split(rows, starts)


def _classify_untimed_rows(
    body: Body, layout: Layout, known: NDArray[np.bool_], cells: pa.ChunkedArray, in_stream: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    """Return a mask that excludes repeated headers and footers, and notes. `cells` are the unread stamps."""
    is_input, notes = np.ones(len(known), bool), []
    rows = np.flatnonzero(~known)
    word = "line" if layout.above else "row"
    if len(rows) and layout.above and known.any():
        is_header = _repeated_headers(body, layout, rows)
        is_footer = ~is_header & (rows > np.flatnonzero(known)[-1]) & ~matches(cells, r"^\d")
        is_input[rows[is_header | is_footer]] = False
        for which, what in (
            (is_header, "of a repeated header"),
            (is_footer, "of totals or remarks at the end"),
        ):
            if which.any():
                first = body.lines[rows[which][0]]
                notes.append(f"Passed over {counted(int(which.sum()), 'line')} {what}, from line {first}.")
    skipped = np.flatnonzero(is_input[rows])
    if len(skipped):
        cell = cells[int(skipped[0])].as_py()
        example = f"{quoted(cell)} in {word} {body.lines[rows[skipped[0]]]}"
        if not known.any() or (len(skipped) > max(10, 3 * known.sum()) and not in_stream):
            raise InputError(
                f"{'Most' if known.any() else 'The'} time stamps cannot be read as a date and a time, such "
                f"as {example}. Write them as 2024-06-30 13:45, or check --column timestamp and --date-order."
            )
        notes.append(f"Skipped {counted(len(skipped), 'row')} without a readable time, such as {example}.")
    return is_input, notes


def _repeated_headers(body: Body, layout: Layout, rows: RowNumbers) -> NDArray[np.bool_]:
    """Mark the header lines that concatenated files repeat. A header with other columns is refused."""
    columns = {index: as_text(column.take(rows)) for index, column in body.columns.items()}

    def among(index: int, texts: set[str]) -> NDArray[np.bool_]:
        return np.asarray(pc.is_in(columns[index], pa.array(texts, pa.string())))

    def above(index: int) -> set[str]:
        return {timeline.cells[index] for timeline in layout.above if index < len(timeline.cells)} | {""}

    is_header = np.all([among(index, above(index)) for index in columns], axis=0)
    is_header &= ~np.all([among(index, {""}) for index in columns], axis=0)
    names = set(layout.names.cells) - {""}
    is_other = ~is_header & (np.sum([among(index, names) for index in columns], axis=0) >= 2)
    if is_other.any():
        raise InputError(
            f"Line {body.lines[rows[is_other][0]]} starts another table, whose columns differ from the "
            "first's. Give each table as a file of its own."
        )
    return is_header
