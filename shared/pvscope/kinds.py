"""The kinds of capture, and what a folder's name says of them."""

import os
from pathlib import Path

KINDS = ("el", "ir", "stereo", "telemetry")


def kind_from_folders(path: Path) -> str | None:
    """The nearest enclosing folder that is named for a kind, as spelled and then behind any links."""
    as_spelled = Path(os.path.normpath(path.absolute()))
    for folder in (*as_spelled.parents, *Path(os.path.realpath(path)).parents):
        if folder.name.lower() in KINDS:
            return folder.name.lower()
    return None
