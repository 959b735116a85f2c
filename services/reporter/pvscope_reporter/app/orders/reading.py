"""Order data from a file, whose form is told from its content."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from pvscope.errors import InputError, LimitError
from pvscope.plant.readers.yaml_tree import Items, Node, Pairs, Text, parse_yaml
from pvscope.plant.where import Where, choose_from, quoted
from pvscope.tables.lines import Line, normalise_name
from pvscope.tables.small import read_small_table
from pvscope.tables.text import decode_text
from pvscope.tables.unpacking import unpack
from pvscope.v1.exports_pb2 import Order
from pvscope_reporter.app.orders.fields import FIELDS, checked_value

MAX_FILE_BYTES = 1_000_000
_MAX_UNPACKED_MB = 10
_FIELD_OF = {key: name for name, each in FIELDS.items() for key in (name, each.title.lower(), *each.also)}
_PART_OF = {key: name for name, each in FIELDS.items() for key in each.parts}
_KEYS = _FIELD_OF | _PART_OF
_HEADERS = ("key", "field", "name", "item", "property", "parameter")
_REMEDY = "Write a key and its value in each line, such as client: Example Solar Ltd."


class _Pair(NamedTuple):
    key: str
    value: str
    where: Where


def parse_order(content: bytes) -> Order:
    if len(content) > MAX_FILE_BYTES:
        raise _too_large()
    try:
        pairs = list(_pairs_in(content))
    except LimitError as fault:
        # The tables' own setting has no say here.
        raise _too_large() if "PVSCOPE_" in str(fault) else fault from None
    order = _order_of(pairs)
    if not order.ListFields():
        raise InputError(f"The file has no order data; of a workbook, the first sheet is read. {_REMEDY}")
    return order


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
    """In YAML and JSON, a colon and a space follow a key. In a table, a separator does."""
    if text.lstrip().startswith(("{", "[")):
        return False
    first_cells = re.findall(r"(?m)^[,;\t|]*([^,;\t|\r\n#]+)[,;\t|]", text.replace("\r", "\n"))
    return ":" not in text or any(_key(cell) in _KEYS and ": " not in cell.strip() for cell in first_cells)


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
        if _key(key.text) == "order" and isinstance(value, Pairs):
            yield from _from_yaml(value)
        else:
            yield _Pair(key.text, _flat(value, "\n"), Where(key.line))


def _flat(node: Node, between: str) -> str:
    if isinstance(node, Text):
        return node.text
    if isinstance(node, Items):
        return between.join(filter(None, (_flat(each, ", ") for each in node.items)))
    texts = ((key.text, _flat(value, ", ")) for key, value in node.pairs)
    return between.join(_labelled(key, text) for key, text in texts if text)


def _from_table(lines: list[Line]) -> Iterator[_Pair]:
    lines = [line for line in lines if not line.cells[0].startswith("#")]
    has_begun = False
    for at, line in enumerate(lines):
        where, (key, *values) = Where(line.number), filter(None, line.cells)
        if not has_begun and len(values) > 1 and all(_key(each) in _KEYS for each in (key, *values)):
            yield from _from_columns(line, lines[at + 1 :])
            return
        names = list(map(_key, line.cells))
        if not has_begun and "value" in names and set(names) & set(_HEADERS):
            yield from _under_header(names, lines[at + 1 :])
            return
        is_title_or_header = _key(key) not in _KEYS and (not values or _key(key) in _HEADERS)
        if is_title_or_header and not has_begun:
            continue
        has_begun = True
        if len(values) > 1:
            raise _several_values(key, where)
        yield _Pair(key, "".join(values), where)


def _under_header(names: list[str], rows: list[Line]) -> Iterator[_Pair]:
    """Columns in any order. Of further ones that have a name, only a unit is taken."""
    key_column = next(name for name in _HEADERS if name in names)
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
    """The keys side by side, and their values in the row below."""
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
    texts: dict[str, str] = defaultdict(str)
    given: dict[str, Where] = {}
    for key, value, where in pairs:
        known = _key(key)
        if known not in _KEYS:
            raise where.fault(f"{quoted(key)} is no key of order data. {choose_from(known, _choices(known))}")
        name, single = _KEYS[known], _FIELD_OF.get(known, known)
        if not value:
            continue
        if single in given:
            raise where.fault(f"{quoted(key)} is already given on {given[single]}. Keep one of the two.")
        given[single] = where
        text = f"{value}\n{texts[name]}" if known in _FIELD_OF else f"{texts[name]}\n{_labelled(key, value)}"
        try:
            texts[name] = checked_value(name, text)
        except InputError as fault:
            raise where.fault(str(fault)) from None
    return Order(**texts)


def _choices(key: str) -> list[str]:
    return [*FIELDS, *(each for each in _KEYS if each not in FIELDS and each[:2] == key[:2])]


def _key(text: str) -> str:
    """Without a unit in brackets, as in "Wind (m/s)"."""
    return normalise_name(re.sub(r"[(\[][^()\[\]]*[)\]]\W*$", "", text[:100]))


def _labelled(key: str, value: str) -> str:
    title = key.replace("_", " ").rstrip(": ")
    return f"{title[:1].upper()}{title[1:]}: {value}"
