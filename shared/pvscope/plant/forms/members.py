"""The members of one level of the YAML form: a count, a list, or a block of names."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pvscope.plant.forms.blocks import Block, Field, read_block
from pvscope.plant.forms.yaml_tree import Items, Node, Pairs, Text
from pvscope.plant.names import STRING
from pvscope.plant.values.fields import read_count
from pvscope.plant.values.keys import PHOTO_KEYS, PLACE_KEYS, TYPE_KEYS, Key, find_key
from pvscope.plant.where import Where, quoted

LEVEL_KEYS = ("zones", "inverters", "strings")
_TIMES = re.compile(r"(\d+) *(?:[xX×*]|(?:strings )?of) *(\d+)(?: modules)?")
_OF_ANY_LEVEL = ("name", "count", "type", *TYPE_KEYS, "modules_per_string", "modules", "serials", *PHOTO_KEYS)


class Member(NamedTuple):
    name: str
    """Empty where it is to be numbered."""
    block: Block
    where: Where


def members(field: Field, level: int, length_is_known: bool) -> Iterator[Member]:
    node = field.node
    if isinstance(node, Text):
        yield from _repeated(_counted(node, level), level, field.where)
    elif isinstance(node, Pairs) and not _has_key(node, level):
        for name, value in node.pairs:
            yield Member(name.text, _body(value, level), Where(name.line))
    else:
        items: list[Node] = node.items if isinstance(node, Items) else [node]
        if not items:
            raise field.where.fault(f"The list of {LEVEL_KEYS[level]} is empty. Fill it in, or remove it.")
        if level == STRING:
            _check_lengths(items, length_is_known, field.where)
        for item in items:
            yield from _of_item(item, level)


def _of_item(item: Node, level: int) -> Iterator[Member]:
    where = Where(item.line)
    if isinstance(item, Text) and level == STRING and _TIMES.fullmatch(item.text):
        yield from _repeated(_counted(item, level), level, where)
    elif isinstance(item, Text) and level == STRING and item.text.isdecimal():
        yield Member("", _body(item, level), where)
    elif isinstance(item, Text):
        yield Member(item.text, {}, where)
    elif isinstance(item, Pairs) and len(item.pairs) == 1 and not _has_key(item, level):
        name, value = item.pairs[0]
        yield Member(name.text, _body(value, level), where)
    else:
        yield from _repeated(read_block(item, _keys_of(level)), level, where)


def _keys_of(level: int) -> tuple[str, ...]:
    return (*_OF_ANY_LEVEL, *LEVEL_KEYS[level + 1 :], *PLACE_KEYS[: level + 1], "notes")


def _has_key(node: Pairs, level: int) -> bool:
    """Whether it is one member's block, and not members under their names."""
    return any(
        (key := find_key(name.text)) and key.name in (*_keys_of(level), "id") for name, _ in node.pairs
    )


def _holding(name: str, node: Node) -> Block:
    return {name: Field(Key(name), node, Where(node.line))}


def _counted(node: Text, level: int) -> Block:
    if level == STRING and (times := _TIMES.fullmatch(node.text)):
        return _holding("count", Text(times[1], node.line)) | _holding("modules", Text(times[2], node.line))
    return _holding("count", node)


def _body(node: Node, level: int) -> Block:
    """What follows a member's name: its keys, or else at once what it holds."""
    if isinstance(node, Text) and not node.text:
        return {}
    # S1 has a digit, and a misspelt key has none.
    if isinstance(node, Pairs) and (
        _has_key(node, level) or not all(re.search(r"\d", name.text) for name, _ in node.pairs)
    ):
        return _with_own_count(read_block(node, [key for key in _keys_of(level) if key != "name"]), level)
    return _holding("modules" if level == STRING else LEVEL_KEYS[level + 1], node)


def _with_own_count(block: Block, level: int) -> Block:
    """The count of a string that has a name is that of its modules."""
    if (count := block.pop("count", None)) and (level != STRING or "modules" in block):
        raise count.where.fault("What has a name cannot be repeated. Leave out the name or the count.")
    return block | {"modules": count} if count else block


def _repeated(block: Block, level: int, where: Where) -> Iterator[Member]:
    if name := block.get("name") or block.get(PLACE_KEYS[level]):
        yield Member(name.text(), _with_own_count(block, level), where)
        return
    count = block.get("count")
    for _ in range(read_count(count.text(), LEVEL_KEYS[level], count.where) if count else 1):
        yield Member("", block, where)


def _check_lengths(items: list[Node], length_is_known: bool, where: Where) -> None:
    numbers = [item.text for item in items if isinstance(item, Text) and item.text.isdecimal()]
    counts_up = [number.lstrip("0") for number in numbers] == [str(n + 1) for n in range(len(numbers))]
    if numbers and (length_is_known or counts_up):
        raise where.fault(
            f"{quoted(', '.join(numbers))} may be the strings' names or their lengths. "
            "Write names like S1, or lengths like S1: 12."
        )
