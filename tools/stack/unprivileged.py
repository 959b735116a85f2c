"""Runs a program that refuses root, even where the checkout and its data are closed to other users."""

import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

_OPEN_TO_ALL = "/tmp"  # TMPDIR may lie in root's home.
_LODGING_PREFIX = "pvscope-lodging-"


class UnprivilegedUser:
    """The current user, or nobody in place of root. Folders beyond its reach are lent a place in /tmp."""

    def __init__(self) -> None:
        self._stand_in = pwd.getpwnam("nobody") if os.geteuid() == 0 else None

    def process_options(self) -> dict[str, Any]:
        """The arguments that make `subprocess` run a program as this user."""
        if not self._stand_in:
            return {}
        return {"user": self._stand_in.pw_uid, "group": self._stand_in.pw_gid, "extra_groups": [], "cwd": "/"}

    def can_reach(self, path: Path) -> bool:
        """Whether this user may run the file, or enter the folder."""
        return subprocess.run(["test", "-x", path], check=False, **self.process_options()).returncode == 0

    def hand_over(self, folder: Path) -> Path:
        """Make the folder this user's and return where it lies. If it had to move, a link marks the way."""
        if folder.is_symlink() and not folder.exists():
            folder.unlink()
        folder.mkdir(mode=0o700, exist_ok=True)
        if not self.can_reach(folder.resolve().parent):
            lodging = _new_lodging()
            lodged = shutil.move(folder, lodging / folder.name)
            folder.symlink_to(lodged)
            self._own(lodging)
        self._own(folder.resolve())
        return folder.resolve()

    def give_back(self, folder: Path) -> None:
        """Move a folder that was handed over back to its place."""
        lodged = folder.resolve()
        if folder.is_symlink() and lodged.exists() and lodged.parent.name.startswith(_LODGING_PREFIX):
            folder.unlink()
            shutil.move(lodged, folder)
            lodged.parent.rmdir()

    def _own(self, folder: Path) -> None:
        if self._stand_in:
            for path in (folder, *folder.rglob("*")):
                os.chown(path, self._stand_in.pw_uid, self._stand_in.pw_gid, follow_symlinks=False)


def _new_lodging() -> Path:
    return Path(tempfile.mkdtemp(prefix=_LODGING_PREFIX, dir=_OPEN_TO_ALL))
