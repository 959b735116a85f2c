"""From a table's rows, in any order and with repeats, to one frame for each site."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pvscope.errors import InputError
from pvscope.tables.unpacking import check_size
from pvscope.telemetry.columns import ELECTRICAL, TIMESTAMP, device_column
from pvscope.telemetry.reading.clock import Rows, Times
from pvscope.telemetry.reading.energy import mean_power
from pvscope.telemetry.reading.placing import Places
from pvscope.telemetry.reading.sensors import Reading, Values
from pvscope.wording import counted

_WHOLE_PLANT = re.compile(r"(?i)(?:\w+ )?(?:meter|total|totale|gesamt|summe|zähler|contatore|contador)")


@dataclass(frozen=True)
class _Series:
    device: str
    times: Times
    columns: dict[str, Values]
    exact_repeats: int
    conflicts: Rows  # The rows that replaced another's values.


def arrange(
    readings: dict[str, Reading], places: Places, max_mb: float, in_stream: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    values = {name: reading.values() for name, reading in readings.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in places.series:
        series = _without_repeats(rows, places, values)
        for name, reading in readings.items():
            if reading.unit.is_energy:
                series.columns[name] = mean_power(reading, series.columns[name], series.times, places.step)
        by_site[_site_of(rows, places)].append(series)
    notes = _repeat_notes([each for site in by_site.values() for each in site], places, in_stream)
    return {site: _frame(series, max_mb) for site, series in by_site.items()}, notes


def origins(readings: dict[str, Reading], places: Places, max_mb: float) -> dict[str, pd.DataFrame]:
    """The frames of `arrange`, with the number of the input row that gave it in each value's place."""
    number = np.cumsum(places.is_input) - 1.0
    numbers = {name: np.where(np.isnan(each.values()), np.nan, number) for name, each in readings.items()}
    by_site: dict[str, list[_Series]] = defaultdict(list)
    for rows in places.series:
        by_site[_site_of(rows, places)].append(_without_repeats(rows, places, numbers))
    return {site: _frame(series, max_mb) for site, series in by_site.items()}


def _site_of(rows: Rows, places: Places) -> str:
    return str(places.sites.names[places.sites.of_row[rows[0]]])


def _without_repeats(rows: Rows, places: Places, values: dict[str, Values]) -> _Series:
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


def _repeat_notes(series: list[_Series], places: Places, in_stream: bool) -> list[str]:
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


def _frame(series: list[_Series], max_mb: float) -> pd.DataFrame:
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
                check_size((len(columns) + 1) * len(times) * 8, max_mb)
                columns[name] = np.full(len(times), np.nan)
            # The weather may stand in every device's row. The first that has it gives it.
            columns[name][at] = np.where(np.isnan(columns[name][at]), values, columns[name][at])
    return pd.DataFrame(columns, pd.DatetimeIndex(times.view("datetime64[us]"), name=TIMESTAMP), copy=False)
