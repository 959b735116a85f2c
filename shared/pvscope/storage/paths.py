"""Paths on the user's disk, and the names of the folders that pvscope keeps there."""

import os
from pathlib import Path

OUTPUT_FOLDER_MARKER = ".pvscope"
OBJECTS_FOLDER = "objects"
"""The object store's folder, inside the embedded runtime's data folder or inside a backup."""
JOURNAL_FOLDER = "pending"
"""The folder of the object store in which the embedded runtime keeps events that are not yet handled."""


def absolute(path: Path) -> Path:
    """Make a path absolute and remove any `..`, without resolving symbolic links."""
    return Path(os.path.normpath(path.absolute()))


def printable(path: str | Path) -> str:
    """Return a path as valid Unicode, escaping any bytes of its name that are not UTF-8."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def make_output_folder(folder: Path) -> None:
    """Create a folder and mark it as pvscope's output, so that a search for input pictures skips it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_FOLDER_MARKER).touch()


def is_output_folder(folder: Path) -> bool:
    return os.path.lexists(folder / OUTPUT_FOLDER_MARKER)
