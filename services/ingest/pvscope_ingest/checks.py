"""What a file must pass to become a capture."""

import unicodedata
from collections.abc import Callable

from pvscope.errors import InputError
from pvscope.kinds import KINDS
from pvscope.pictures import decode_grey, read_header
from pvscope.thermograms import is_thermal, looks_like_thermal, read_thermogram

_DECODERS: dict[str, Callable[[bytes, float], object]] = {"el": decode_grey, "ir": read_thermogram}
HEAD_BYTES = 2**16


def checked_text(field: str, text: str, max_characters: int) -> str:
    """Composes accents, which macOS and Windows spell differently."""
    if len(text) > max_characters:
        raise InputError(f"The {field} is past the limit of {max_characters} characters. Shorten it.")
    if "\0" in text:
        raise InputError(f"The {field} holds a null character. Remove it.")
    return unicodedata.normalize("NFC", text)


def checked_kind(kind: str) -> str:
    if kind and kind.lower() not in KINDS:
        raise InputError(f"{kind[:40]!r} is no kind. Use one of {', '.join(KINDS)}.")
    return kind.lower()


def settle_kind(content: bytes, named: str, by_folder: str, max_megapixels: float) -> str:
    kind = named or ("ir" if is_thermal(content) else by_folder)
    if not kind:
        if not looks_like_thermal(content[:HEAD_BYTES]):
            read_header(content, max_megapixels)  # Naming the kind would not mend a file that is no picture.
        raise InputError(
            "Nothing tells what kind of picture this is. Add `--kind el` for electroluminescence or "
            "`--kind ir` for thermography, or keep the files in a folder of that name."
        )
    return kind


def check_content(content: bytes, kind: str, max_megapixels: float) -> None:
    """Only decoding finds all damage, and the sender should hear of it while the card is still at hand."""
    if kind not in _DECODERS:
        raise InputError(
            f"This version of pvscope does not analyse the kind {kind}. "
            "If the file is of another kind, add `--kind el` or `--kind ir`."
        )
    _DECODERS[kind](content, max_megapixels)
