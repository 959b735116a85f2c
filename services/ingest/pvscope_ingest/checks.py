"""What a file must pass to become a capture."""

import hashlib
import json
import unicodedata

from pvscope.errors import InputError
from pvscope.kinds import KINDS
from pvscope.pictures import decode_grey, read_header

ANALYSED_KINDS = ("el",)


def capture_id(content: bytes, site: str, inspection: str, name: str) -> str:
    parts = [hashlib.sha256(content).hexdigest(), site, inspection, name]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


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


def check_content(content: bytes, kind: str, max_megapixels: float) -> None:
    if not kind:
        read_header(content, max_megapixels)  # Naming the kind would not mend a file that is no picture.
        raise InputError(
            "Nothing tells what kind of picture this is. For electroluminescence, add `--kind el`, "
            "or keep the photos in a folder named el."
        )
    if kind not in ANALYSED_KINDS:
        raise InputError(
            f"This version of pvscope does not analyse the kind {kind}. "
            "If the file is an electroluminescence photo, add `--kind el`."
        )
    # Only decoding finds all damage, and the sender should hear of it while the card is still at hand.
    decode_grey(content, max_megapixels)
