"""The zones, inverters and strings of the YAML form, down to their modules."""

from collections import Counter
from dataclasses import dataclass, replace

from pvscope.plant.draft import Draft, describe_place
from pvscope.plant.forms.blocks import Block, Field, as_row, entries_of, read_block
from pvscope.plant.forms.members import LEVEL_KEYS, members
from pvscope.plant.forms.module_rows import PER_STRING_OR_ALL, ROW_KEYS, ModuleRows
from pvscope.plant.forms.yaml_tree import Items, Node, Pairs, Text
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import INVERTER, STRING, ZONE, place_name
from pvscope.plant.photos.rows import PhotoRow
from pvscope.plant.values.catalogue import Catalogue
from pvscope.plant.values.fields import NO_VALUE, read_count
from pvscope.plant.values.keys import PHOTO_KEYS, PLACE_KEYS, TYPE_KEYS
from pvscope.plant.values.quantities import Unit
from pvscope.plant.where import Where

PLANT = -1
_PREFIXES = ("Z", "INV", "S")
_Row = tuple[dict[str, str], dict[str, Unit], Where]


@dataclass(frozen=True)
class Above:
    """What a level inherits."""

    place: tuple[str, ...] = ("", "", "")
    type: ModuleType | None = None
    per_string: int | None = None

    def place_texts(self) -> dict[str, str]:
        return {key: name for key, name in zip(PLACE_KEYS, self.place, strict=True) if name}


class Outline:
    def __init__(self, draft: Draft, catalogue: Catalogue, rows: ModuleRows, photos: list[PhotoRow]) -> None:
        self._draft, self._catalogue, self._rows, self._photos = draft, catalogue, rows, photos
        self._numbered: Counter[tuple[str, ...]] = Counter()

    def walk(self, block: Block, level: int, above: Above, where: Where) -> None:
        above = self._inherit(block, above, where)
        if photos := as_row({key: field for key, field in block.items() if key in PHOTO_KEYS})[0]:
            self._photos.append(PhotoRow(photos | above.place_texts(), where))
        below = _level_below(block)
        if below is None:
            self._modules(block, level, above, where)
            return
        for name, body, at in members(block[LEVEL_KEYS[below]], below, bool(above.per_string)):
            inherited = zip(PLACE_KEYS, above.place, strict=True)
            place = [body[key].text() if key in body else upper for key, upper in inherited]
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

    def _name(self, given: str, level: int, place: list[str]) -> str:
        """Strings are numbered within their inverter, and inverters through the plant."""
        within = (
            (place[INVERTER] and place[ZONE], place[INVERTER]) if level == STRING else (LEVEL_KEYS[level],)
        )
        number = place_name(given, level)
        if len(number) == 1 and number[0].isdecimal() and len(number[0]) < 10:
            self._numbered[within] = max(self._numbered[within], int(number[0]))
        else:
            self._numbered[within] += 1
        return given or f"{_PREFIXES[level]}{self._numbered[within]}"

    def _modules(self, block: Block, level: int, above: Above, where: Where) -> None:
        count, rows, stated = _contents(block, above.per_string if level == STRING else None, where)
        if not count and not rows:
            if level == PLANT and not above.per_string:
                return
            missing = "modules or modules_per_string" if level == STRING else "strings, or modules"
            raise where.fault(f"Nothing tells the modules of {describe_place(*above.place)}. Add {missing}.")
        unplaced = not any("position" in texts for texts, _, _ in rows)
        if unplaced and count and rows and len(rows) != count:
            raise stated.fault(
                f"There are {count} modules here, but {len(rows)} are listed. List each, with ~ for a "
                "serial that is not known, or set modules to their number."
            )
        in_order = unplaced and level == STRING
        if count or in_order:
            zone, inverter, string = above.place
            kind = above.type or self._catalogue.required_default(where)
            group = self._draft.new_group(zone, inverter, string, kind, where)
            self._draft.set_count(group, count or len(rows), stated)
        place = above.place_texts()
        for position, (texts, units, at) in enumerate(rows, 1):
            if clash := [key for key in place if texts.get(key, place[key]) != place[key]]:
                raise at.fault(f"This module is listed under another {clash[0]} than it names. Move it.")
            if in_order:
                texts["position"] = str(position)
            if texts:
                self._rows.add(place | texts, units, at, above.type)


def _level_below(block: Block) -> int | None:
    lower = [key for key in LEVEL_KEYS if key in block]
    if not lower:
        return None
    if clash := lower[1:] + [key for key in ("modules", "serials") if key in block]:
        if clash == ["modules"] and isinstance(block["modules"].node, Text):
            raise block["modules"].where.fault(PER_STRING_OR_ALL)
        raise block[clash[0]].where.fault(f"{clash[0]} stands beside {lower[0]}. Indent it within them.")
    return LEVEL_KEYS.index(lower[0])


def _contents(block: Block, count: int | None, where: Where) -> tuple[int | None, list[_Row], Where]:
    """The number of modules where it is stated, those that are listed, and the line that says so."""
    modules, serials = block.get("modules"), block.get("serials")
    if modules and isinstance(modules.node, Text):
        count, where, modules = read_count(modules.text(), "modules", modules.where), modules.where, None
    if modules and serials:
        raise serials.where.fault("Both modules and serials list the modules. Keep one of the two.")
    if listing := modules or serials:
        return count, [_row(item) for item in _items(listing)], listing.where
    return count, [], where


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


def _row(item: Node) -> _Row:
    if isinstance(item, Text):
        return {} if item.text in NO_VALUE else {"serial": item.text}, {}, Where(item.line)
    return *as_row(read_block(item, ROW_KEYS)), Where(item.line)
