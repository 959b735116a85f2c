"""Order data: who ordered an inspection, and how it was made. The PDF report begins with it.

It is typed into a form, or parsed from YAML, JSON, CSV or a workbook. A file's content tells its format.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from pvscope.access.rights import current_caller
from pvscope.contracts.names import MAX_LABEL, checked_text
from pvscope.errors import InputError, LimitError
from pvscope.plant.readers.yaml_tree import Items, Node, Pairs, Text, parse_yaml
from pvscope.plant.where import Where, choose_from, quoted
from pvscope.tables.lines import Line, normalise_name
from pvscope.tables.small import read_small_table
from pvscope.tables.text import decode_text
from pvscope.tables.unpacking import unpack
from pvscope.v1.exports_pb2 import Order
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.storage.database import Database
from pvscope_reporter.storage.inspections import InspectionKey
from pvscope_reporter.storage.orders import save_order

MAX_CHARACTERS = 2000
MAX_FILE_BYTES = 1_000_000
_MAX_UNPACKED_MB = 10


@dataclass(frozen=True)
class Field:
    title: str
    aliases: tuple[str, ...] = ()
    """Other keys for it in a file."""
    parts: tuple[str, ...] = ()
    """Keys in a file that each add a line to it, such as "Wind: 3 m/s"."""


FIELDS = {
    "reference": Field("Order number", ("order", "order no", "order id", "job", "job number")),
    "client": Field("Client", ("customer", "owner", "client name"), ("contact",)),
    "site": Field("Site", ("plant", "site name", "plant name"), ("address", "location")),
    "inspector": Field("Inspector", ("thermographer", "inspected by"), ("company", "qualification", "pilot")),
    "camera": Field("Camera", ("cameras", "equipment"), ("drone", "lens", "calibrated")),
    "times": Field("Times", (), ("date", "time", "start", "end")),
    "conditions": Field(
        "Conditions",
        (),
        ("weather", "irradiance", "wind", "wind speed", "air temperature", "clouds", "humidity"),
    ),
    "remarks": Field("Remarks", ("remark", "note", "notes", "comment", "comments")),
}
_FIELD_OF = {key: name for name, each in FIELDS.items() for key in (name, each.title.lower(), *each.aliases)}
_PART_OF = {key: name for name, each in FIELDS.items() for key in each.parts}
_KEYS = _FIELD_OF | _PART_OF
_KEY_HEADERS = ("key", "field", "name", "item", "property", "parameter")
_REMEDY = "Write a key and its value in each line, such as client: Example Solar Ltd."


class _Pair(NamedTuple):
    key: str
    value: str
    where: Where


def checked_inspection(scope: Scope) -> InspectionKey:
    """Return the one inspection that a scope must name, if the caller may see its site."""
    names = (checked_text(name, getattr(scope, name).strip(), MAX_LABEL) for name in InspectionKey._fields)
    key = InspectionKey(*names)
    if not all(key):
        raise InputError("Order data is of one inspection. Name both its site and the inspection.")
    current_caller().check_site(key.site)
    return key


def set_order(database: Database, key: InspectionKey, order: Order) -> Order:
    """Check and store an inspection's order data, and return it as stored."""
    order = Order(**{name: _checked_value(name, getattr(order, name)) for name in FIELDS})
    with database.transaction() as connection:
        save_order(connection, key, order)
    return order


def parse_order(content: bytes) -> Order:
    if len(content) > MAX_FILE_BYTES:
        raise _too_large()
    try:
        pairs = list(_pairs_in(content))
    except LimitError as error:
        # The table reader's message may name a setting, which does not apply to order data.
        raise _too_large() if "PVSCOPE_" in str(error) else error from None
    order = _order_of(pairs)
    if not order.ListFields():
        raise InputError(f"The file has no order data; of a workbook, the first sheet is read. {_REMEDY}")
    return order


def _checked_value(name: str, text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text).strip()
    return checked_text(f"field “{FIELDS[name].title}”", text, MAX_CHARACTERS)


def _too_large() -> LimitError:
    return LimitError(
        f"The file is past the fixed limit of {MAX_FILE_BYTES / 1e6:g} MB, or {_MAX_UNPACKED_MB} MB "
        "unpacked. Give one that has the order data alone."
    )


def _pairs_in(content: bytes) -> Iterator[_Pair]:
    kind, content = unpack(content, _MAX_UNPACKED_MB)
    if kind == "text" and not _is_table(text := decode_text(content)):
        _check_no_value_is_cut(text)
        return _from_yaml(parse_yaml(text))
    return _from_table(read_small_table(content, _MAX_UNPACKED_MB))


def _is_table(text: str) -> bool:
    """Tell CSV, where a separator follows a key, from YAML and JSON, where a colon and a space do."""
    if text.lstrip().startswith(("{", "[")):
        return False
    first_cells = re.findall(r"(?m)^[,;\t|]*([^,;\t|\r\n#]+)[,;\t|]", text.replace("\r", "\n"))
    has_bare_key = any(_normalised(cell) in _KEYS and ": " not in cell.strip() for cell in first_cells)
    return has_bare_key or ":" not in text


def _check_no_value_is_cut(text: str) -> None:
    for number, line in enumerate(text.splitlines(), start=1):
        if re.match(r"""[\w .-]+: +[^"'#\s][^"'#]* #\w""", line):
            raise Where(number).fault("YAML would drop all that follows the #. Put the value in quotes.")


def _from_yaml(root: Node) -> Iterator[_Pair]:
    if isinstance(root, Items) and len(root.items) == 1:
        root = root.items[0]
    if not isinstance(root, Pairs):
        raise Where(root.line).fault(f"There is no key. {_REMEDY}")
    for key, value in root.pairs:
        if _normalised(key.text) == "order" and isinstance(value, Pairs):
            yield from _from_yaml(value)
        else:
            yield _Pair(key.text, _flatten(value, "\n"), Where(key.line))


def _flatten(node: Node, separator: str) -> str:
    if isinstance(node, Text):
        return node.text
    if isinstance(node, Items):
        return separator.join(filter(None, (_flatten(each, ", ") for each in node.items)))
    texts = ((key.text, _flatten(value, ", ")) for key, value in node.pairs)
    return separator.join(_labelled(key, text) for key, text in texts if text)


def _from_table(lines: list[Line]) -> Iterator[_Pair]:
    """Read rows of a key and a value, after any titles. A header row may announce another layout."""
    lines = [line for line in lines if not line.cells[0].startswith("#")]
    has_begun = False
    for at, line in enumerate(lines):
        where, (key, *values) = Where(line.number), filter(None, line.cells)
        if not has_begun and len(values) > 1 and all(_normalised(each) in _KEYS for each in (key, *values)):
            yield from _from_columns(line, lines[at + 1 :])
            return
        names = list(map(_normalised, line.cells))
        if not has_begun and "value" in names and set(names) & set(_KEY_HEADERS):
            yield from _under_header(names, lines[at + 1 :])
            return
        name = _normalised(key)
        is_title_or_header = name not in _KEYS and (not values or name in _KEY_HEADERS)
        if is_title_or_header and not has_begun:
            continue
        has_begun = True
        if len(values) > 1:
            raise _several_values(key, where)
        yield _Pair(key, "".join(values), where)


def _under_header(names: list[str], rows: list[Line]) -> Iterator[_Pair]:
    """Read a key column and a value column, in any order. Of other named columns, only the unit is used."""
    key_column = next(name for name in _KEY_HEADERS if name in names)
    for row in rows:
        cells, where = dict(zip(names, row.cells, strict=False)), Where(row.number)
        key, value = cells.get(key_column, ""), cells.get("value", "")
        if any(cell and not name for name, cell in zip_longest(names, row.cells)):
            raise _several_values(key, where)
        if value:
            yield _Pair(key, f"{value} {cells.get('unit', '')}".strip(), where)


def _several_values(key: str, where: Where) -> InputError:
    return where.fault(
        f"{quoted(key)} has more than one value. Keep to two columns, and put quotes around a value that has "
        "a comma or a semicolon."
    )


def _from_columns(header: Line, rows: list[Line]) -> Iterator[_Pair]:
    """Read keys that stand side by side, with their values in the row below."""
    if len(rows) > 1:
        raise Where(rows[1].number).fault("A second order begins. Keep one row of values.")
    for row in rows:
        keys = dict(enumerate(header.cells))
        for at, value in enumerate(row.cells):
            if value and not keys.get(at):
                raise Where(row.number).fault(f"{quoted(value)} stands under no key. Name its column.")
            if value:
                yield _Pair(keys[at], value, Where(row.number))


def _order_of(pairs: list[_Pair]) -> Order:
    """Gather the pairs into fields. A field's own value comes first, and then its parts, one a line."""
    texts: dict[str, str] = defaultdict(str)
    given: dict[str, Where] = {}
    for key, value, where in pairs:
        known = _normalised(key)
        if known not in _KEYS:
            similar = (each for each in _KEYS if each not in FIELDS and each[:2] == known[:2])
            advice = choose_from(known, [*FIELDS, *similar])
            raise where.fault(f"{quoted(key)} is no key of order data. {advice}")
        name, canonical = _KEYS[known], _FIELD_OF.get(known, known)
        if not value:
            continue
        if canonical in given:
            raise where.fault(f"{quoted(key)} is already given on {given[canonical]}. Keep one of the two.")
        given[canonical] = where
        text = f"{value}\n{texts[name]}" if known in _FIELD_OF else f"{texts[name]}\n{_labelled(key, value)}"
        try:
            texts[name] = _checked_value(name, text)
        except InputError as error:
            raise where.fault(str(error)) from None
    return Order(**texts)


def _normalised(text: str) -> str:
    """Normalise a key, and drop a unit in brackets, as in "Wind (m/s)"."""
    return normalise_name(re.sub(r"[(\[][^()\[\]]*[)\]]\W*$", "", text[:100]))


def _labelled(key: str, value: str) -> str:
    title = key.replace("_", " ").rstrip(": ")
    return f"{title[:1].upper()}{title[1:]}: {value}"
