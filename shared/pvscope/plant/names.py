"""Normalises the names in a plant, so that "Inverter 01", "INV1" and "WR 1" are the same inverter.

A plant has four levels: zone, inverter, string and position. The names of the first three make a *place*.
"""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

Name = tuple[str, ...]  # The words and numbers of a normalised name, such as ("sma", "2").
PlaceKey = tuple[Name, Name, Name]  # Indexed by level. A level that is not given has an empty name.
PlaceNames = Mapping[int, Name]  # A partly known place: the name of each level that is known.

ZONE, INVERTER, STRING, POSITION = range(4)
LEVEL_NAMES = ("zone", "inverter", "string", "position")
PLACE_KEYS = LEVEL_NAMES[:POSITION]
ID_PREFIXES = ("Z", "INV", "S")
MAX_POSITION_DIGITS = 3  # A longer bare number is more likely a serial or a camera's counter.
_LEVEL_WORDS = (
    "z zone zona area field feld campo sottocampo block section sector bereich",
    "i inv inverter inverters wr wechselrichter inversor onduleur ond omvormer",
    "s st str string strings strang stringa cadena chaine streng",
    "m mod module modul modulo panel paneel pannello panneau pos position posizione",
)
LEVEL_OF_WORD = {word: level for level, words in enumerate(_LEVEL_WORDS) for word in words.split()}
NUMBER_WORDS = frozenset(("no", "nr", "n", "num", "number"))
TOKEN = re.compile(r"[0-9]+|[^\W0-9_]+")  # A run of digits, or a run of letters.
WORD = re.compile(r"[^\W_]+")  # A run of digits and letters.


def fold_text(text: str) -> str:
    """Remove case and accents, which file systems and keyboards do not preserve reliably."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def is_number(token: str) -> bool:
    return token.isascii() and token.isdigit()


def unpadded(token: str) -> str:
    return token.lstrip("0") or "0"


@lru_cache(maxsize=2**14)
def normalise_name(text: str, level: int) -> Name:
    """Drop a name's level word, separators and leading zeros: the string "Str. No. 02" gives ("2",)."""
    tokens = [unpadded(token) for token in TOKEN.findall(fold_text(text))]
    if len(tokens) > 1 and LEVEL_OF_WORD.get(tokens[0]) == level:
        del tokens[0]
        if len(tokens) > 1 and tokens[0] in NUMBER_WORDS:
            del tokens[0]
    return tuple(tokens) or ((text,) if text else ())


def looks_like_position(text: str) -> bool:
    """Return whether the text is a short number, with or without a word such as M or Module."""
    name = normalise_name(text, POSITION)
    return len(name) == 1 and name[0].isdigit() and len(name[0]) <= MAX_POSITION_DIGITS


def place_key(zone: str, inverter: str, string: str) -> PlaceKey:
    inverter_name, string_name = normalise_name(inverter, INVERTER), normalise_name(string, STRING)
    # A string's name may repeat its inverter's: on inverter 1, the string INV1-S2 is string 2.
    whole, size = normalise_name(string, INVERTER), len(inverter_name)
    if size and whole[:size] == inverter_name and len(whole) > size + 1:
        string_name = whole[size + 1 :] if LEVEL_OF_WORD.get(whole[size]) == STRING else string_name
    return normalise_name(zone, ZONE), inverter_name, string_name


def place_names(row: Mapping[str, str]) -> PlaceNames:
    """Return the normalised names of whichever of zone, inverter and string a row gives."""
    key = place_key(row.get("zone", ""), row.get("inverter", ""), row.get("string", ""))
    return {level: name for level, name in enumerate(key) if name}


def describe_place(zone: str, inverter: str, string: str) -> str:
    parts = (("string", string), ("inverter", inverter), ("zone", zone))
    return " of ".join(f"{level} {name}" for level, name in parts if name) or "the plant"


def natural_order(name: Name) -> tuple[str, ...]:
    """Return a sort key that puts 2 before 10."""
    return tuple(token.zfill(12) if is_number(token) else token for token in name)


def serial_key(text: str) -> str:
    """Normalise a serial or id, since a file name may spell it in any case and with any separators."""
    if text.isascii() and text.isalnum():
        return text.lower()
    return " ".join(WORD.findall(fold_text(text)))
