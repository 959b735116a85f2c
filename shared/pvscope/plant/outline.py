"""The zones, inverters and strings of the YAML form, each level a count, a list or a block of names."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pvscope.module_types import ModuleType
from pvscope.plant.blocks import Block, Field, as_row, entries_of, read_block
from pvscope.plant.catalogue import Catalogue
from pvscope.plant.draft import Draft, describe_place
from pvscope.plant.fields import NO_VALUE, read_count
from pvscope.plant.keys import PHOTO_KEYS, PLACE_KEYS, TYPE_KEYS, Key, find_key
from pvscope.plant.module_rows import PER_STRING_OR_ALL, ROW_KEYS, ModuleRows
from pvscope.plant.names import INVERTER, STRING, ZONE, place_name
from pvscope.plant.photo_rows import PhotoRow
from pvscope.plant.where import Where, quoted
from pvscope.plant.yaml_tree import Items, Node, Pairs, Text

LEVEL_KEYS = ("zones", "inverters", "strings")
PLANT = -1
_PREFIXES = ("Z", "INV", "S")
_TIMES = re.compile(r"(\d+) *(?:[xX×*]|(?:strings )?of) *(\d+)(?: modules)?")
_OF_ANY_LEVEL = ("name", "count", "type", *TYPE_KEYS, "modules_per_string", "modules", "serials", *PHOTO_KEYS)


@dataclass(frozen=True)
class Above:
    """What a level inherits."""

    place: tuple[str, ...] = ("", "", "")
    type: ModuleType | None = None
    per_string: int | None = None


class Outline:
    def __init__(self, draft: Draft, catalogue: Catalogue, rows: ModuleRows, photos: list[PhotoRow]) -> None:
        self._draft, self._catalogue, self._rows, self._photos = draft, catalogue, rows, photos
        self._numbered: Counter[tuple[str, ...]] = Counter()

    def walk(self, block: Block, level: int, above: Above, where: Where) -> None:
        above = self._inherit(block, above, where)
        lower = [key for key in LEVEL_KEYS if key in block]
        if lower and (clash := lower[1:] + [key for key in ("modules", "serials") if key in block]):
            if clash == ["modules"] and isinstance(block["modules"].node, Text):
                raise block["modules"].where.fault(PER_STRING_OR_ALL)
            raise block[clash[0]].where.fault(f"{clash[0]} stands beside {lower[0]}. Indent it within them.")
        photos, _ = as_row({key: field for key, field in block.items() if key in PHOTO_KEYS})
        if photos:
            self._photos.append(PhotoRow(photos | _place_texts(above), where))
        if not lower:
            self._modules(block, level, above, where)
            return
        below = LEVEL_KEYS.index(lower[0])
        # Beside the modules that it counts, a count of strings or inverters.
        for name, body, at in self._members(block[lower[0]], below, above):
            place = list(above.place)
            for upper in range(below):
                place[upper] = body[PLACE_KEYS[upper]].text() if PLACE_KEYS[upper] in body else place[upper]
            place[below] = self._name(name, below, place)
            self.walk(body, below, replace(above, place=tuple(place)), at)

    def _inherit(self, block: Block, above: Above, where: Where) -> Above:
        if field := block.get("modules_per_string"):
            above = replace(above, per_string=read_count(field.text(), "modules", field.where))
        if field := block.get("type"):
            above = replace(above, type=self._catalogue.named(field.text(), field.where))
        if figures := entries_of(block, TYPE_KEYS):
            base = above.type or self._catalogue.default() or ModuleType()
            above = replace(above, type=self._catalogue.varied(base, figures, where))
        return above

    def _members(self, field: Field, level: int, above: Above) -> Iterator[tuple[str, Block, Where]]:
        """Each with its name, or none where it is to be numbered."""
        allowed = (*_OF_ANY_LEVEL, *LEVEL_KEYS[level + 1 :], *PLACE_KEYS[: level + 1], "notes")
        node = field.node
        if isinstance(node, Text):
            yield from _repeated(_counted(node, level), level, field.where)
        elif isinstance(node, Pairs) and not _has_key(node, allowed):
            for name, value in node.pairs:
                yield name.text, _body(value, level, allowed), Where(name.line)
        else:
            items = node.items if isinstance(node, Items) else [node]
            _check_numbers(items, level, above, field.where)
            for item in items:
                where = Where(item.line)
                if isinstance(item, Text):
                    is_length = level == STRING and (item.text.isdecimal() or _TIMES.fullmatch(item.text))
                    if is_length and not item.text.isdecimal():
                        yield from _repeated(_counted(item, level), level, where)
                    else:
                        yield (
                            ("", _body(item, level, allowed), where) if is_length else (item.text, {}, where)
                        )
                elif isinstance(item, Pairs) and len(item.pairs) == 1 and not _has_key(item, allowed):
                    yield item.pairs[0][0].text, _body(item.pairs[0][1], level, allowed), where
                else:
                    yield from _repeated(read_block(item, allowed), level, where)

    def _name(self, given: str, level: int, place: list[str]) -> str:
        """Strings are numbered within their inverter, and inverters through the plant."""
        within = (place[INVERTER] and place[ZONE], place[INVERTER], "") if level == STRING else (str(level),)
        number = place_name(given, level)
        if given and len(number) == 1 and number[0].isdecimal() and len(number[0]) < 10:
            self._numbered[within] = max(self._numbered[within], int(number[0]))
        else:
            self._numbered[within] += 1
        return given or f"{_PREFIXES[level]}{self._numbered[within]}"

    def _modules(self, block: Block, level: int, above: Above, where: Where) -> None:
        modules, serials = block.get("modules"), block.get("serials")
        count = above.per_string if level == STRING else None
        if counted := modules and isinstance(modules.node, Text):
            assert modules
            count = read_count(modules.text(), "modules", modules.where)
        elif modules and serials:
            raise serials.where.fault("Both modules and serials list the modules. Keep one of the two.")
        listing = serials or (None if counted else modules)
        items = _items(listing) if listing else []
        if not count and not items:
            if level == PLANT and not above.per_string:
                return
            missing = "modules or modules_per_string" if level == STRING else "strings, or modules"
            raise where.fault(f"Nothing tells the modules of {describe_place(*above.place)}. Add {missing}.")
        rows = [(*_row(item), Where(item.line)) for item in items]
        in_order = level == STRING and not any("position" in texts for texts, _, _ in rows)
        if in_order and count and rows and len(rows) != count:
            raise (listing.where if listing else where).fault(
                f"The string has {count} modules, but {len(rows)} are listed. List each, with ~ for a serial that "
                "is not known, or set modules to their number."
            )
        if count or level == STRING:
            kind = above.type or self._catalogue.required_default(where)
            group = self._draft.new_group(
                above.place[ZONE], above.place[INVERTER], above.place[STRING], kind, where
            )
            if size := count or (len(rows) if in_order else None):
                self._draft.set_count(group, size, modules.where if modules else where)
        place = _place_texts(above)
        for position, (texts, units, at) in enumerate(rows, 1):
            if clash := [key for key in place if texts.get(key, place[key]) != place[key]]:
                raise at.fault(
                    f"This module is listed under another {clash[0]} than it names. Move it there."
                )
            if in_order:
                texts["position"] = str(position)
            if texts:
                self._rows.add(place | texts, units, at, above.type)


def _place_texts(above: Above) -> dict[str, str]:
    return {key: name for key, name in zip(PLACE_KEYS, above.place, strict=True) if name}


def _has_key(node: Pairs, allowed: tuple[str, ...]) -> bool:
    """Whether it is one member's block, and not members under their names."""
    return any((key := find_key(name.text)) and key.name in (*allowed, "id") for name, _ in node.pairs)


def _field(name: str, text: str, line: int) -> Block:
    return {name: Field(Key(name), Text(text, line), Where(line))}


def _counted(node: Text, level: int) -> Block:
    if level == STRING and (times := _TIMES.fullmatch(node.text)):
        return _field("count", times[1], node.line) | _field("modules", times[2], node.line)
    return _field("count", node.text, node.line)


def _body(node: Node, level: int, allowed: tuple[str, ...]) -> Block:
    """What follows a member's name. A number or a list is what the member holds."""
    if isinstance(node, Pairs):
        if (
            level < STRING
            and not _has_key(node, allowed)
            and all(_is_named(name.text) for name, _ in node.pairs)
        ):
            return {LEVEL_KEYS[level + 1]: Field(Key(LEVEL_KEYS[level + 1]), node, Where(node.line))}
        block = read_block(node, [key for key in allowed if key != "name"])
        return _with_own_count(block, level)
    held = "modules" if level == STRING else LEVEL_KEYS[level + 1]
    return (
        {} if isinstance(node, Text) and not node.text else {held: Field(Key(held), node, Where(node.line))}
    )


def _is_named(text: str) -> bool:
    """As S1 is, and a misspelt key is not."""
    return any(character.isdigit() for character in text)


def _with_own_count(block: Block, level: int) -> Block:
    """The count of a string that has a name is that of its modules."""
    if (count := block.pop("count", None)) and (level != STRING or "modules" in block):
        raise count.where.fault("What has a name cannot be repeated. Leave out the name or the count.")
    return block | {"modules": count} if count else block


def _repeated(block: Block, level: int, where: Where) -> Iterator[tuple[str, Block, Where]]:
    if name := block.get("name") or block.get(PLACE_KEYS[level]):
        yield name.text(), _with_own_count(block, level), where
        return
    count = block.get("count")
    for _ in range(read_count(count.text(), LEVEL_KEYS[level], count.where) if count else 1):
        yield "", block, where


def _check_numbers(items: list[Node], level: int, above: Above, where: Where) -> None:
    numbers = [item.text for item in items if isinstance(item, Text) and item.text.isdecimal()]
    counts_up = [number.lstrip("0") for number in numbers] == [str(n + 1) for n in range(len(numbers))]
    if level == STRING and numbers and (above.per_string or counts_up):
        raise where.fault(
            f"{quoted(', '.join(numbers))} may be the strings' names or their lengths. Write names like S1, "
            "or lengths like S1: 12."
        )
    if not items:
        raise where.fault(f"The list of {LEVEL_KEYS[level]} is empty. Fill it in, or remove it.")


def _items(field: Field) -> list[Node]:
    node = field.node
    if isinstance(node, Items):
        return node.items
    if isinstance(node, Pairs):
        return [_at_position(name, value) for name, value in node.pairs]
    if " " in node.text and "," not in node.text:
        raise field.where.fault("The serials are not parted by commas. Write them like [A101, A102].")
    return [Text(serial.strip(), node.line) for serial in node.text.split(",")]


def _at_position(position: Text, value: Node) -> Pairs:
    pairs = value.pairs if isinstance(value, Pairs) else [(Text("serial", value.line), value)]
    return Pairs(position.line, [(Text("position", position.line), position), *pairs])


def _row(item: Node) -> tuple[dict[str, str], dict[str, tuple[str, ...]]]:
    if isinstance(item, Text):
        return {} if item.text in NO_VALUE else {"serial": item.text}, {}
    return as_row(read_block(item, ROW_KEYS))
