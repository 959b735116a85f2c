"""Which files of a folder are input, and which form stereo pairs. The CLI and the console share this."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pvscope.pictures import PICTURE_ENDINGS, looks_like_picture
from pvscope.pictures.mpo import is_stereo_mpo
from pvscope.pictures.thermograms import is_thermal, looks_like_thermal
from pvscope.telemetry.sniffing import HEAD_BYTES, is_telemetry
from pvscope.uploads.parts import SIDES

_SYSTEM_FILES = {".ds_store", "thumbs.db"}
_SYSTEM_FOLDERS = {"__macosx", "@eadir", "$recycle.bin", "system volume information"}
_ENDINGS = PICTURE_ENDINGS | {".rjpg", ".irb"}
_VIDEO_ENDINGS = {".mp4", ".mov", ".avi", ".mkv", ".wmv"}
_METADATA_BYTES = 2**25  # How much of a picture is searched for thermal or MPO metadata.
_SIDE = re.compile("|".join(SIDES), re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    path: Path
    name: str
    """The path relative to the batch's common folder, so it does not depend on the working directory."""
    is_table: bool = False
    right: "Source | None" = None
    """The right view, if this is the left one of a stereo pair."""

    @property
    def right_path(self) -> Path | None:
        return self.right.path if self.right else None

    @property
    def files(self) -> list["Source"]:
        return [self, self.right] if self.right else [self]


def is_system_folder(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FOLDERS


def is_system_file(name: str) -> bool:
    return name.startswith(("._", "~$")) or name.lower() in _SYSTEM_FILES


def is_picture(path: Path, kind: str) -> bool:
    """Return whether the file looks like a picture. `kind` is the user's, or else its folder's."""
    if path.suffix.lower() in (_ENDINGS | _VIDEO_ENDINGS if kind == "ir" else _ENDINGS):
        return True
    head = _read_head(path, HEAD_BYTES)
    return looks_like_picture(head[:32]) or (kind in ("ir", "") and looks_like_thermal(head))


def is_table(path: Path, named_kind: str, max_table_mb: float) -> bool:
    head = _read_head(path, 32) if named_kind in ("", "telemetry") else b""
    return bool(head) and not looks_like_picture(head) and is_telemetry(path, max_table_mb)


def may_be_stereo_view(path: Path, named_kind: str, folder_kind: str | None) -> bool:
    """Rule out other kinds first, since "left" and "right" in a name may also mean two rows of modules."""
    if named_kind:
        return named_kind == "stereo"
    if folder_kind not in (None, "stereo"):
        return False
    head = _read_head(path, _METADATA_BYTES)
    return not is_thermal(head) and not is_stereo_mpo(head) and path.suffix.lower() in PICTURE_ENDINGS


def pair_stereo_views(sources: list[Source], may_be_left: Callable[[Source], bool]) -> list[Source]:
    """Attach each right view to its left one. The names of a pair differ only in "left" and "right"."""
    unpaired = {source.name.lower(): source for source in sources if not source.is_table}
    right_of: dict[Source, Source] = {}
    for source in sources:
        partners = (name.lower() for name in partner_names(source.name) if _is_left_of(source.name, name))
        partner = next(filter(None, map(unpaired.get, partners)), None)
        if partner and source.name.lower() in unpaired and may_be_left(source):
            right_of[source] = unpaired.pop(partner.name.lower())
            del unpaired[source.name.lower()]
    rights = set(right_of.values())
    return [replace(source, right=right_of.get(source)) for source in sources if source not in rights]


def partner_names(name: str) -> Iterator[str]:
    """Yield the possible names of the other view, the likeliest first. The side may be in a folder's name."""
    for side in reversed(list(_SIDE.finditer(name))):
        yield name[: side.start()] + _other_side(side) + name[side.end() :]
    if len(_SIDE.findall(name)) > 1:
        yield _SIDE.sub(_other_side, name)


def _is_left_of(name: str, partner: str) -> bool:
    return name.lower() < partner.lower()


def _other_side(side: re.Match[str]) -> str:
    other = SIDES[side[0].lower() == "left"]
    return other.upper() if side[0].isupper() else other.title() if side[0].istitle() else other


def _read_head(path: Path, size: int) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""
