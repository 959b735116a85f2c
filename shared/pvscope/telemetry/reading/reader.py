"""What reading a table gives.

The steps of reading, in their order: header, times, numbers, units, and a frame for each site.

How a table was read: for the user to check, and as options that read more of it in the same way.

From a table's rows, in any order and with repeats, to one frame for each site.
"""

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
_WHOLE_PLANT = re.compile(r"(?i)(?:\w+ )?(?:meter|total|totale|gesamt|summe|zähler|contatore|contador)")


@dataclass(frozen=True)
class ColumnUse:
    name: str  # Ours.
    source: str  # The file's header.
    unit: str  # The one it was read in.
    note: str  # Why.


@dataclass(frozen=True)
class Telemetry:
    sites: dict[str, pd.DataFrame]  # The rows of each site. The key is "" where a file has no more than one.
    zoned: bool  # The index is UTC.
    mapping: tuple[ColumnUse, ...]
    notes: tuple[str, ...]
    header_lines: int  # The lines before the first row of values.
    settled: ReadOptions  # With these, a few more rows under the same header are read in the same way.
    begins_in_repeated_hour: bool  # Then the autumn hour's second pass may have been taken for the first.
    list_input_rows: Callable[[], pd.DataFrame] = field(repr=False, compare=False)
    # Of records only: `sites`, with the number of the record that gave it in each value's place.
    list_origins: Callable[[], dict[str, pd.DataFrame]] = field(default=dict, repr=False, compare=False)

    @property
    def lone_site(self) -> str:
        """The name that the rows under the key "" give their site, if they give one."""
        return self.settled.only_site or ""

    @cached_property
    def input_rows(self) -> pd.DataFrame:
        """One for each row of values, in the file's order.

        `site` and `timestamp` are its keys into `sites`, with NaT if its time is unreadable. `stamp` is the
        time as the file gave it, in ISO 8601, or else the cell's text.
        """
        return self.list_input_rows()


@dataclass(frozen=True)
class _Series:
    device: str
    times: Times
    columns: dict[str, Values]
    exact_repeats: int
    conflicts: RowNumbers  # The rows that replaced another's values.


def read_telemetry(source: bytes | Path, options: ReadOptions, max_mb: float) -> Telemetry:
    """Of a workbook, the first sheet that holds telemetry."""
    refusals = []
    for table in open_tables(source, max_mb, options.encoding, options.sheet):
        try:
            layout = (
                schema_layout(table.head)
                if table.named
                else find_layout(table.head, options.columns.values())
            )
            _check_has_rows(layout)
            plan = plan_columns(layout.columns, options.columns)
        except LimitError:
            raise
        except InputError as error:
            refusals.append((len(table.head), error))
            continue
        return _read(table, layout, plan, options, max_mb, in_stream=False)
    if not refusals:
        raise InputError("The workbook has no visible sheet. Name one with --sheet.")
    raise max(refusals, key=lambda refusal: refusal[0])[1]


def read_records(records: Sequence[Mapping[str, object]], options: ReadOptions) -> Telemetry:
    """Rows of a stream. Each is read the same whichever others come with it, so no value decides a unit."""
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
    places = index_rows(body, layout, plan.keys, options, in_stream)
    notes = [*plan.notes, *_shape_notes(table, body, places), *places.notes]
    mark = (
        "" if options.decimal or in_stream else detect_decimal_mark(body.columns[index] for index in measured)
    )
    sensors = ChannelReader(body, (places.times != NO_TIME) & ~body.overlong, options, mark, table.named)
    choose = sensors.first_of_each_row if in_stream else sensors.choose
    readings = {name: choose(name, sources) for name, sources in plan.sources.items()}
    if not in_stream:
        notes += infer_units(readings, places)
        notes += _find_module_temperature(readings, plan, sensors, options)
    notes += sensors.notes + _classify_energies(readings, places)
    body.columns.clear()  # Their text takes more memory than the numbers do.
    sites, repeats = _build_site_frames(readings, places, max_mb, in_stream)
    for site, rows in () if in_stream else sites.items():
        notes += site_warnings(site, {name: rows[name].to_numpy() for name in UNITS if name in rows})
    settled = replace(
        places.settled, decimal=options.decimal or mark, encoding=table.encoding, sheet=table.sheet
    )
    return Telemetry(
        sites,
        places.zoned,
        _column_uses(plan.keys, readings, places),
        tuple(dict.fromkeys(notes + repeats)),
        layout.first_line - 1,
        options if in_stream else _pin_options(settled, plan.keys, readings),
        places.begins_in_repeated_hour,
        places.input_rows,
        partial(_build_origin_frames, readings, places, max_mb) if in_stream else dict,
    )


def _read_body(table: Table, layout: Layout, plan: ColumnPlan, measured: set[int], any_stamp: bool) -> Body:
    """With `any_stamp`, a record may hold its time under another key than the others do."""
    stamp = plan.keys.time.get(TIMESTAMP) if any_stamp else None
    spares = (
        [column.index for column in time_named_columns(layout.columns) if column is not stamp]
        if stamp
        else []
    )
    wanted = sorted({*measured, *spares, *(column.index for column in plan.keys.named().values())})
    body = table.body(layout.first_line, len(layout.columns), wanted)
    for index in spares:
        if stamp and (first := as_text(body.columns[stamp.index])):
            body.columns[stamp.index] = pc.if_else(pc.equal(first, ""), as_text(body.columns[index]), first)
    return body


def _shape_notes(table: Table, body: Body, places: RowIndex) -> list[str]:
    notes = []
    if table.other_sheets:
        others = ", ".join(map(quoted, table.other_sheets[:5]))
        notes.append(
            f"Only the sheet {quoted(table.sheet)} was read, not {others}. Choose another with --sheet."
        )
    if body.cut_short:
        notes.append("The last line is cut short, so its last value was left out.")
    overlong = np.flatnonzero(body.overlong & (places.times != NO_TIME))
    if len(overlong) > np.count_nonzero(places.times != NO_TIME) / 2:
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
    readings: dict[str, Channel], plan: ColumnPlan, sensors: ChannelReader, options: ReadOptions
) -> list[str]:
    """Among the temperatures whose names do not say what they measure."""
    missing = [
        name for name in ("temp_module", "temp_air") if name not in readings and name not in options.columns
    ]
    if not plan.temperatures or not missing:
        return []
    for source in plan.temperatures if {"poa_global", "temp_air"} <= readings.keys() else ():
        candidate = sensors.read("temp_module", source, is_noted=False)
        air = readings["temp_air"]
        if candidate.unit_from != "option" and source.unit in (None, air.sources[0].unit):
            candidate = replace(candidate, unit=air.unit, unit_from=air.unit_from and "values")
        if follows_the_sun(candidate, readings):
            readings["temp_module"] = replace(candidate, why="a guess from its values")
            return [
                f"{candidate.label} was taken for the modules' temperature, as it rises above the air's with "
                "the sun. If it is not, give --column temp_module=none, or another header."
            ]
    headers = list_labels([source.column for source in plan.temperatures], 4)
    choices = " or ".join(f"--column {name}=HEADER" for name in missing)
    return [f"Left out {headers}, as the header does not say what is measured. To use one, give {choices}."]


def _classify_energies(readings: dict[str, Channel], places: RowIndex) -> list[str]:
    notes = []
    for name, reading in list(readings.items()):
        if reading.unit.is_energy:
            try:
                readings[name], note = classify_energy(reading, places)
            except InputError as error:
                del readings[name]
                if not readings or reading.unit.base != "W":
                    raise
                note = f"{error} It was left out."
            notes.append(note)
    return notes


def _column_uses(keys: KeyColumns, readings: dict[str, Channel], places: RowIndex) -> tuple[ColumnUse, ...]:
    options = places.settled
    how = [
        _ORDERS.get(options.date_order, ""),
        "turned into UTC" if places.zoned else "the logger's own clock",
        f"moved from the {options.stamps} of {options.interval:g} minutes to the middle"
        if options.stamps
        else "",
    ]
    uses = [
        ColumnUse(name, column.label, "", ", ".join(filter(None, how))) for name, column in keys.time.items()
    ]
    for name, column, labels in (("site", keys.site, places.sites), ("device", keys.device, places.devices)):
        if column:
            count = len({labels.of_row[rows[0]] for rows in places.series})
            uses.append(ColumnUse(name, column.label, "", counted(count, name)))
    for name, reading in readings.items():
        headers = ", ".join(source.column.label for source in reading.sources)
        uses.append(
            ColumnUse(name, headers, _unit_text(reading), reading.why + _UNIT_FROM.get(reading.unit_from, ""))
        )
    return tuple(uses)


def _pin_options(options: ReadOptions, keys: KeyColumns, readings: dict[str, Channel]) -> ReadOptions:
    used = {quantity_of(name) for name in readings}
    columns = {name: LEFT_OUT for name in (*UNITS, "site", "device") if name not in used}
    columns |= {name: column.label for name, column in keys.named().items() if name in KEY_COLUMNS}
    columns |= {
        name: SENSOR_SEPARATOR.join(each.column.label for each in reading.sources)
        for name, reading in readings.items()
    }
    # Sensors in different units keep those that their headers state.
    units = {
        name: _unit_text(reading)
        for name, reading in readings.items()
        if len({source.unit for source in reading.sources}) == 1
    }
    return replace(options, columns={**options.columns, **columns}, units={**options.units, **units})


def _unit_text(reading: Channel) -> str:
    return reading.unit.symbol + (COUNTER_SUFFIX if reading.is_counter else "")


def _build_site_frames(
    readings: dict[str, Channel], places: RowIndex, max_mb: float, in_stream: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    values = {name: reading.values() for name, reading in readings.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in places.series:
        series = _merge_duplicates(rows, places, values)
        for name, reading in readings.items():
            if reading.unit.is_energy:
                series.columns[name] = mean_power(reading, series.columns[name], series.times, places.step)
        by_site[_site_of(rows, places)].append(series)
    notes = _duplicate_notes([each for site in by_site.values() for each in site], places, in_stream)
    return {site: _site_frame(series, max_mb) for site, series in by_site.items()}, notes


def _build_origin_frames(
    readings: dict[str, Channel], places: RowIndex, max_mb: float
) -> dict[str, pd.DataFrame]:
    """The frames of `arrange`, with the number of the input row that gave it in each value's place."""
    number = np.cumsum(places.is_input) - 1.0
    numbers = {name: np.where(np.isnan(each.values()), np.nan, number) for name, each in readings.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in places.series:
        by_site[_site_of(rows, places)].append(_merge_duplicates(rows, places, numbers))
    return {site: _site_frame(series, max_mb) for site, series in by_site.items()}


def _site_of(rows: RowNumbers, places: RowIndex) -> str:
    return str(places.sites.names[places.sites.of_row[rows[0]]])


def _merge_duplicates(rows: RowNumbers, places: RowIndex, values: dict[str, Values]) -> _Series:
    """Of rows with one time the later wins, but a cell that it leaves empty keeps the earlier value."""
    device = places.devices.names[places.devices.of_row[rows[0]]]
    rows = rows[np.argsort(places.times[rows], kind="stable")]
    times = places.times[rows]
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


def _duplicate_notes(series: list[_Series], places: RowIndex, in_stream: bool) -> list[str]:
    notes = []
    if exact := sum(each.exact_repeats for each in series):
        notes.append(f"Dropped {counted(exact, 'row')} with the same time and values as an earlier one.")
    conflicts = np.concatenate([each.conflicts for each in series])
    if len(conflicts):
        first = np.datetime64(int(places.stamps.clock[conflicts.min()]), "us").astype("datetime64[s]")
        cause = f"a time that an earlier row has with other values, first {str(first).replace('T', ' ')}"
        if not in_stream and len(conflicts) >= max(20, 0.4 * sum(map(len, places.series))):
            raise InputError(
                f"{len(conflicts):,} rows have {cause}. If the table holds several sites or inverters, name "
                "their column with --column site or --column device. Else its stamps lack the time, seconds "
                "or AM and PM."
            )
        notes.append(f"Found {counted(len(conflicts), 'row')} with {cause}. The later in the table was kept.")
    return notes


def _site_frame(series: list[_Series], max_mb: float) -> pd.DataFrame:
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
            # The weather may stand in every device's row. The first that has it gives it.
            columns[name][at] = np.where(np.isnan(columns[name][at]), values, columns[name][at])
    return pd.DataFrame(columns, pd.DatetimeIndex(times.view("datetime64[us]"), name=TIMESTAMP), copy=False)
