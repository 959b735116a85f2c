"""When two spellings are one name: "Inverter 01", "INV1" and "WR 1" are the same inverter."""

import re
import unicodedata
from functools import lru_cache

ZONE, INVERTER, STRING, POSITION = range(4)
LEVEL_NAMES = ("zone", "inverter", "string", "position")
_LEVEL_WORDS = (
    "z zone zona area field feld campo sottocampo block section sector bereich",
    "i inv inverter inverters wr wechselrichter inversor onduleur ond omvormer",
    "s st str string strings strang stringa cadena chaine streng",
    "m mod module modul modulo panel paneel pannello panneau pos position posizione",
)
LEVEL_OF_WORD = {word: level for level, words in enumerate(_LEVEL_WORDS) for word in words.split()}
NUMBER_WORDS = frozenset(("no", "nr", "n", "num", "number"))

TOKEN = re.compile(r"[0-9]+|[^\W0-9_]+")
WORD = re.compile(r"[^\W_]+")

Name = tuple[str, ...]


def folded(text: str) -> str:
    """Without case and accents, which file systems and keyboards change at will."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def is_number(token: str) -> bool:
    return token.isascii() and token.isdigit()


def unpadded(token: str) -> str:
    return token.lstrip("0") or "0"


@lru_cache(maxsize=2**14)
def place_name(text: str, level: int) -> Name:
    """What is left of a name without the word for its level, its separators and its leading zeros."""
    tokens = [unpadded(token) for token in TOKEN.findall(folded(text))]
    if len(tokens) > 1 and LEVEL_OF_WORD.get(tokens[0]) == level:
        del tokens[0]
        if len(tokens) > 1 and tokens[0] in NUMBER_WORDS:
            del tokens[0]
    return tuple(tokens) or ((text,) if text else ())


def place_key(zone: str, inverter: str, string: str) -> tuple[Name, Name, Name]:
    of_inverter, of_string = place_name(inverter, INVERTER), place_name(string, STRING)
    # On inverter 1, the string INV1-S2 is string 2.
    whole, size = place_name(string, INVERTER), len(of_inverter)
    if size and whole[:size] == of_inverter and len(whole) > size + 1:
        of_string = whole[size + 1 :] if LEVEL_OF_WORD.get(whole[size]) == STRING else of_string
    return place_name(zone, ZONE), of_inverter, of_string


def natural_order(name: Name) -> tuple[str, ...]:
    """Sorts 2 before 10."""
    return tuple(token.zfill(12) if is_number(token) else token for token in name)


def serial_key(text: str) -> str:
    """A serial or id as a file name can spell it: in any case, and with any separators."""
    if text.isascii() and text.isalnum():
        return text.lower()
    return " ".join(WORD.findall(folded(text)))
