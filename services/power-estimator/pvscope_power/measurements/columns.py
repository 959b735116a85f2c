"""The spellings and units of the columns that flashers and I-V tracers write."""

from dataclasses import dataclass

from pvscope.tables import normal_name

# Each unit is a factor and an offset into pvscope's own.
Units = dict[str, tuple[float, float]]


def _scaled(*groups: tuple[str, float]) -> Units:
    return {unit: (factor, 0.0) for names, factor in groups for unit in names.split("|")}


_WATTS = _scaled(("w|wp|watt|watts", 1), ("kw|kwp", 1000), ("mw", 0.001))
_VOLTS = _scaled(("v|volt|volts|vdc", 1), ("mv", 0.001))
_AMPERES = _scaled(("a|amp|amps|ampere|amperes|adc", 1), ("ma", 0.001))
_OHMS = _scaled(("ohm|ohms|ω", 1), ("mohm|mohms|mω|milliohm", 0.001))
_SUNLIGHT = _scaled(("wm2|wsqm|wperm2", 1), ("kwm2|sun|suns", 1000), ("mwcm2", 10))
_DEGREES = (
    _scaled(("c|oc|degc|celsius|degreesc", 1))
    | dict.fromkeys(("f", "of", "degf", "fahrenheit"), (5 / 9, -160 / 9))
    | dict.fromkeys(("k", "kelvin"), (1.0, -273.15))
)
_SHARES = _scaled(("percent|pct", 0.01))


@dataclass(frozen=True)
class Quantity:
    title: str
    names: str
    """Without spaces, and parted by bars."""
    units: Units
    limits: tuple[float, float] = (0, 0)
    unit: str = ""


QUANTITIES = {
    "file": Quantity(
        "file",
        "file|filename|filepath|path|photo|picture|image|imagefile|imagename|imagepath|elimage|elfile"
        "|elimagefilename|datei|bild",
        {},
    ),
    "serial": Quantity(
        "serial",
        "serial|serialnumber|serialno|serialnr|sn|barcode|seriennummer|moduleserial|moduleserialnumber|modulesn",
        {},
    ),
    "name": Quantity("name", "module|moduleid|modid|modulename|id|sampleid|name|modul|curve|curveid", {}),
    "pmp_w": Quantity("Pmp", "pmp|pmpp|pmax|pm|mpp|maxpower|maximumpower|peakpower", _WATTS, (0, 2000), "W"),
    "power": Quantity("power", "p|power|leistung", _WATTS, (0, 2000), "W"),
    "vmp_v": Quantity("Vmp", "vmp|vmpp|vpm|vm|vpmax|ump|umpp", _VOLTS, (0, 500), "V"),
    "imp_a": Quantity("Imp", "imp|impp|ipm|im|ipmax", _AMPERES, (0, 50), "A"),
    "voc_v": Quantity("Voc", "voc|uoc|opencircuitvoltage", _VOLTS, (0, 500), "V"),
    "isc_a": Quantity("Isc", "isc|shortcircuitcurrent", _AMPERES, (0, 50), "A"),
    "rs_ohm": Quantity("Rs", "rs|rser|rseries|seriesresistance", _OHMS, (0, 50), "ohm"),
    "rated_power_w": Quantity(
        "rated power",
        "rated|ratedpower|nameplate|nameplatepower|nameplatepmp|nominalpower|pnom|nennleistung",
        _WATTS,
        (0.01, 2000),
        "W",
    ),
    "relative_power": Quantity("relative power", "prel|relativepower|relpower", _SHARES, (0, 1.3)),
    "irradiance": Quantity(
        "irradiance",
        "g|e|ee|geff|eeff|irr|irrad|irradiance|poa|poaglobal|intensity|einstrahlung",
        _SUNLIGHT,
        (100, 1500),
        "W/m²",
    ),
    "temperature": Quantity(
        "temperature",
        "t|temp|temperature|tmod|tmodule|tcell|tc|moduletemp|moduletemperature|tempmodule|celltemp"
        "|celltemperature|tempcell|temperatur|modultemperatur",
        _DEGREES,
        (-40, 100),
        "°C",
    ),
    "voltage": Quantity("voltage", "v|u|volt|volts|voltage|spannung", _VOLTS, (-500, 500), "V"),
    "current": Quantity("current", "i|amps|current|strom", _AMPERES, (-50, 50), "A"),
}
_BY_NAME = {name: key for key, quantity in QUANTITIES.items() for name in quantity.names.split("|")}
_AT_STC = {"stc", "corrected", "corr"}
_FILLERS = {"iv", "measured", "meas", "raw", "flash", "in", "at"} | _AT_STC
# Alone, these letters stand for time and much else.
_NEED_A_UNIT = {"t", "e"}


@dataclass(frozen=True)
class Heading:
    quantity: str
    unit: str
    at_stc: bool


def heading_of(text: str) -> Heading | None:
    words = normal_name(text[:100].replace("%", " percent ")).split()
    kept = [word for word in words if word not in _FILLERS]
    for split in range(len(kept), 0, -1):
        name, unit = "".join(kept[:split]), "".join(kept[split:])
        key = _BY_NAME.get(name)
        if key and (unit in QUANTITIES[key].units if unit else name not in _NEED_A_UNIT):
            return Heading(key, unit, not _AT_STC.isdisjoint(words))
    return None


def unit_of(text: str) -> str:
    return normal_name(text.replace("%", "percent")).replace(" ", "")
