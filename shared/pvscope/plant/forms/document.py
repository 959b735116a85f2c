"""Puts a plant together from the top of a YAML file, or from a table, and the files that they name."""

import re
from collections.abc import Callable

from pvscope.errors import InputError
from pvscope.plant.draft import Draft
from pvscope.plant.forms.blocks import Block, Field, add_field, as_row, entries_of, read_block
from pvscope.plant.forms.members import LEVEL_KEYS
from pvscope.plant.forms.module_rows import ModuleRows
from pvscope.plant.forms.modules_table import TABLE_KEYS, define_types, take_plant_columns
from pvscope.plant.forms.outline import PLANT, Above, Outline
from pvscope.plant.forms.table import Table
from pvscope.plant.forms.yaml_tree import Items, Node, Pairs, Text
from pvscope.plant.module_types import ModuleType
from pvscope.plant.photos.rows import PhotoRow
from pvscope.plant.plant import Plant
from pvscope.plant.values.catalogue import Catalogue, CompleteType
from pvscope.plant.values.facts import is_plant_power, read_facts
from pvscope.plant.values.fields import read_count
from pvscope.plant.values.keys import PHOTO_KEYS, PLACE_KEYS, PLANT_KEYS, TYPE_KEYS, Entry, Key, find_key
from pvscope.plant.where import Where

OpenTable = Callable[[str, tuple[str, ...], Where], Table]

_OF_OUTLINE = (*LEVEL_KEYS, "modules_per_string", "modules", "serials")
_TOP_KEYS = (*PLANT_KEYS, *TYPE_KEYS, "module", "type", "module_types", *_OF_OUTLINE, "photos")
_TOP_KEYS += ("economics", "notes")
_TYPE_BLOCK_KEYS = ("name", "type", *TYPE_KEYS, "notes")
_PHOTO_ROW_KEYS = (*PHOTO_KEYS, *PLACE_KEYS, "position", "serial", "id", "module", "notes")


def from_yaml(root: Node, open_table: OpenTable, complete: CompleteType | None) -> Plant:
    top = read_block(root, _TOP_KEYS, below_top=False)
    for wrapper in ("name", "economics"):  # plant: and economics: may hold a block of the same keys.
        if wrapper in top and (wrapper == "economics" or isinstance(top[wrapper].node, Pairs)):
            for field in read_block(top.pop(wrapper).node, _TOP_KEYS, below_top=False).values():
                add_field(top, field)
    if "modules" in top and "module" not in top and _is_type_block(top["modules"].node):
        top["module"] = top.pop("modules")
    table = None
    if (modules := top.get("modules")) and _is_file_name(modules.node):
        table = open_table(top.pop("modules").text(), TABLE_KEYS, modules.where)
        if not table.lines:
            raise modules.where.fault(f"{table.file} has no rows of modules. Give it a header and rows.")
    return _assemble(top, table, open_table, complete)


def from_table(table: Table, open_table: OpenTable, complete: CompleteType | None) -> Plant:
    return _assemble({}, table, open_table, complete)


def _assemble(top: Block, table: Table | None, open_table: OpenTable, complete: CompleteType | None) -> Plant:
    entries = entries_of(top, (*PLANT_KEYS, *TYPE_KEYS))
    has_types = bool({"type", "module", "module_types"} & top.keys())
    for entry in [*table.settings, *take_plant_columns(table, has_types)] if table else []:
        if entry.key.name in (*PLANT_KEYS, *TYPE_KEYS):
            entries.append(entry)
        elif entry.key.name not in _TOP_KEYS:
            raise entry.where.fault(f"{entry.key.name} does not hold for a whole plant. Give it as a column.")
        else:
            add_field(top, Field(entry.key, Text(entry.text, entry.where.line), entry.where))
    facts = read_facts(entry for entry in entries if entry.key.name in PLANT_KEYS or is_plant_power(entry))
    figures = [entry for entry in entries if entry.key.name in TYPE_KEYS and not is_plant_power(entry)]
    catalogue = _catalogue(top, figures, table, complete)
    draft, photos = Draft(), list[PhotoRow]()
    rows = ModuleRows(draft, catalogue, photos)
    outline = {key: field for key, field in top.items() if key in _OF_OUTLINE}
    if table and table.columns and list(outline) == ["modules_per_string"]:
        field = outline.pop("modules_per_string")
        rows.per_string = read_count(field.text(), "modules", field.where)
    start = next((field.where for field in outline.values()), Where(1))
    Outline(draft, catalogue, rows, photos).walk(outline, PLANT, Above(), start)
    remarks = list(table.remarks) if table else []
    if table and table.columns:
        if draft.groups:
            rows.keep_to_declared_strings()
        units = table.units()
        for texts, where in table.rows():
            rows.add(texts, units, where)
    if "photos" in top:
        photos += _photo_rows(top["photos"], open_table, remarks)
    layout = draft.finish()
    only_type = ModuleType() if layout.groups else catalogue.required_default(start)
    if not layout.groups and only_type == ModuleType() and not entries:
        raise InputError(
            "The file says nothing of a plant. `pvscope plant example` prints one to start from."
        )
    return Plant(facts, layout, only_type, photos, remarks)


def _catalogue(
    top: Block, figures: list[Entry], table: Table | None, complete: CompleteType | None
) -> Catalogue:
    catalogue = Catalogue(complete)
    catalogue.set_common(figures, figures[0].where if figures else Where(1))
    if field := top.get("module_types"):
        if isinstance(field.node, Pairs):
            for name, node in field.node.pairs:
                _define(catalogue, node, name.text, Where(name.line))
        else:
            for node in field.node.items if isinstance(field.node, Items) else [field.node]:
                _define(catalogue, node, "", Where(node.line))
    if table:
        define_types(table, catalogue)
    chosen = [top[key] for key in ("module", "type") if key in top]
    if len(chosen) > 1:
        raise chosen[1].where.fault(
            f"The module's type is already given on {chosen[0].where}. Keep one of the two."
        )
    for field in chosen:
        if isinstance(field.node, Text):
            catalogue.choose(catalogue.named(field.node.text, field.where))
        else:
            catalogue.choose(_define(catalogue, field.node, "", field.where))
    return catalogue


def _define(catalogue: Catalogue, node: Node, name: str, where: Where) -> ModuleType:
    """A type that is given by one value has that rated power."""
    if isinstance(node, Text) and name:
        return catalogue.define(name, [Entry(Key("rated_power"), node.text, where)], where)
    block = read_block(node, _TYPE_BLOCK_KEYS)
    own = block.get("name") or block.get("type")
    return catalogue.define(name or (own.text() if own else ""), entries_of(block, TYPE_KEYS), where)


def _photo_rows(field: Field, open_table: OpenTable, remarks: list[str]) -> list[PhotoRow]:
    node = field.node
    if isinstance(node, Text):
        table = open_table(node.text, _PHOTO_ROW_KEYS, field.where)
        if table.settings or not table.columns:
            raise (table.settings[0].where if table.settings else field.where).fault(
                "A table of photos needs a header, and no values above it. "
                "Name its columns photo and serial, say."
            )
        remarks += table.remarks
        return [PhotoRow(*row) for row in table.rows()]
    if isinstance(node, Pairs):
        return [
            PhotoRow({"photos": name.text, "module": field._replace(node=value).text()}, Where(name.line))
            for name, value in node.pairs
        ]
    return [PhotoRow(as_row(read_block(item, _PHOTO_ROW_KEYS))[0], Where(item.line)) for item in node.items]


def _is_type_block(node: Node) -> bool:
    return isinstance(node, Pairs) and any(find_key(name.text) for name, _ in node.pairs)


def _is_file_name(node: Node) -> bool:
    return isinstance(node, Text) and bool(re.search(r"\.[A-Za-z]\w+$", node.text))
