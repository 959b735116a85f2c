"""When and where each row of a table was measured, and which rows are no measurements."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvscope.errors import InputError, LimitError
from pvscope.tables.body import Body
from pvscope.tables.lines import shown
from pvscope.tables.numbers import matches
from pvscope.telemetry.headers.keys import Keys
from pvscope.telemetry.headers.layout import Column, Layout
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading.clock import Rows, Times, timeline, usual_step, zone_in_name
from pvscope.telemetry.reading.stamps import (
    NO_TIME,
    SECOND,
    Stamps,
    as_text,
    distinct,
    read_stamps,
    stamp_cells,
)
from pvscope.wording import counted

MAX_SERIES = 10_000  # Sites and devices in one table.
_MOST_OFFSETS = 8


@dataclass(frozen=True)
class Labels:
    names: list[str]
    of_row: NDArray[np.int32]


@dataclass(frozen=True)
class Places:
    times: Times  # NO_TIME for the rows that are skipped.
    zoned: bool
    sites: Labels
    devices: Labels
    series: list[Rows]  # The rows of each site and device that have a time, in the file's order.
    step: int  # In microseconds, or 0 if it is not known.
    is_input: NDArray[np.bool_]  # False for a repeated header or a footer.
    stamps: Stamps
    unreadable: pa.ChunkedArray  # The cells of the stamps that could not be read.
    settled: ReadOptions
    notes: list[str]

    def input_rows(self) -> pd.DataFrame:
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
            "site": pa.array(self.sites.names, pa.string()).take(self.sites.of_row).to_pandas(),
            "timestamp": self.times.view("datetime64[us]"),
            "stamp": text.to_pandas(),
        }
        return pd.DataFrame(columns)[self.is_input].reset_index(drop=True)


def place_rows(body: Body, layout: Layout, keys: Keys, options: ReadOptions, in_stream: bool) -> Places:
    cells = stamp_cells({name: body.columns[column.index] for name, column in keys.time.items()})
    stamps = read_stamps(cells, options.date_order, by_steps=not in_stream)
    known = stamps.clock != NO_TIME
    unreadable = as_text(cells.filter(~known))
    is_input, notes = _sort_out(body, layout, known, unreadable)
    if not in_stream and len(np.unique(stamps.offset[known])) > _MOST_OFFSETS and not keys.site:
        raise InputError(
            "The time stamps seem to be ranges, such as 10:00-10:15. Keep only their start or end."
        )
    sites, only_site = _labels(
        body, keys.site, known, options.only_site, in_stream or "site" in options.columns
    )
    devices, only_device = _labels(
        body, keys.device, known, options.only_device, in_stream or "device" in options.columns
    )
    series = _series(sites.of_row.astype(np.int64) * len(devices.names) + devices.of_row, known)
    stated = zone_in_name(" ".join(f"{each.name} {each.unit} {each.group}" for each in keys.time.values()))
    line = timeline(stamps, series, options.timezone or stated)
    times = line.times
    series = [kept for rows in series if len(kept := rows[times[rows] != NO_TIME])]
    if not series:
        raise InputError(" ".join(line.notes))
    step = round(options.interval * 60 * SECOND) or (0 if in_stream else usual_step(times, series))
    if options.stamps:
        if not step:
            raise InputError("--stamps needs the length of a row's interval. Give --interval, in minutes.")
        times = np.where(times == NO_TIME, times, times + (step if options.stamps == "start" else -step) // 2)
    settled = replace(options, date_order=stamps.date_order, only_site=only_site, only_device=only_device)
    if step <= 86_400 * SECOND:
        settled = replace(settled, interval=step / 60 / SECOND)
    return Places(
        times,
        line.zoned,
        sites,
        devices,
        series,
        step,
        is_input,
        stamps,
        unreadable,
        settled,
        notes + line.notes,
    )


def _offset_text(seconds: float) -> str:
    if np.isnan(seconds):
        return ""
    hours, minutes = divmod(int(abs(seconds)) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def _sort_out(
    body: Body, layout: Layout, known: NDArray[np.bool_], cells: pa.ChunkedArray
) -> tuple[NDArray[np.bool_], list[str]]:
    """Tells the rows whose time is unreadable from repeated headers and footers."""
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
        cell = re.sub(" 99:99$", "", cells[int(skipped[0])].as_py())
        example = f"{shown(cell)} in {word} {body.lines[rows[skipped[0]]]}"
        if len(skipped) > 3 * known.sum() and (len(skipped) > 10 or not known.any()):
            raise InputError(
                f"{'Most' if known.any() else 'The'} time stamps cannot be read as a date and a time, such as "
                f"{example}. Write them as 2024-06-30 13:45, or check --column timestamp and --date-order."
            )
        notes.append(f"Skipped {counted(len(skipped), 'row')} without a readable time, such as {example}.")
    return is_input, notes


def _repeated_headers(body: Body, layout: Layout, rows: Rows) -> NDArray[np.bool_]:
    """Files that were joined end to end repeat their headers. Their columns must not differ."""
    columns = {index: as_text(column.take(rows)) for index, column in body.columns.items()}

    def among(index: int, texts: set[str]) -> NDArray[np.bool_]:
        return np.asarray(pc.is_in(columns[index], pa.array(texts, pa.string())))

    def above(index: int) -> set[str]:
        return {line.cells[index] for line in layout.above if index < len(line.cells)} | {""}

    is_header = np.all([among(index, above(index)) for index in columns], axis=0)
    is_header &= ~np.all([among(index, {""}) for index in columns], axis=0)
    names = set(layout.names.cells) - {""}
    is_other = ~is_header & (np.sum([among(index, names) for index in columns], axis=0) >= 2)
    if is_other.any():
        raise InputError(
            f"Line {body.lines[rows[is_other][0]]} starts another table, whose columns differ from the first's. "
            "Give each table as a file of its own."
        )
    return is_header


def _labels(
    body: Body, column: Column | None, known: NDArray[np.bool_], only: str | None, keep_name: bool
) -> tuple[Labels, str | None]:
    """The rows' sites or devices, and the one that goes without a name because it is alone."""
    if column is None:
        return Labels([""], np.zeros(len(known), np.int32)), None
    names, of_row = distinct(pc.utf8_trim_whitespace(as_text(body.columns[column.index])))
    used = {names[index] for index in np.flatnonzero(np.bincount(of_row[known]))} - {""}
    if len(used) == 1 and not keep_name:
        only = used.pop()
    if only in names:
        of_row = np.where(of_row == names.index(only), len(names), of_row)
        of_row = np.where(of_row == names.index(""), len(names), of_row) if "" in names else of_row
        names = [*names, ""]
    return Labels(names, of_row), only


def _series(codes: NDArray[np.int64], known: NDArray[np.bool_]) -> list[Rows]:
    rows = np.flatnonzero(known)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(codes[rows])) + 1
    if len(starts) >= MAX_SERIES:
        raise LimitError(
            f"The table has more sites and devices than the fixed limit of {MAX_SERIES:,}. "
            "Split it, or give --column site=none or --column device=none if that column names none."
        )
    return np.split(rows, starts)
