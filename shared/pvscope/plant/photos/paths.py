"""A photo's path, taken apart."""

import re
from typing import NamedTuple

from pvscope.plant.names import TOKEN, folded, is_number

DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_. ]?)[01]\d\1[0-3]\d|[0-3]?\d([-.])[0-3]?\d\2(?:19|20)\d\d)"
    r"(?:(?:[t_ -]| at )?[0-2]\d([-_.:]?)[0-5]\d\3[0-5]\d)?(?!\d)"
)
CAMERA_WORDS = frozenset(
    ("img", "image", "dsc", "dscn", "dscf", "dji", "flir", "pxl", "mg", "photo", "frame")
)
_ENDING = re.compile(r"(?:\.(?:jpe?g|png|tiff?|bmp|webp|heic|raw|nef|cr[23]|arw|dng|npy|csv|seq|mp4|mov))+$")
_ANY_ENDING = re.compile(r"\.[a-z]{3,4}$")
_COPY_MARK = re.compile(r"\(\d+\)")


class PhotoPath(NamedTuple):
    folders: tuple[str, ...]
    stem: str
    outer: int = 0
    """How many of the folders lie above the batch's own."""


class Token(NamedTuple):
    text: str
    gap: str
    """What parts it from the token before. Empty within a word, as in M7."""

    @property
    def is_number(self) -> bool:
        return is_number(self.text)


def photo_path(name: str, path: str = "") -> PhotoPath:
    """In lower case, and without the ending, so that a raw file and its JPEG are one photo."""
    inner, spelt = _parts(name), _parts(path)
    *folders, file = inner or spelt or [""]
    outer = spelt[: -len(inner)] if inner and spelt[-len(inner) :] == inner else []
    if not folders and spelt and not outer:  # A frame of a video has a name of its own.
        outer = spelt[:-1]
    stem = _ENDING.sub("", file)
    return PhotoPath((*outer, *folders), _ANY_ENDING.sub("", file) if stem == file else stem, len(outer))


def tokens_of(part: str) -> list[Token]:
    """The words and numbers of a folder's or a file's name, less its dates and the (2) of a copy."""
    part = _COPY_MARK.sub(" ", DATE.sub(" ", part))
    tokens, end = [], 0
    for found in TOKEN.finditer(part):
        tokens.append(Token(found[0], part[end : found.start()] if end else " "))
        end = found.end()
    return tokens


def _parts(path: str) -> list[str]:
    parts: list[str] = []
    for part in folded(path).replace("\\", "/").split("/"):
        if part == "..":
            del parts[-1:]
        elif part.strip() not in ("", "."):
            parts.append(part.strip())
    return parts
