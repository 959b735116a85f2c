"""Reads the YAML form: its blocks of keys, and its hierarchy of zones, inverters, strings and modules.

The *members* of a level, such as an inverter's strings, are given as a count, a list or a block of names.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pvscope.plant.model import DEFAULT_REPAIR
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import ID_PREFIXES, PLACE_KEYS, STRING, describe_place, normalise_name
from pvscope.plant.photos.table import PHOTO_KEYS, PhotoRow
from pvscope.plant.quantities import REPAIR_LABELS, unit_words
from pvscope.plant.readers import keys
from pvscope.plant.readers.keys import NO_VALUE, PLANT_KEYS, TYPE_KEYS, Entry, Key, find_key
from pvscope.plant.readers.module_rows import AMBIGUOUS_COUNT, ROW_KEYS, Row, RowReader, parse_count
from pvscope.plant.readers.yaml_tree import Items, Node, Pairs, Text
from pvscope.plant.where import Where, choose_from, quoted

_PLANT = -1  # The level above the zones.
_LEVEL_KEYS = ("zones", "inverters", "strings")
_CONTENT_KEYS = ("modules_per_string", "modules", "serials")
HIERARCHY_KEYS = (*_LEVEL_KEYS, *_CONTENT_KEYS)
_MEMBER_KEYS = ("name", "count", "type", *TYPE_KEYS, *_CONTENT_KEYS, *PHOTO_KEYS)
_STRINGS_TIMES_MODULES = re.compile(r"(\d+) *(?:[xX×*]|(?:strings )?of) *(\d+)(?: modules)?")
_DEFAULT_REPAIR_SYNONYMS = (("module",), ("replacement",), ("module", "replacement"), ("all",), ("any",))


class Field(NamedTuple):
    """A recognised key with its value."""

    key: Key
    node: Node
    where: Where

    def text(self) -> str:
        if isinstance(self.node, Text):
            return self.node.text
        raise self.where.fault(
            f"{self.key.name} takes one value. Write it on the same line, after the colon."
        )

    def number_of(self, what: str) -> int:
        return parse_count(self.text(), what, self.where)


class Block(dict[str, Field]):
    """The fields of a YAML mapping, by the name of their key. A repair cost has its label appended."""

    def add(self, field: Field) -> None:
        key, _, where = field
        if (first := self.setdefault(key.name + key.label, field)) is not field:
            raise where.fault(f"{key.name} is already given on {first.where}. Keep one of the two.")

    def only(self, names: Collection[str]) -> "Block":
        return Block({name: field for name, field in self.items() if name in names})

    def entries(self, names: Collection[str]) -> list[Entry]:
        """Return the values of these keys. A mapping of repair costs gives one entry for each label."""
        entries: list[Entry] = []
        for field in self.values():
            if field.key.name not in names:
                continue
            if field.key.name == "repair_costs" and isinstance(field.node, Pairs):
                entries += _repair_costs(field.key, field.node)
            else:
                entries.append(Entry(field.key, field.text(), field.where))
        return entries

    def as_row(self, where: Where) -> Row:
        """Return the block as a table row would have it, with a list of photos joined into one text."""
        texts = {}
        for name, field in self.items():
            node = field.node
            nodes = node.items if name in ("photos", "skip") and isinstance(node, Items) else [node]
            text = ";".join(Field(field.key, each, field.where).text() for each in nodes)
            if text not in NO_VALUE:
                texts[name] = text
        return Row(texts, {name: field.key.unit for name, field in self.items() if field.key.unit}, where)


class _Inherited(NamedTuple):
    """What a zone, inverter or string passes on to everything within it."""

    place: tuple[str, ...] = ("", "", "")
    type: ModuleType | None = None
    per_string: int | None = None

    def place_texts(self) -> dict[str, str]:
        return {key: name for key, name in zip(PLACE_KEYS, self.place, strict=True) if name}


_Member = tuple[str, Block, Where]  # The name is empty for a member that is to be numbered.


class HierarchyReader:
    """Walks down the zones, inverters and strings, and hands their modules and photos to a `RowReader`."""

    def __init__(self, rows: RowReader) -> None:
        self._rows, self._catalogue = rows, rows.catalogue
        self._last_number: Counter[tuple[str, ...]] = Counter()

    def read(self, block: Block, where: Where, level: int = _PLANT, above: _Inherited | None = None) -> None:
        """Read a block and everything within it. The caller passes the top of the file, with no `level`."""
        above = self._inherit(block, above or _Inherited(), where)
        if photos := block.only(PHOTO_KEYS).as_row(where).texts:
            self._rows.photos.append(PhotoRow(photos | above.place_texts(), where))
        below = _level_below(block)
        if below is None:
            self._read_modules(block, level, above, where)
            return
        for name, body, at in _members(block[_LEVEL_KEYS[below]], below, bool(above.per_string)):
            inherited = zip(PLACE_KEYS, above.place, strict=True)
            place = [body[key].text() if key in body else upper for key, upper in inherited]
            place[below] = self._name_or_number(name, below, place)
            self.read(body, at, below, above._replace(place=tuple(place)))

    def _inherit(self, block: Block, above: _Inherited, where: Where) -> _Inherited:
        if field := block.get("modules_per_string"):
            above = above._replace(per_string=field.number_of("modules"))
        if field := block.get("type"):
            above = above._replace(type=self._catalogue.named(field.text(), field.where))
        if figures := block.entries(TYPE_KEYS):
            base = above.type or self._catalogue.default() or ModuleType()
            above = above._replace(type=self._catalogue.with_figures(base, figures, where))
        return above

    def _name_or_number(self, given: str, level: int, place: list[str]) -> str:
        """Number a member that has no name: a string within its inverter, the others across the plant."""
        zone, inverter, _ = place
        scope = (inverter and zone, inverter) if level == STRING else (_LEVEL_KEYS[level],)
        name = normalise_name(given, level)
        if len(name) == 1 and name[0].isdecimal() and len(name[0]) < 10:
            self._last_number[scope] = max(self._last_number[scope], int(name[0]))
        else:
            self._last_number[scope] += 1
        return given or f"{ID_PREFIXES[level]}{self._last_number[scope]}"

    def _read_modules(self, block: Block, level: int, above: _Inherited, where: Where) -> None:
        count, rows, stated_at = _contents(block, above.per_string if level == STRING else None, where)
        if not count and not rows:
            if level == _PLANT and not above.per_string:
                return
            missing = "modules or modules_per_string" if level == STRING else "strings, or modules"
            raise where.fault(f"Nothing tells the modules of {describe_place(*above.place)}. Add {missing}.")
        unplaced = not any("position" in row.texts for row in rows)
        if unplaced and count and rows and len(rows) != count:
            raise stated_at.fault(
                f"There are {count} modules here, but {len(rows)} are listed. List each, with ~ for a "
                "serial that is not known, or set modules to their number."
            )
        in_order = unplaced and level == STRING  # The order of the list then gives the positions.
        if count or in_order:
            zone, inverter, string = above.place
            kind = above.type or self._catalogue.required_default(where)
            group = self._rows.builder.new_group(zone, inverter, string, kind, where)
            self._rows.builder.set_count(group, count or len(rows), stated_at)
        place = above.place_texts()
        for position, (texts, units, at) in enumerate(rows, 1):
            if clash := [key for key in place if texts.get(key, place[key]) != place[key]]:
                raise at.fault(f"This module is listed under another {clash[0]} than it names. Move it.")
            if in_order:
                texts["position"] = str(position)
            if texts:
                self._rows.add(Row(place | texts, units, at), above.type)


def read_block(node: Node, allowed: Collection[str], below_top: bool = True) -> Block:
    """Read a YAML mapping that may have only the `allowed` keys. Notes and empty values are left out."""
    if not isinstance(node, Pairs):
        found = quoted(node.text) if isinstance(node, Text) else "A list"
        raise Where(node.line).fault(
            f"{found} stands where keys with values should. Write key: value, with a space after the colon."
        )
    block = Block()
    for name, value in node.pairs:
        key, where = find_key(name.text), Where(name.line)
        if key and key.name == "id" and "id" not in allowed and "name" in allowed:
            key = Key("name")
        if key is None or key.name not in allowed:
            raise where.fault(_explain_bad_key(name.text, key, allowed, below_top))
        if key.name != "notes" and not (isinstance(value, Text) and not value.text):
            block.add(Field(key, value, where))
    return block


def _explain_bad_key(text: str, key: Key | None, allowed: Collection[str], below_top: bool) -> str:
    shown, near = quoted(text), keys.nearest_key(text, allowed)
    if key and below_top and key.name in PLANT_KEYS and key.name != "name":
        return f"{shown} holds for the whole plant. Move it to the top of the file, without indentation."
    if key and not near:
        return f"{shown} does not belong here. Indent it otherwise, or use: {', '.join(allowed)}."
    if text.isdecimal():  # YAML reads {tariff: 0,20} as two keys, of which the second is 20.
        return f"{shown} stands where a key should. Within brackets, put a number with a comma in quotes."
    if near:
        return f"pvscope does not know {shown}. Did you mean {near!r}?"
    return f"pvscope does not know {shown} here. Use one of: {', '.join(allowed)}."


def _repair_costs(parent: Key, by_label: Pairs) -> Iterator[Entry]:
    for name, value in by_label.pairs:
        words, where = unit_words(name.text), Where(name.line)
        key = Key("repair_costs") if words in _DEFAULT_REPAIR_SYNONYMS else words and keys.repair_key(words)
        if not key:
            if (known := find_key(name.text)) and known.name in PLANT_KEYS:
                raise where.fault(f"{quoted(name.text)} is no finding. Do not indent it under repair_costs.")
            remedy = choose_from("_".join(words), REPAIR_LABELS)
            raise where.fault(f"{quoted(name.text)} is no finding. {remedy}")
        if text := Field(key, value, where).text():
            yield Entry(Key(key.name, key.unit or parent.unit, key.label or DEFAULT_REPAIR), text, where)


def _level_below(block: Block) -> int | None:
    """Return the level whose members a block holds, or None if it holds modules directly."""
    lower = [key for key in _LEVEL_KEYS if key in block]
    if not lower:
        return None
    if clash := lower[1:] + [key for key in ("modules", "serials") if key in block]:
        if clash == ["modules"] and isinstance(block["modules"].node, Text):
            raise block["modules"].where.fault(AMBIGUOUS_COUNT)
        raise block[clash[0]].where.fault(f"{clash[0]} stands beside {lower[0]}. Indent it within them.")
    return _LEVEL_KEYS.index(lower[0])


def _members(field: Field, level: int, length_is_known: bool) -> Iterator[_Member]:
    """Yield the name, block and line of each member of a level, however they are written."""
    node = field.node
    if isinstance(node, Text):
        yield from _repeat(_count_block(node, level), level, field.where)
    elif isinstance(node, Pairs) and not _has_member_key(node, level):
        for name, value in node.pairs:
            yield name.text, _body(value, level), Where(name.line)
    else:
        items: list[Node] = node.items if isinstance(node, Items) else [node]
        if not items:
            raise field.where.fault(f"The list of {_LEVEL_KEYS[level]} is empty. Fill it in, or remove it.")
        if level == STRING:
            _check_lengths(items, length_is_known, field.where)
        for item in items:
            yield from _members_of_item(item, level)


def _members_of_item(item: Node, level: int) -> Iterator[_Member]:
    """Read one item of a list: "4 x 12", a string's length, a name, a name with its body, or a block."""
    where = Where(item.line)
    if isinstance(item, Text) and level == STRING and _STRINGS_TIMES_MODULES.fullmatch(item.text):
        yield from _repeat(_count_block(item, level), level, where)
    elif isinstance(item, Text) and level == STRING and item.text.isdecimal():
        yield "", _body(item, level), where
    elif isinstance(item, Text):
        yield item.text, Block(), where
    elif isinstance(item, Pairs) and len(item.pairs) == 1 and not _has_member_key(item, level):
        name, value = item.pairs[0]
        yield name.text, _body(value, level), where
    else:
        yield from _repeat(read_block(item, _member_keys(level)), level, where)


def _member_keys(level: int) -> tuple[str, ...]:
    return (*_MEMBER_KEYS, *_LEVEL_KEYS[level + 1 :], *PLACE_KEYS[: level + 1], "notes")


def _has_member_key(node: Pairs, level: int) -> bool:
    """Return whether a mapping describes one member, as opposed to listing members by name."""
    allowed = (*_member_keys(level), "id")
    return any((key := find_key(name.text)) and key.name in allowed for name, _ in node.pairs)


def _block_of(**nodes: Node) -> Block:
    return Block({name: Field(Key(name), node, Where(node.line)) for name, node in nodes.items()})


def _count_block(node: Text, level: int) -> Block:
    if level == STRING and (times := _STRINGS_TIMES_MODULES.fullmatch(node.text)):
        return _block_of(count=Text(times[1], node.line), modules=Text(times[2], node.line))
    return _block_of(count=node)


def _body(node: Node, level: int) -> Block:
    """Read what follows a member's name: either its keys, or directly its contents, as in "S1: 12"."""
    if isinstance(node, Text) and not node.text:
        return Block()
    # A name such as S1 has a digit. A word without one is taken for a key, so that a typo is reported.
    if isinstance(node, Pairs) and (
        _has_member_key(node, level) or not all(re.search(r"\d", name.text) for name, _ in node.pairs)
    ):
        return _named_member(read_block(node, [key for key in _member_keys(level) if key != "name"]), level)
    return _block_of(**{"modules" if level == STRING else _LEVEL_KEYS[level + 1]: node})


def _named_member(block: Block, level: int) -> Block:
    """Treat `count` in a named string as its number of modules, since a name cannot be repeated."""
    if (count := block.pop("count", None)) and (level != STRING or "modules" in block):
        raise count.where.fault("What has a name cannot be repeated. Leave out the name or the count.")
    return Block(block, modules=count) if count else block


def _repeat(block: Block, level: int, where: Where) -> Iterator[_Member]:
    """Yield a block once if it has a name, and otherwise `count` times."""
    if name := block.get("name") or block.get(PLACE_KEYS[level]):
        yield name.text(), _named_member(block, level), where
    else:
        for _ in range(block["count"].number_of(_LEVEL_KEYS[level]) if "count" in block else 1):
            yield "", block, where


def _check_lengths(items: list[Node], length_is_known: bool, where: Where) -> None:
    """Refuse a list of strings such as [1, 2, 3], whose numbers could be names or lengths."""
    numbers = [item.text for item in items if isinstance(item, Text) and item.text.isdecimal()]
    counts_up = [number.lstrip("0") for number in numbers] == [str(n + 1) for n in range(len(numbers))]
    if numbers and (length_is_known or counts_up):
        raise where.fault(
            f"{quoted(', '.join(numbers))} may be the strings' names or their lengths. "
            "Write names like S1, or lengths like S1: 12."
        )


def _contents(block: Block, count: int | None, where: Where) -> tuple[int | None, list[Row], Where]:
    """Return a block's stated number of modules (else `count`), its listed modules, and their line."""
    modules, serials = block.get("modules"), block.get("serials")
    if modules and isinstance(modules.node, Text):
        count, where, modules = modules.number_of("modules"), modules.where, None
    if modules and serials:
        raise serials.where.fault("Both modules and serials list the modules. Keep one of the two.")
    if listing := modules or serials:
        return count, [_module_row(item) for item in _module_items(listing)], listing.where
    return count, [], where


def _module_items(field: Field) -> list[Node]:
    """Split modules that are given as a list, as a mapping by position, or as serials between commas."""
    node = field.node
    if isinstance(node, Items):
        return node.items
    if isinstance(node, Pairs):
        return [_with_position(name, value) for name, value in node.pairs]
    if " " in node.text and "," not in node.text:
        raise field.where.fault("The serials are not parted by commas. Write them like [A101, A102].")
    return [Text(serial.strip(), node.line) for serial in node.text.split(",")]


def _with_position(position: Text, value: Node) -> Pairs:
    pairs = value.pairs if isinstance(value, Pairs) else [(Text("serial", value.line), value)]
    return Pairs(position.line, [(Text("position", position.line), position), *pairs])


def _module_row(item: Node) -> Row:
    if isinstance(item, Text):
        return Row({} if item.text in NO_VALUE else {"serial": item.text}, {}, Where(item.line))
    return read_block(item, ROW_KEYS).as_row(Where(item.line))
