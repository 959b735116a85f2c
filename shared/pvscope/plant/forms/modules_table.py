"""What the columns of a table of modules mean, and the values in it that hold for the whole plant."""

from pvscope.plant.forms.module_rows import COUNT_KEYS, ROW_KEYS, figure_entries
from pvscope.plant.forms.table import Table
from pvscope.plant.names import POSITION, place_name
from pvscope.plant.places import names_in
from pvscope.plant.values.catalogue import Catalogue
from pvscope.plant.values.fields import NO_VALUE
from pvscope.plant.values.keys import MODULE_KEYS, PLACE_KEYS, PLANT_KEYS, TYPE_KEYS, Entry, Key
from pvscope.plant.where import Where
from pvscope.tables.small import decimal_mark

TABLE_KEYS = (*PLANT_KEYS, *ROW_KEYS, "module", "inverters")
_OF_LAYOUT = (*PLACE_KEYS, *MODULE_KEYS, *COUNT_KEYS, "strings")


def take_plant_columns(table: Table, has_types: bool) -> list[Entry]:
    """Removes the columns that have one value for all modules, and returns those values."""
    _settle_vague_columns(table)
    names = table.index_of("type")
    lists_modules = any(key.name in _OF_LAYOUT for key in table.columns.values())
    one_type = not has_types and (names is None or len(table.values(names)) < 2)
    entries = []
    for index, key in list(table.columns.items()):
        if key.name == "inverters":
            raise table.header.fault(
                "A column cannot count inverters. Name each in a column called inverter."
            )
        if key.name in PLANT_KEYS or (key.name in (*TYPE_KEYS, "type") and one_type):
            values = table.values(index)
            if key.name in PLANT_KEYS or len(values) < 2 or not lists_modules:
                entries += [Entry(key, text, Where(line, table.file)) for text, line in values.items()]
                del table.columns[index]
    if not lists_modules and table.columns:
        raise table.header.fault("No column tells the modules apart. Add serial, or string and position.")
    _check_filled(table)
    _settle_decimal_mark(table)
    return entries


def define_types(table: Table, catalogue: Catalogue) -> None:
    """A type's figures may stand on any one of its rows."""
    if table.index_of("type") is None or not any(key.name in TYPE_KEYS for key in table.columns.values()):
        return
    units, seen = table.units(), {""}
    for texts, where in table.rows():
        if (name := texts.get("type", "")) not in seen and (figures := figure_entries(texts, units, where)):
            seen.add(name)
            if not catalogue.knows(name):
                catalogue.define(name, figures, where)


def _settle_vague_columns(table: Table) -> None:
    """A column called module may hold positions, ids or types, and one called name ids."""
    if (index := table.index_of("name")) is not None and len(table.values(index)) > 1:
        _rename(table, index, "id")
    if (index := table.index_of("module")) is None:
        return
    values = table.values(index)
    names = [place_name(value, POSITION) for value in list(values)[:1000]]
    placed = any(table.index_of(key) is not None for key in PLACE_KEYS)
    identified = any(table.index_of(key) is not None for key in ("position", "serial", "id"))
    counted = any(table.index_of(key) is not None for key in COUNT_KEYS)
    if all(len(name) == 1 and name[0].isdigit() and len(name[0]) < 4 for name in names):
        # Module is also the German plural, and one number for each string is then a count.
        strings = {tuple(names_in(texts).items()) for texts, _ in table.rows()}
        if placed and not identified and not counted and len(strings) == len(table.lines):
            raise table.header.fault(
                "The column module may give a position or a count. Rename it to position or modules."
            )
        _rename(table, index, "position" if placed and table.index_of("position") is None else "id")
    elif (counted and not identified) or (identified and len(values) <= len(table.lines) / 2):
        _rename(table, index, "type")
    else:
        _rename(table, index, "id")


def _settle_decimal_mark(table: Table) -> None:
    """On a plan both 1.25 and 1250 are plausible, so the other cells have to tell what 1,250 is."""
    indexes = [index for name in "xy" if (index := table.index_of(name)) is not None]
    cells = [line.cells[index] for line in table.lines for index in indexes]
    if any("," in cell for cell in cells) and (mark := decimal_mark(cells)):
        plain = str.maketrans({".": "", ",": "."} if mark == "comma" else {",": ""})
        for line in table.lines:
            for index in indexes:
                line.cells[index] = line.cells[index].translate(plain)


def _rename(table: Table, index: int, name: str) -> None:
    if table.index_of(name) is None:
        table.columns[index] = Key(name)
    else:
        passed = table.columns.pop(index).name
        table.remarks.append(
            table.header.say(f"The column {passed} is passed over, as there is one for {name}.")
        )


def _check_filled(table: Table) -> None:
    """Merged cells leave a name on their first row alone, and the other rows would be in no string."""
    levels = [
        (index, name) for name in (*PLACE_KEYS, "position") if (index := table.index_of(name)) is not None
    ]
    for number, (index, name) in enumerate(levels):
        empty = [line for line in table.lines if line.cells[index] in NO_VALUE]
        for line in empty if len(empty) < len(table.lines) else ():
            if any(line.cells[lower] not in NO_VALUE for lower, _ in levels[number + 1 :]):
                raise Where(line.number, table.file).fault(
                    f"The {name} is empty, although other rows have one. Fill it in on every row."
                )
