"""The steps of reading, in their order: header, times, numbers, units, and a frame for each site."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from pvscope.errors import InputError, LimitError
from pvscope.tables.body import Body
from pvscope.tables.lines import shown
from pvscope.tables.numbers import shown_mark
from pvscope.tables.opening import Table, open_tables, record_table
from pvscope.tables.texts import as_text
from pvscope.telemetry.columns import TIMESTAMP, UNITS
from pvscope.telemetry.headers.keys import listed
from pvscope.telemetry.headers.layout import Layout, find_layout, named_layout
from pvscope.telemetry.headers.plan import Plan, make_plan
from pvscope.telemetry.headers.times import stamp_columns
from pvscope.telemetry.options import ReadOptions
from pvscope.telemetry.reading.arranging import arrange, origins
from pvscope.telemetry.reading.credibility import follows_the_sun, settle_units, site_doubts
from pvscope.telemetry.reading.energy import settle_energy
from pvscope.telemetry.reading.placing import Places, place_rows
from pvscope.telemetry.reading.result import Telemetry
from pvscope.telemetry.reading.sensors import Reading, Sensors
from pvscope.telemetry.reading.stamps import NO_TIME
from pvscope.telemetry.reading.summary import column_uses, pinned
from pvscope.wording import counted

_RECORDS_MB = 1000


def read_telemetry(source: bytes | Path, options: ReadOptions, max_mb: float) -> Telemetry:
    """Of a workbook, the first sheet that holds telemetry."""
    refusals = []
    for table in open_tables(source, max_mb, options.encoding, options.sheet):
        try:
            layout = (
                named_layout(table.head) if table.named else find_layout(table.head, options.columns.values())
            )
            _check_has_rows(layout)
            plan = make_plan(layout.columns, options.columns)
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
    table = record_table(records, max_mb=_RECORDS_MB)
    layout = named_layout(table.head)
    _check_has_rows(layout)
    plan = make_plan(layout.columns, options.columns, in_stream=True)
    return _read(table, layout, plan, options, _RECORDS_MB, in_stream=True)


def _check_has_rows(layout: Layout) -> None:
    if not any(column.sample for column in layout.columns):
        raise InputError(
            "The table has no rows with a time and measurements. Give one with a header and such rows."
        )


def _read(
    table: Table, layout: Layout, plan: Plan, options: ReadOptions, max_mb: float, in_stream: bool
) -> Telemetry:
    measured = {
        source.column.index for each in (*plan.sources.values(), plan.temperatures) for source in each
    }
    body = _body(table, layout, plan, measured, in_stream and TIMESTAMP not in options.columns)
    places = place_rows(body, layout, plan.keys, options, in_stream)
    notes = [*plan.notes, *_shape_notes(table, body, places), *places.notes]
    mark = "" if options.decimal or in_stream else shown_mark(body.columns[index] for index in measured)
    sensors = Sensors(body, (places.times != NO_TIME) & ~body.overlong, options, mark, table.named)
    choose = sensors.first_of_each_row if in_stream else sensors.choose
    readings = {name: choose(name, sources) for name, sources in plan.sources.items()}
    if not in_stream:
        notes += settle_units(readings, places)
        notes += _find_module_temperature(readings, plan, sensors, options)
    notes += sensors.notes + _settle_energies(readings, places)
    body.columns.clear()  # Their text takes more memory than the numbers do.
    sites, repeats = arrange(readings, places, max_mb, in_stream)
    for site, rows in () if in_stream else sites.items():
        notes += site_doubts(site, {name: rows[name].to_numpy() for name in UNITS if name in rows})
    settled = replace(
        places.settled, decimal=options.decimal or mark, encoding=table.encoding, sheet=table.sheet
    )
    return Telemetry(
        sites,
        places.zoned,
        column_uses(plan.keys, readings, places),
        tuple(dict.fromkeys(notes + repeats)),
        layout.first_line - 1,
        options if in_stream else pinned(settled, plan.keys, readings),
        places.begins_in_repeated_hour,
        places.input_rows,
        partial(origins, readings, places, max_mb) if in_stream else dict,
    )


def _body(table: Table, layout: Layout, plan: Plan, measured: set[int], any_stamp: bool) -> Body:
    """With `any_stamp`, a record may hold its time under another key than the others do."""
    stamp = plan.keys.time.get(TIMESTAMP) if any_stamp else None
    spares = (
        [column.index for column in stamp_columns(layout.columns) if column is not stamp] if stamp else []
    )
    wanted = sorted({*measured, *spares, *(column.index for column in plan.keys.named().values())})
    body = table.body(layout.first_line, len(layout.columns), wanted)
    for index in spares:
        if stamp and (first := as_text(body.columns[stamp.index])):
            body.columns[stamp.index] = pc.if_else(pc.equal(first, ""), as_text(body.columns[index]), first)
    return body


def _shape_notes(table: Table, body: Body, places: Places) -> list[str]:
    notes = []
    if table.other_sheets:
        others = ", ".join(map(shown, table.other_sheets[:5]))
        notes.append(
            f"Only the sheet {shown(table.sheet)} was read, not {others}. Choose another with --sheet."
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
    readings: dict[str, Reading], plan: Plan, sensors: Sensors, options: ReadOptions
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
    headers = listed([source.column for source in plan.temperatures], 4)
    choices = " or ".join(f"--column {name}=HEADER" for name in missing)
    return [f"Left out {headers}, as the header does not say what is measured. To use one, give {choices}."]


def _settle_energies(readings: dict[str, Reading], places: Places) -> list[str]:
    notes = []
    for name, reading in list(readings.items()):
        if reading.unit.is_energy:
            try:
                readings[name], note = settle_energy(reading, places)
            except InputError as error:
                del readings[name]
                if not readings or reading.unit.base != "W":
                    raise
                note = f"{error} It was left out."
            notes.append(note)
    return notes
