"""Validating the names and texts that users give to sites, inspections and files."""

import hashlib
import unicodedata
from collections.abc import Collection

from pvscope.errors import InputError

DEFAULT_NAME = "default"
MAX_LABEL = 200  # Characters in a name.
MAX_TEXT = 4096  # Characters in a longer text, such as a note.


def checked_text(field: str, text: str, max_characters: int) -> str:
    """Validate a text and normalise it to NFC, since macOS and Windows encode accents differently."""
    if len(text) > max_characters:
        raise InputError(f"The {field} is past the limit of {max_characters} characters. Shorten it.")
    if "\0" in text:
        raise InputError(f"The {field} holds a null character. Remove it.")
    return unicodedata.normalize("NFC", text)


def checked_site(site: str) -> str:
    return checked_text("site", site.strip(), MAX_LABEL) or DEFAULT_NAME


def checked_choice(field: str, text: str, choices: Collection[str]) -> str:
    if text not in choices:
        raise InputError(f"{text[:40]!r} is no {field}. Choose one of: {', '.join(choices)}.")
    return text


def short_hash(text: str) -> str:
    """Hash any text into 32 hex digits for an id or a key. Stored data depends on this staying the same."""
    return hashlib.sha256(text.encode()).hexdigest()[:32]
