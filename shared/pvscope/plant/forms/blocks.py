"""A YAML block as known keys with their values."""

from collections.abc import Collection
from typing import NamedTuple

from pvscope.plant.forms.yaml_tree import Items, Node, Pairs, Text
from pvscope.plant.model import DEFAULT_REPAIR
from pvscope.plant.values.fields import NO_VALUE
from pvscope.plant.values.keys import PLANT_KEYS, Entry, Key, find_key, nearest_key, repair_key, unknown_key
from pvscope.plant.values.money import REPAIR_LABELS
from pvscope.plant.values.quantities import Unit, unit_words
from pvscope.plant.where import Where, choose_from, quoted

_OTHER_WORDS_FOR_DEFAULT = (("module",), ("replacement",), ("module", "replacement"), ("all",), ("any",))


class Field(NamedTuple):
    key: Key
    node: Node
    where: Where

    def text(self) -> str:
        if not isinstance(self.node, Text):
            raise self.where.fault(
                f"{self.key.name} takes one value. Write it on the same line, after the colon."
            )
        return self.node.text

    def entry(self) -> Entry:
        return Entry(self.key, self.text(), self.where)


Block = dict[str, Field]
"""By the key's name. A repair cost for one label is under its name and that label."""


def read_block(node: Node, allowed: Collection[str], below_top: bool = True) -> Block:
    """A key without a value counts as not given."""
    if not isinstance(node, Pairs):
        found = quoted(node.text) if isinstance(node, Text) else "A list"
        raise Where(node.line).fault(
            f"{found} stands where keys with values should. Write key: value, with a space after the colon."
        )
    block: Block = {}
    for name, value in node.pairs:
        key, where = find_key(name.text), Where(name.line)
        if key and key.name == "id" and "id" not in allowed and "name" in allowed:
            key = Key("name")
        if key is None or key.name not in allowed:
            raise where.fault(_misplaced(name.text, key, allowed, below_top))
        if key.name != "notes" and not (isinstance(value, Text) and not value.text):
            add_field(block, Field(key, value, where))
    return block


def add_field(block: Block, field: Field) -> None:
    first = block.setdefault(field.key.name + field.key.label, field)
    if first is not field:
        raise field.where.fault(f"{field.key.name} is already given on {first.where}. Keep one of the two.")


def entries_of(block: Block, names: Collection[str]) -> list[Entry]:
    entries = []
    for field in block.values():
        if field.key.name in names:
            by_label = field.key.name == "repair_costs" and isinstance(field.node, Pairs)
            entries += _repair_costs(field) if by_label else [field.entry()]
    return entries


def as_row(block: Block) -> tuple[dict[str, str], dict[str, Unit]]:
    """Its texts and their units, as a table's row would have them."""
    texts = {
        name: _joined(field) if name in ("photos", "skip") else field.text() for name, field in block.items()
    }
    units = {name: field.key.unit for name, field in block.items() if field.key.unit}
    return {name: text for name, text in texts.items() if text not in NO_VALUE}, units


def _joined(field: Field) -> str:
    nodes = field.node.items if isinstance(field.node, Items) else [field.node]
    return ";".join(field._replace(node=node).text() for node in nodes)


def _repair_costs(field: Field) -> list[Entry]:
    entries = []
    for name, value in field.node.pairs if isinstance(field.node, Pairs) else ():
        words, where = unit_words(name.text), Where(name.line)
        key = Key("repair_costs") if words in _OTHER_WORDS_FOR_DEFAULT else words and repair_key(words)
        if not key:
            if (known := find_key(name.text)) and known.name in PLANT_KEYS:
                raise where.fault(f"{quoted(name.text)} is no finding. Do not indent it under repair_costs.")
            raise where.fault(
                f"{quoted(name.text)} is no finding. {choose_from('_'.join(words), REPAIR_LABELS)}"
            )
        cost = Field(Key(key.name, key.unit or field.key.unit, key.label or DEFAULT_REPAIR), value, where)
        entries += [cost.entry()] if cost.text() else []
    return entries


def _misplaced(text: str, key: Key | None, allowed: Collection[str], below_top: bool) -> str:
    if key and below_top and key.name in PLANT_KEYS and key.name != "name":
        return (
            f"{quoted(text)} holds for the whole plant. Move it to the top of the file, without indentation."
        )
    if key and not nearest_key(text, allowed):
        return f"{quoted(text)} does not belong here. Indent it otherwise, or use: {', '.join(allowed)}."
    if text.isdecimal():
        return (
            f"{quoted(text)} stands where a key should. Within brackets, put a number with a comma in quotes."
        )
    return unknown_key(text, allowed)
