"""Opens a plant file, detects its format from its content, and assembles the `Plant`.

Every format is reduced to a block of top-level keys and a table of modules, either of which may be empty.
A *side table* is a table of modules or photos that the plant file refers to by name.
"""

import re
import stat
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pvscope.errors import InputError
from pvscope.plant.builder import gc_paused
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import PLACE_KEYS
from pvscope.plant.photos.table import PHOTO_KEYS, PhotoRow
from pvscope.plant.plant import Plant
from pvscope.plant.readers import table_form
from pvscope.plant.readers.catalogue import CompleteType, TypeCatalogue
from pvscope.plant.readers.facts import as_plant_power, read_facts
from pvscope.plant.readers.keys import PLANT_KEYS, TYPE_KEYS, Entry, Key, find_key
from pvscope.plant.readers.module_rows import RowReader
from pvscope.plant.readers.table_form import MODULE_TABLE_KEYS, Table, read_table
from pvscope.plant.readers.yaml_form import HIERARCHY_KEYS, Block, Field, HierarchyReader, read_block
from pvscope.plant.readers.yaml_tree import Items, Node, Pairs, Text, parse_yaml
from pvscope.plant.where import Where, quoted
from pvscope.tables.text import decode_text
from pvscope.tables.unpacking import check_unpacked_size, unpack

_OpenTable = Callable[[str, tuple[str, ...], Where], Table]

_STORED_JSON = re.compile(r'\s*\{\s*"format"\s*:\s*"pvscope-plant"')
_SNIFFED_CHARACTERS = 20_000
_TOP_KEYS = (*PLANT_KEYS, *TYPE_KEYS, "module", "type", "module_types", *HIERARCHY_KEYS, "photos")
_TOP_KEYS += ("economics", "notes")
_PHOTO_ROW_KEYS = (*PHOTO_KEYS, *PLACE_KEYS, "position", "serial", "id", "module", "notes")


def read_plant(path: Path, max_mb: float = 1000, complete_type: CompleteType | None = None) -> Plant:
    """Read a plant from YAML, JSON, CSV or a workbook, with its side tables. `max_mb` limits each file.

    `complete_type` may add figures to a module type, or refuse it with an `InputError`, which gets the line.
    """
    return _parse(_read_bytes(path, max_mb), path.parent, max_mb, complete_type)


def parse_plant(content: bytes, max_mb: float) -> Plant:
    """Parse an uploaded plant file, which has no folder and so cannot have side tables."""
    return _parse(content, None, max_mb, None)


@gc_paused()
def _parse(content: bytes, folder: Path | None, max_mb: float, complete: CompleteType | None) -> Plant:
    open_table = partial(_side_table, folder, max_mb)
    kind, content = unpack(content, max_mb)
    if kind == "text":
        text = decode_text(content)
        if _STORED_JSON.match(text):
            return Plant.from_json(text.encode())
        if not _is_table(text[:_SNIFFED_CHARACTERS]):
            return _assemble(*_read_top(parse_yaml(text), open_table), open_table, complete)
    return _assemble(Block(), read_table(content, "", MODULE_TABLE_KEYS, max_mb), open_table, complete)


def _is_table(head: str) -> bool:
    """Tell a table from YAML: it has no colon at all, or an unindented line that looks like a header."""
    if len(re.findall("[\x00-\x08\x0e-\x19]", head)) > 10:
        raise InputError("This is no plant file. Give YAML, CSV or a workbook: see `pvscope plant example`.")
    lines = [line for line in head.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if not lines or lines[0].lstrip().startswith(("{", "[", "---", "%YAML")):
        return False
    if not any(":" in line for line in lines):
        return True
    for line in lines:
        cells = re.split("[,;\t|]", line)
        key = find_key(line) if len(cells) == 1 else None
        is_row = len(cells) > 1 or (key is not None and key.name in ("serial", "id"))
        is_row = is_row and not line.startswith((" ", "\t", "-")) and ": " not in line
        if is_row and any(find_key(cell) for cell in cells if ":" not in cell):
            return True
    return False


def _side_table(folder: Path | None, max_mb: float, name: str, keys: tuple[str, ...], where: Where) -> Table:
    if folder is None:
        raise where.fault(f"{quoted(name)} was not sent along. Use `pvscope submit --plant`.")
    try:
        content = _read_bytes(folder / name.replace("\\", "/"), max_mb)
    except InputError as fault:
        message = where.locate(f"{quoted(name)} is looked for beside the plant file. {fault}")
        raise type(fault)(message) from None
    return read_table(content, name, keys, max_mb)


def _read_bytes(path: Path, max_mb: float) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("This is a folder, a pipe or a device. Name a file.")
        check_unpacked_size(status.st_size, max_mb)
        return path.read_bytes()
    except (FileNotFoundError, ValueError):
        raise InputError("There is no such file. Check the spelling of its path.") from None
    except OSError as error:
        reason = error.strerror
        raise InputError(f"It cannot be read: {reason}. Check its permissions and its disk.") from None


def _read_top(root: Node, open_table: _OpenTable) -> tuple[Block, Table]:
    """Return the top-level keys of a YAML file, and its side table of modules (empty if it has none)."""
    if isinstance(root, Text) and not root.text:
        raise InputError("The file is empty. `pvscope plant example` prints one to start from.")
    top = read_block(root, _TOP_KEYS, below_top=False)
    for wrapper in ("name", "economics"):  # "plant:", a synonym of name, and "economics:" may wrap top keys.
        if wrapper in top and (wrapper == "economics" or isinstance(top[wrapper].node, Pairs)):
            for field in read_block(top.pop(wrapper).node, _TOP_KEYS, below_top=False).values():
                top.add(field)
    # Besides a count or a list, "modules:" may hold a type's figures, or the name of a side table.
    node = top["modules"].node if "modules" in top else None
    if isinstance(node, Pairs) and "module" not in top and any(find_key(key.text) for key, _ in node.pairs):
        top["module"] = top.pop("modules")
    if not (isinstance(node, Text) and re.search(r"\.[A-Za-z]\w+$", node.text)):
        return top, Table()
    where = top.pop("modules").where
    table = open_table(node.text, MODULE_TABLE_KEYS, where)
    if not table.lines:
        raise where.fault(f"{table.file} has no rows of modules. Give it a header and rows.")
    return top, table


def _assemble(top: Block, table: Table, open_table: _OpenTable, complete: CompleteType | None) -> Plant:
    """Read the plant's facts, then its module types, then its modules, and last its photos."""
    entries = top.entries((*PLANT_KEYS, *TYPE_KEYS))
    has_types = bool({"type", "module", "module_types"} & top.keys())
    for entry in [*table.settings, *table_form.take_plant_columns(table, has_types)]:
        if entry.key.name in (*PLANT_KEYS, *TYPE_KEYS):
            entries.append(entry)
        elif entry.key.name not in _TOP_KEYS:
            raise entry.where.fault(f"{entry.key.name} does not hold for a whole plant. Give it as a column.")
        else:
            top.add(Field(entry.key, Text(entry.text, entry.where.line), entry.where))
    entries = [as_plant_power(entry) for entry in entries]
    facts = read_facts(entry for entry in entries if entry.key.name in PLANT_KEYS)
    catalogue = TypeCatalogue([entry for entry in entries if entry.key.name in TYPE_KEYS], complete)
    _read_types(top, table, catalogue)

    rows, hierarchy = RowReader(catalogue), top.only(HIERARCHY_KEYS)
    if table.columns and list(hierarchy) == ["modules_per_string"]:
        rows.modules_per_string = hierarchy.pop("modules_per_string").number_of("modules")
    start = next((field.where for field in hierarchy.values()), Where(1))
    HierarchyReader(rows).read(hierarchy, start)
    if table.columns:
        if rows.builder.groups:
            rows.freeze_strings()
        for row in table.rows():
            rows.add(row)
    if "photos" in top:
        rows.photos += _photo_rows(top["photos"], open_table, table.remarks)

    layout = rows.builder.finish()
    only_type = ModuleType() if layout.groups else catalogue.required_default(start)
    if layout.groups or only_type != ModuleType() or entries:
        return Plant(facts, layout, only_type, rows.photos, table.remarks)
    raise InputError("The file says nothing of a plant. `pvscope plant example` prints one to start from.")


def _read_types(top: Block, table: Table, catalogue: TypeCatalogue) -> None:
    """Define the file's module types in the catalogue, and select the one that the top level names."""
    if field := top.get("module_types"):
        if isinstance(field.node, Pairs):
            for name, node in field.node.pairs:
                _define_type(catalogue, node, name.text, Where(name.line))
        else:
            for node in field.node.items if isinstance(field.node, Items) else [field.node]:
                _define_type(catalogue, node, "", Where(node.line))
    table_form.define_types(table, catalogue)
    if "module" in top and "type" in top:
        first = top["module"].where
        raise top["type"].where.fault(f"The module's type is already given on {first}. Keep one of the two.")
    if field := top.get("module") or top.get("type"):
        if isinstance(field.node, Text):
            catalogue.chosen = catalogue.named(field.node.text, field.where)
        else:
            catalogue.chosen = _define_type(catalogue, field.node, "", field.where)


def _define_type(catalogue: TypeCatalogue, node: Node, name: str, where: Where) -> ModuleType:
    if isinstance(node, Text) and name:  # A single value, as in "old: 250", is the rated power.
        return catalogue.define(name, [Entry(Key("rated_power"), node.text, where)], where)
    block = read_block(node, ("name", "type", *TYPE_KEYS, "notes"))
    own_name = block.get("name") or block.get("type")
    return catalogue.define(name or (own_name.text() if own_name else ""), block.entries(TYPE_KEYS), where)


def _photo_rows(field: Field, open_table: _OpenTable, remarks: list[str]) -> list[PhotoRow]:
    """Read "photos:", which is a side table, a mapping from photo to module, or a list of rows."""
    node = field.node
    if isinstance(node, Pairs):
        return [
            PhotoRow({"photos": name.text, "module": field._replace(node=value).text()}, Where(name.line))
            for name, value in node.pairs
        ]
    if isinstance(node, Items):
        rows = (read_block(item, _PHOTO_ROW_KEYS).as_row(Where(item.line)) for item in node.items)
        return [PhotoRow(row.texts, row.where) for row in rows]
    table = open_table(node.text, _PHOTO_ROW_KEYS, field.where)
    if table.settings or not table.columns:
        raise (table.settings[0].where if table.settings else field.where).fault(
            "A table of photos needs a header, and no values above it. "
            "Name its columns photo and serial, say."
        )
    remarks += table.remarks
    return [PhotoRow(row.texts, row.where) for row in table.rows()]
