"""Opens a plant file, and tells its form from its content."""

import re
import stat
from functools import partial
from pathlib import Path

from pvscope.errors import InputError
from pvscope.plant.collecting import without_collecting
from pvscope.plant.forms.document import from_table, from_yaml
from pvscope.plant.forms.modules_table import TABLE_KEYS
from pvscope.plant.forms.table import Table, read_table
from pvscope.plant.forms.yaml_tree import Text, parse_yaml
from pvscope.plant.plant import Plant
from pvscope.plant.values.catalogue import CompleteType
from pvscope.plant.values.keys import find_key
from pvscope.plant.where import Where, quoted
from pvscope.tables.text import decode_text
from pvscope.tables.unpacking import check_unpacked_size, unpack

DEFAULT_MAX_MB = 1000
_STORED = re.compile(r'\s*\{\s*"format"\s*:\s*"pvscope-plant"')
_HEAD_CHARACTERS = 20_000


def read_plant(
    path: Path, max_mb: float = DEFAULT_MAX_MB, complete_type: CompleteType | None = None
) -> Plant:
    """Reads YAML, JSON, CSV or a workbook, and the tables beside it that it names.

    `complete_type` may refuse a type of module, or add to it. Its refusal is given the line.
    """
    return _parsed(_content(path, max_mb), path.parent, max_mb, complete_type)


def parse_plant(content: bytes, max_mb: float) -> Plant:
    """For a file that was sent, and so has no tables beside it."""
    return _parsed(content, None, max_mb, None)


@without_collecting()
def _parsed(content: bytes, folder: Path | None, max_mb: float, complete_type: CompleteType | None) -> Plant:
    open_table = partial(_side_table, folder, max_mb)
    kind, content = unpack(content, max_mb)
    if kind == "text":
        text = decode_text(content)
        if _STORED.match(text):
            return Plant.from_json(text.encode())
        if not _is_table(text[:_HEAD_CHARACTERS]):
            root = parse_yaml(text)
            if isinstance(root, Text) and not root.text:
                raise InputError("The file is empty. `pvscope plant example` prints one to start from.")
            return from_yaml(root, open_table, complete_type)
    return from_table(read_table(content, "", TABLE_KEYS, max_mb), open_table, complete_type)


def _is_table(head: str) -> bool:
    """In YAML, each line that is not indented has a colon. In a table, some such line names a column."""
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
        raise InputError(where.say(f"{quoted(name)} was not sent along. Use `pvscope submit --plant`."))
    try:
        content = _content(folder / name.replace("\\", "/"), max_mb)
    except InputError as fault:
        raise type(fault)(where.say(f"{quoted(name)} is looked for beside the plant file. {fault}")) from None
    return read_table(content, name, keys, max_mb)


def _content(path: Path, max_mb: float) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("This is a folder, a pipe or a device. Name a file.")
        check_unpacked_size(status.st_size, max_mb)
        return path.read_bytes()
    except (FileNotFoundError, ValueError):
        raise InputError("There is no such file. Check the spelling of its path.") from None
    except OSError as error:
        raise InputError(
            f"It cannot be read: {error.strerror}. Check its permissions and its disk."
        ) from None
