"""How a table was read: for the user to check, and as options that read more of it in the same way."""

from dataclasses import replace

from pvscope.telemetry.columns import UNITS, quantity_of
from pvscope.telemetry.headers.keys import Keys
from pvscope.telemetry.headers.plan import SEVERAL
from pvscope.telemetry.options import KEY_COLUMNS, LEFT_OUT, ReadOptions
from pvscope.telemetry.reading.placing import Places
from pvscope.telemetry.reading.result import ColumnUse
from pvscope.telemetry.reading.sensors import Reading
from pvscope.telemetry.units import COUNTER, NO_UNIT
from pvscope.wording import counted

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_UNIT_FROM = {"option": "; unit from --unit", "values": "; unit from its values", "": NO_UNIT}


def column_uses(keys: Keys, readings: dict[str, Reading], places: Places) -> tuple[ColumnUse, ...]:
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
            ColumnUse(name, headers, _unit(reading), reading.why + _UNIT_FROM.get(reading.unit_from, ""))
        )
    return tuple(uses)


def pinned(options: ReadOptions, keys: Keys, readings: dict[str, Reading]) -> ReadOptions:
    used = {quantity_of(name) for name in readings}
    columns = {name: LEFT_OUT for name in (*UNITS, "site", "device") if name not in used}
    columns |= {name: column.label for name, column in keys.named().items() if name in KEY_COLUMNS}
    columns |= {
        name: SEVERAL.join(each.column.label for each in reading.sources)
        for name, reading in readings.items()
    }
    # Sensors in different units keep those that their headers state.
    units = {
        name: _unit(reading)
        for name, reading in readings.items()
        if len({source.unit for source in reading.sources}) == 1
    }
    return replace(options, columns={**options.columns, **columns}, units={**options.units, **units})


def _unit(reading: Reading) -> str:
    return reading.unit.symbol + (COUNTER if reading.is_counter else "")
