"""The kinds of capture, and what a folder's name says of them."""

import os
from pathlib import Path

from pvscope.paths import absolute

KINDS = ("el", "ir", "stereo", "telemetry")


def kind_from_folders(path: Path) -> str | None:
    """The nearest enclosing folder that is named for a kind, as spelled and then behind any links."""
    for folder in (*absolute(path).parents, *Path(os.path.realpath(path)).parents):
        if folder.name.lower() in KINDS:
            return folder.name.lower()
    return None
