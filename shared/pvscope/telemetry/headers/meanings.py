"""Recognise which quantity a column holds from its name and its unit."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from pvscope.telemetry.columns import BY_SYMBOL, ELECTRICAL, OTHER_UNIT, UNITS, Unit, parse_unit
from pvscope.telemetry.headers import words

# Quantities that are recognised, but are not standard columns as they stand.
HORIZONTAL, SOME_TEMPERATURE, ENERGY = "horizontal irradiance", "temperature", "energy"
# Ranks of confidence, best first. Of several columns for one quantity, those of the best rank are used.
OWN_NAME, CLEAR, SECOND_BEST, GUESSED = range(4)

_BASE_UNITS = UNITS | {HORIZONTAL: "W/m²", SOME_TEMPERATURE: "°C", ENERGY: "W"}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_UNMISTAKABLE_UNITS = ("kw", "mw", "ms", "°c", "°f", "℃", "℉")  # Short, but never a word of a name.
# A unit that is attached to the name with no separator, as in "AirTC" or "PowerkW".
_JOINED_UNIT = re.compile(
    r"(?:(?<=[a-z]{2})|(?<=AirT))(?:[CFK]|W|Wh|MWh?|(?i:kwh?|mph|kmh|kph|wm2))(?=$|[_ ])"
    r"|[°℃℉]\w?$|(?i:[km]w(?=[ad]c\b))|(?<=^temp)[cf]$"
)
_MAX_NAME_LENGTH = 200


@dataclass(frozen=True)
class Meaning:
    quantity: str
    rank: int
    unit: Unit | None = None  # OTHER_UNIT if the stated unit does not fit the quantity.
    device: str = ""


@lru_cache(maxsize=4096)
def recognise_column(name: str, unit_text: str = "") -> Meaning | None:
    """Return what a column holds, or None. `unit_text` is its cell in a separate row of units."""
    if len(name) > _MAX_NAME_LENGTH:
        return None
    bare, unit = split_unit(name)
    unit = parse_unit(unit_text) or unit
    quantity, _, device = name.partition("/")
    if bare.lower() in UNITS:
        meaning: Meaning | None = Meaning(bare.lower(), OWN_NAME)
    elif quantity in ELECTRICAL and device:
        return Meaning(quantity, OWN_NAME, parse_unit(unit_text), device)
    else:
        meaning = _by_words(bare, unit)
        if (
            unit is None
            and meaning
            and re.search(r"(?<![A-Za-z])W[ad]c", bare)
            and "power" in meaning.quantity
        ):
            unit = BY_SYMBOL["W"]
    if meaning is None:
        return None
    if unit and unit.base != _BASE_UNITS[meaning.quantity]:
        # A final letter may only distinguish sensors, as in "Module temperature A".
        unit = None if re.search(r"[ _][A-Za-z]$", name) and not unit_text else OTHER_UNIT
    return replace(meaning, unit=unit)


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, Unit | None]:
    """Return the name without its unit, and the unit. One in brackets goes before one among the words."""
    for found in reversed(list(_BRACKETS.finditer(name))):
        for text in (found[1], *re.split(r"[,;] ?| ", found[1])):
            if unit := parse_unit(text):
                rest = found[1].replace(text, "")
                return f"{name[: found.start()]} {rest} {name[found.end() :]}".strip(" _"), unit
    pieces = list(re.finditer(r"[^\s_,.:()\[\]]+", name))[-8:]
    for last in reversed(range(len(pieces))):
        for first in range(max(0, last - 2), last + 1):
            start, end = pieces[first].start(), pieces[last].end()
            text = name[start:end]
            # A short word is a unit only at the end of the name, or before a word such as "avg".
            is_short = len(text) < 3 and text.lower() not in _UNMISTAKABLE_UNITS
            if is_short and (not start or words.FILLER.sub("", words.name_words(name[end:])).strip()):
                continue
            if (unit := parse_unit(text)) and not (text.lower().endswith(("ac", "dc")) and unit.base):
                return f"{name[:start]} {name[end:]}".strip(" _/-,"), unit
    if joined := _JOINED_UNIT.search(name):
        return name[: joined.start()] + name[joined.end() :], parse_unit(joined[0])
    return name, None


def _by_words(name: str, unit: Unit | None) -> Meaning | None:
    # A station's description, as in "Station 1 (with POA and GHI), Sun", says nothing of this channel.
    text = words.name_words(re.sub(r"\(.*\), ", " ", name))
    text = re.sub(r"\b([pi]) max\b", r"\1mp", text)
    if words.NOT_MEASURED.search(text) or words.NOT_THE_MEAN.search(text):
        return None
    base = unit.base if unit else ""
    is_temperature = any(
        each.search(text) for each in (words.TEMPERATURE, words.AIR_ALONE, words.MODULE_ALONE)
    )
    if base == "°C" or (is_temperature and base in ("", "A") and not re.match(r"g t\b", text)):
        return _temperature(text, is_temperature)
    if base == "W/m²" or words.IRRADIANCE.search(text):
        return _irradiance(text)
    if words.WIND.search(text) and base != "W":
        return None if words.OTHER_WIND.search(text) or unit is OTHER_UNIT else Meaning("wind_speed", CLEAR)
    meaning = None if words.OTHER_ELECTRICAL.search(text) or unit is OTHER_UNIT else _electrical(text, unit)
    return meaning and replace(meaning, device=find_device(name))


def find_device(name: str) -> str:
    found = list(words.DEVICE.finditer(name))
    return name[found[0].start() : found[-1].end()] if found else ""


def _temperature(text: str, is_named: bool) -> Meaning | None:
    if words.OTHER_TEMPERATURE.search(text):
        return None
    air, module = words.AIR.search(text), words.MODULE.search(text)
    if air:
        return Meaning("temp_air", SECOND_BEST if module else CLEAR)
    if module or words.CELL.search(text):
        return Meaning("temp_module", CLEAR if module else SECOND_BEST)
    if not is_named:
        return None
    is_bare = not words.FILLER.sub("", words.TEMPERATURE.sub("", text)).strip()
    return Meaning(SOME_TEMPERATURE, CLEAR if is_bare else GUESSED)


def _irradiance(text: str) -> Meaning | None:
    if words.OTHER_IRRADIANCE.search(text):
        return None
    if words.REAR.search(text):
        return Meaning("poa_rear", CLEAR)
    in_plane = words.IN_PLANE.search(text)
    if words.HORIZONTAL.search(text) or (words.GLOBAL.search(text) and not in_plane):
        return Meaning(HORIZONTAL, CLEAR)
    if not in_plane:
        return Meaning("poa_global", GUESSED)
    # A pyranometer is preferred, as it sees all the light that heats a module. "G 30" may be a tilt or an id.
    is_second = words.REFERENCE_CELL.search(text) or re.fullmatch(r"g \d+", text)
    return Meaning("poa_global", SECOND_BEST if is_second else CLEAR)


def _electrical(text: str, unit: Unit | None) -> Meaning | None:
    ac, dc = words.AC.search(text), words.DC.search(text)
    is_dc = bool(dc and (not ac or re.search(r"\bp?dc\b", text)))
    produced, power = words.PRODUCTION.search(text), words.POWER.search(text)
    if unit and unit.is_energy:
        is_output = produced or power or words.TOTAL.search(text) or not text
        return Meaning(ENERGY, CLEAR if produced else GUESSED) if is_output and not is_dc else None
    in_watts = unit is not None and unit.base == "W"
    is_named = (
        ac or dc or produced or words.TOTAL.search(text) or re.search(r"\b(?:inv\w*|wr|pv|solar)\b", text)
    )
    if (power and unit is not BY_SYMBOL["A"]) or (in_watts and (is_named or not text)):
        if is_dc:
            return Meaning("power_dc", CLEAR)
        # Where the site has a load of its own, the grid meter shows less than the plant produces.
        is_net = re.search(r"\b(?:grid(?! ms)|netz\w*|export\w*|feed\w*|einspeis\w*|red|rete)\b", text)
        return Meaning("power_ac", GUESSED if is_net else CLEAR if ac else SECOND_BEST)
    if is_dc and (words.CURRENT.search(text) or unit is BY_SYMBOL["A"]):
        return Meaning("current_dc", CLEAR)
    return None
