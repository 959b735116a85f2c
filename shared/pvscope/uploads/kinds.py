"""The kinds of capture, and what a folder's name says of them."""

import os
from pathlib import Path

from pvscope.errors import InputError
from pvscope.storage.paths import absolute

KINDS = ("el", "ir", "stereo", "telemetry")


def checked_kind(kind: str) -> str:
    if kind and kind.lower() not in KINDS:
        raise InputError(f"{kind[:40]!r} is no kind. Use one of {', '.join(KINDS)}.")
    return kind.lower()


def kind_from_folders(path: Path) -> str | None:
    """The nearest enclosing folder that is named for a kind, as spelled and then behind any links."""
    for folder in (*absolute(path).parents, *Path(os.path.realpath(path)).parents):
        if folder.name.lower() in KINDS:
            return folder.name.lower()
    return None
