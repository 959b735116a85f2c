"""Paths as users' disks hold them.

Names within the folder of the embedded runtime, which a backup has too.
"""

import os
from pathlib import Path

OUTPUT_FOLDER_MARKER = ".pvscope"


def absolute(path: Path) -> Path:
    """Without `..`, and with its links left as they are."""
    return Path(os.path.normpath(path.absolute()))


def printable(path: str | Path) -> str:
    """A name as valid text, also where the file system holds it in another encoding."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


def make_output_folder(folder: Path) -> None:
    """Marks a folder of pictures that pvscope wrote, so that a search for input passes it by."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTPUT_FOLDER_MARKER).touch()


def is_output_folder(folder: Path) -> bool:
    return os.path.lexists(folder / OUTPUT_FOLDER_MARKER)


OBJECTS_FOLDER = "objects"
JOURNAL_FOLDER = "pending"
"""In the object store: the events that have no result yet."""
