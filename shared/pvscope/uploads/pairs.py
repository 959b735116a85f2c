"""Which two pictures are the views of a stereo pair: those whose names differ only in left and right."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pvscope.errors import InputError

SIDES = ("left", "right")
_SIDE = re.compile("|".join(SIDES), re.IGNORECASE)


def partner_names(name: str) -> Iterator[str]:
    """What the other view could be called, the likeliest first. A folder's name may tell the side too."""
    for side in reversed(list(_SIDE.finditer(name))):
        yield name[: side.start()] + _other_side(side) + name[side.end() :]
    if len(_SIDE.findall(name)) > 1:
        yield _SIDE.sub(_other_side, name)


def is_left_of(name: str, partner: str) -> bool:
    return name.lower() < partner.lower()


@contextmanager
def about_view(side: str) -> Iterator[None]:
    """Says in a refusal which view is at fault."""
    try:
        yield
    except InputError as fault:
        raise type(fault)(f"The {side} view cannot be used. {fault}") from None


def _other_side(side: re.Match[str]) -> str:
    other = SIDES[side[0].lower() == "left"]
    return other.upper() if side[0].isupper() else other.title() if side[0].istitle() else other
