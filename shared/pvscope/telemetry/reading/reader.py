"""Read telemetry step by step: header, times, numbers, units, and finally one frame for each site."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pvscope.errors import InputError, LimitError
from pvscope.tables.arrow_columns import as_text, detect_decimal_mark
from pvscope.tables.large import Body, Table, open_tables, record_table
from pvscope.tables.lines import quoted
from pvscope.tables.unpacking import check_unpacked_size
from pvscope.telemetry.columns import (
    COUNTER_SUFFIX,
    ELECTRICAL,
    NO_UNIT_NOTE,
    TIMESTAMP,
    UNITS,
    device_column,
    quantity_of,
)
from pvscope.telemetry.headers.layout import Layout, find_layout, schema_layout
from pvscope.telemetry.headers.plan import (
    SENSOR_SEPARATOR,
    ColumnPlan,
    KeyColumns,
    list_labels,
    plan_columns,
    time_named_columns,
)
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT, ReadOptions
from pvscope.telemetry.reading.channels import Channel, ChannelReader, Values, classify_energy, mean_power
from pvscope.telemetry.reading.plausibility import follows_the_sun, infer_units, site_warnings
from pvscope.telemetry.reading.row_index import RowIndex, index_rows
from pvscope.telemetry.reading.time_zones import RowNumbers, Times
from pvscope.telemetry.reading.timestamps import NO_TIME
from pvscope.wording import counted

_MAX_RECORDS_MB = 1000
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_UNIT_FROM = {"option": "; unit from --unit", "values": "; unit from its values", "": NO_UNIT_NOTE}
# Device names that stand for the whole site, such as its meter.
_WHOLE_PLANT = re.compile(r"(?i)(?:\w+ )?(?:meter|total|totale|gesamt|summe|zähler|contatore|contador)")


@dataclass(frozen=True)
class ColumnUse:
    """How one column was read, for the user to check."""

    name: str  # The standard name.
    source: str  # The file's header.
    unit: str  # The unit that it was read in.
    note: str  # Why it was chosen.


@dataclass(frozen=True)
class Telemetry:
    sites: dict[str, pd.DataFrame]  # Each site's rows. The key is "" if the file has at most one site.
    zoned: bool  # Whether the index is UTC, and not the logger's own clock.
    mapping: tuple[ColumnUse, ...]
    notes: tuple[str, ...]
    header_lines: int  # The lines before the first row of values.
    settled: ReadOptions  # Options that read further rows under the same header in the same way.
    begins_in_repeated_hour: bool  # If so, the autumn hour's second pass may have been taken for its first.
    list_input_rows: Callable[[], pd.DataFrame] = field(repr=False, compare=False)
    # For records only: frames like `sites`, holding the number of the record that supplied each value.
    list_origins: Callable[[], dict[str, pd.DataFrame]] = field(default=dict, repr=False, compare=False)

    @property
    def lone_site(self) -> str:
        """The name of the file's only site, whose rows are under the key "", or "" if it names none."""
        return self.settled.only_site or ""

    @cached_property
    def input_rows(self) -> pd.DataFrame:
        """A frame with one row for each row of values, in file order.

        `site` and `timestamp` locate the row in `sites`, with NaT if its time is unreadable. `stamp` is the
        file's own time in ISO 8601, or the cell's text if that is unreadable.
        """
        return self.list_input_rows()


@dataclass(frozen=True)
class _Series:
    device: str
    times: Times
    columns: dict[str, Values]
    exact_repeats: int
    conflicts: RowNumbers  # The rows that overwrote different values of an earlier row.


def read_telemetry(source: bytes | Path, options: ReadOptions, max_mb: float) -> Telemetry:
    """Read a telemetry file. For a workbook, read the first sheet that holds telemetry."""
    errors = []
    for table in open_tables(source, max_mb, options.encoding, options.sheet):
        try:
            given = options.columns.values()
            layout = schema_layout(table.head) if table.has_schema else find_layout(table.head, given)
            _check_has_rows(layout)
            plan = plan_columns(layout.columns, options.columns)
        except LimitError:
            raise
        except InputError as error:
            errors.append((len(table.head), error))
            continue
        return _read(table, layout, plan, options, max_mb, in_stream=False)
    if not errors:
        raise InputError("The workbook has no visible sheet. Name one with --sheet.")
    # Report the error of the sheet with the most rows, which is the likeliest to be the one meant.
    raise max(errors, key=lambda each: each[0])[1]


def read_records(records: Sequence[Mapping[str, object]], options: ReadOptions) -> Telemetry:
    """Read streamed rows. Units are never inferred from values, so a row reads the same in any batch."""
    if not all(isinstance(record, dict | Mapping) for record in records):
        raise InputError('A row is no JSON object. Send rows such as {"timestamp": "…", "temp_air": 21.5}.')
    table = record_table(records, max_mb=_MAX_RECORDS_MB)
    layout = schema_layout(table.head)
    _check_has_rows(layout)
    plan = plan_columns(layout.columns, options.columns, in_stream=True)
    return _read(table, layout, plan, options, _MAX_RECORDS_MB, in_stream=True)


def _check_has_rows(layout: Layout) -> None:
    if not any(column.sample for column in layout.columns):
        raise InputError(
            "The table has no rows with a time and measurements. Give one with a header and such rows."
        )


def _read(
    table: Table, layout: Layout, plan: ColumnPlan, options: ReadOptions, max_mb: float, in_stream: bool
) -> Telemetry:
    measured = {
        source.column.index for each in (*plan.sources.values(), plan.temperatures) for source in each
    }
    body = _read_body(table, layout, plan, measured, in_stream and TIMESTAMP not in options.columns)
    index = index_rows(body, layout, plan.keys, options, in_stream)
    notes = [*plan.notes, *_shape_notes(table, body, index), *index.notes]
    mark = "" if options.decimal or in_stream else detect_decimal_mark(body.columns[at] for at in measured)
    reader = ChannelReader(body, (index.times != NO_TIME) & ~body.overlong, options, mark, table.has_schema)
    choose = reader.first_of_each_row if in_stream else reader.choose
    channels = {name: choose(name, sources) for name, sources in plan.sources.items()}
    if not in_stream:
        notes += infer_units(channels, index)
        notes += _find_module_temperature(channels, plan, reader, options)
    notes += reader.notes + _classify_energies(channels, index)
    body.columns.clear()  # Their text takes more memory than the numbers do.
    sites, repeats = _build_site_frames(channels, index, max_mb, in_stream)
    for site, rows in () if in_stream else sites.items():
        notes += site_warnings(site, {name: rows[name].to_numpy() for name in UNITS if name in rows})
    settled = replace(
        index.settled, decimal=options.decimal or mark, encoding=table.encoding, sheet=table.sheet
    )
    return Telemetry(
        sites,
        index.zoned,
        _column_uses(plan.keys, channels, index),
        tuple(dict.fromkeys(notes + repeats)),
        layout.first_line - 1,
        options if in_stream else _pin_options(settled, plan.keys, channels),
        index.begins_in_repeated_hour,
        index.input_rows,
        partial(_build_origin_frames, channels, index, max_mb) if in_stream else dict,
    )


def _read_body(
    table: Table, layout: Layout, plan: ColumnPlan, measured: set[int], merge_stamps: bool
) -> Body:
    """Read the planned columns. `merge_stamps` fills empty timestamps from other time-named columns."""
    stamp = plan.keys.time.get(TIMESTAMP) if merge_stamps else None
    time_columns = time_named_columns(layout.columns) if stamp else []
    alternatives = [column.index for column in time_columns if column is not stamp]
    wanted = sorted({*measured, *alternatives, *(column.index for column in plan.keys.named().values())})
    body = table.body(layout.first_line, len(layout.columns), wanted)
    for index in alternatives:
        if stamp and (first := as_text(body.columns[stamp.index])):
            body.columns[stamp.index] = pc.if_else(pc.equal(first, ""), as_text(body.columns[index]), first)
    return body


def _shape_notes(table: Table, body: Body, index: RowIndex) -> list[str]:
    notes = []
    if table.other_sheets:
        others = ", ".join(map(quoted, table.other_sheets[:5]))
        notes.append(
            f"Only the sheet {quoted(table.sheet)} was read, not {others}. Choose another with --sheet."
        )
    if body.cut_short:
        notes.append("The last line is cut short, so its last value was left out.")
    overlong = np.flatnonzero(body.overlong & (index.times != NO_TIME))
    if len(overlong) > np.count_nonzero(index.times != NO_TIME) / 2:
        raise InputError(
            f"Most rows have more cells than the header, such as line {body.lines[overlong[0]]}. Name every "
            "column. If commas are both the separator and the decimal mark, export the table with "
            "semicolons."
        )
    if len(overlong):
        notes.append(
            f"Left out the values of {counted(len(overlong), 'row')} with more cells than the header, "
            f"such as line {body.lines[overlong[0]]}."
        )
    return notes


def _find_module_temperature(
    channels: dict[str, Channel], plan: ColumnPlan, reader: ChannelReader, options: ReadOptions
) -> list[str]:
    """Look for the module temperature among the temperatures whose names do not say what they measure."""
    missing = [
        name for name in ("temp_module", "temp_air") if name not in channels and name not in options.columns
    ]
    if not plan.temperatures or not missing:
        return []
    for source in plan.temperatures if {"poa_global", "temp_air"} <= channels.keys() else ():
        candidate = reader.read("temp_module", source, add_notes=False)
        air = channels["temp_air"]
        if candidate.unit_from != "option" and source.unit in (None, air.sources[0].unit):
            candidate = replace(candidate, unit=air.unit, unit_from=air.unit_from and "values")
        if follows_the_sun(candidate, channels):
            channels["temp_module"] = replace(candidate, reason="a guess from its values")
            return [
                f"{candidate.label} was taken for the modules' temperature, as it rises above the air's with "
                "the sun. If it is not, give --column temp_module=none, or another header."
            ]
    headers = list_labels([source.column for source in plan.temperatures], 4)
    choices = " or ".join(f"--column {name}=HEADER" for name in missing)
    return [f"Left out {headers}, as the header does not say what is measured. To use one, give {choices}."]


def _classify_energies(channels: dict[str, Channel], index: RowIndex) -> list[str]:
    """Classify the energy channels in place. An unusable power is dropped, unless nothing else is left."""
    notes = []
    for name, channel in list(channels.items()):
        if channel.unit.is_energy:
            try:
                channels[name], note = classify_energy(channel, index)
            except InputError as error:
                del channels[name]
                if not channels or channel.unit.base != "W":
                    raise
                note = f"{error} It was left out."
            notes.append(note)
    return notes


def _column_uses(keys: KeyColumns, channels: dict[str, Channel], index: RowIndex) -> tuple[ColumnUse, ...]:
    options = index.settled
    how = [_ORDERS[options.date_order]] if options.date_order else []
    how.append("turned into UTC" if index.zoned else "the logger's own clock")
    if options.stamps:
        how.append(f"moved from the {options.stamps} of {options.interval:g} minutes to the middle")
    uses = [ColumnUse(name, column.label, "", ", ".join(how)) for name, column in keys.time.items()]
    for name, column, labels in (("site", keys.site, index.sites), ("device", keys.device, index.devices)):
        if column:
            count = len({labels.codes[rows[0]] for rows in index.series})
            uses.append(ColumnUse(name, column.label, "", counted(count, name)))
    for name, channel in channels.items():
        headers = ", ".join(source.column.label for source in channel.sources)
        note = channel.reason + _UNIT_FROM.get(channel.unit_from, "")
        uses.append(ColumnUse(name, headers, _unit_text(channel), note))
    return tuple(uses)


def _pin_options(options: ReadOptions, keys: KeyColumns, channels: dict[str, Channel]) -> ReadOptions:
    """Return options that fix the chosen columns and units, so that later rows are read in the same way."""
    used = {quantity_of(name) for name in channels}
    columns = {name: LEFT_OUT for name in (*UNITS, "site", "device") if name not in used}
    columns |= {name: column.label for name, column in keys.named().items() if name in KEY_COLUMNS}
    columns |= {
        name: SENSOR_SEPARATOR.join(each.column.label for each in channel.sources)
        for name, channel in channels.items()
    }
    # Sensors in different units keep those that their headers state.
    units = {
        name: _unit_text(channel)
        for name, channel in channels.items()
        if len({source.unit for source in channel.sources}) == 1
    }
    return replace(options, columns={**options.columns, **columns}, units={**options.units, **units})


def _unit_text(channel: Channel) -> str:
    return channel.unit.symbol + (COUNTER_SUFFIX if channel.is_counter else "")


def _build_site_frames(
    channels: dict[str, Channel], index: RowIndex, max_mb: float, in_stream: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    values = {name: channel.values() for name, channel in channels.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in index.series:
        series = _merge_duplicates(rows, index, values)
        for name, channel in channels.items():
            if channel.unit.is_energy:
                series.columns[name] = mean_power(channel, series.columns[name], series.times, index.step)
        by_site[_site_of(rows, index)].append(series)
    notes = _duplicate_notes([each for site in by_site.values() for each in site], index, in_stream)
    return {site: _site_frame(series, max_mb) for site, series in by_site.items()}, notes


def _build_origin_frames(
    channels: dict[str, Channel], index: RowIndex, max_mb: float
) -> dict[str, pd.DataFrame]:
    """Build frames like the sites' own, holding the number of the input row that supplied each value."""
    number = np.cumsum(index.is_input) - 1.0
    numbers = {name: np.where(np.isnan(each.values()), np.nan, number) for name, each in channels.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in index.series:
        by_site[_site_of(rows, index)].append(_merge_duplicates(rows, index, numbers))
    return {site: _site_frame(series, max_mb) for site, series in by_site.items()}


def _site_of(rows: RowNumbers, index: RowIndex) -> str:
    return str(index.sites.names[index.sites.codes[rows[0]]])


def _merge_duplicates(rows: RowNumbers, index: RowIndex, values: dict[str, Values]) -> _Series:
    """Merge rows with the same time. The later row wins, but its empty cells keep the earlier values."""
    device = index.devices.names[index.devices.codes[rows[0]]]
    rows = index.in_time_order(rows)
    times = index.times[rows]
    is_first = np.concatenate([[True], np.diff(times) > 0])
    if is_first.all():
        return _Series(device, times, {name: column[rows] for name, column in values.items()}, 0, rows[:0])
    group = np.cumsum(is_first) - 1
    differs, adds = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    columns = {}
    for name, column in values.items():
        filled = np.flatnonzero(~np.isnan(column[rows]))
        cells, follows = column[rows[filled]], np.diff(group[filled]) == 0
        differs[filled[1:][follows & (cells[1:] != cells[:-1])]] = True
        adds[filled[:1]] = adds[filled[1:][~follows]] = True
        is_last = np.append(~follows, True)[: len(filled)]
        columns[name] = np.full(group[-1] + 1, np.nan)
        columns[name][group[filled[is_last]]] = cells[is_last]
    return _Series(device, times[is_first], columns, int((~is_first & ~differs & ~adds).sum()), rows[differs])


def _duplicate_notes(series: list[_Series], index: RowIndex, in_stream: bool) -> list[str]:
    notes = []
    if exact := sum(each.exact_repeats for each in series):
        notes.append(f"Dropped {counted(exact, 'row')} with the same time and values as an earlier one.")
    conflicts = np.concatenate([each.conflicts for each in series])
    if len(conflicts):
        first = np.datetime64(int(index.stamps.clock[conflicts.min()]), "us").astype("datetime64[s]")
        cause = f"a time that an earlier row has with other values, first {str(first).replace('T', ' ')}"
        if not in_stream and len(conflicts) >= max(20, 0.4 * sum(map(len, index.series))):
            raise InputError(
                f"{len(conflicts):,} rows have {cause}. If the table holds several sites or inverters, name "
                "their column with --column site or --column device. Else its stamps lack the time, seconds "
                "or AM and PM."
            )
        notes.append(f"Found {counted(len(conflicts), 'row')} with {cause}. The later in the table was kept.")
    return notes


def _site_frame(series: list[_Series], max_mb: float) -> pd.DataFrame:
    """Put a site's series on one time index, with separate electrical columns for each device."""
    times = (
        series[0].times if len(series) == 1 else np.unique(np.concatenate([each.times for each in series]))
    )
    columns: dict[str, Values] = {}
    for each in series:
        at = np.searchsorted(times, each.times) if len(series) > 1 else slice(None)
        for name, values in each.columns.items():
            quantity, _, part = name.partition("/")
            if quantity in ELECTRICAL and each.device:
                if np.isnan(values).all():  # Such as a weather station's power.
                    continue
                if not _WHOLE_PLANT.fullmatch(each.device):
                    name = device_column(quantity, f"{each.device} {part}".strip())
            if len(series) == 1:
                columns[name] = values
                continue
            if name not in columns:
                check_unpacked_size((len(columns) + 1) * len(times) * 8, max_mb)
                columns[name] = np.full(len(times), np.nan)
            # The weather may be repeated in every device's row. The first device that has it supplies it.
            columns[name][at] = np.where(np.isnan(columns[name][at]), values, columns[name][at])
    return pd.DataFrame(columns, pd.DatetimeIndex(times.view("datetime64[us]"), name=TIMESTAMP), copy=False)
