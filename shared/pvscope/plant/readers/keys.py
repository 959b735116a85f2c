"""The keys of a plant file, which are also the columns of its tables, with their synonyms and units."""

import difflib
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from pvscope.plant.names import fold_text
from pvscope.plant.quantities import QUANTITIES, REPAIR_LABELS, WORD_OR_SIGN, Unit, money_unit, unit_words
from pvscope.plant.where import Where

# Each key with its synonyms. Case, spaces and punctuation are ignored when they are compared.
_PLANT_SYNONYMS = {
    "name": "plant plant_name site site_name title",
    "plant_power": "plant_rated_power total_power installed_power capacity installed_capacity system_size "
    "plant_size plant_capacity",
    "yield": "yearly_yield annual_yield specific_yield yearly_specific_yield annual_specific_yield "
    "full_load_hours ertrag spezifischer_ertrag producibilita",
    "tariff": "price energy_price electricity_price feed_in_tariff tarif tariffa tarifa strompreis vergutung",
    "currency": "wahrung valuta moneda",
    "repair_costs": "repair_cost repair repairs replacement_cost replacement_costs cost costs",
    "mounting": "mount racking mounting_type",
}
_TYPE_SYNONYMS = {
    "cec_name": "cec cec_module",
    "rated_power": "pmax pmp pmpp pnom power nominal_power nameplate nameplate_power module_power peak_power "
    "module_rated_power wattage leistung nennleistung potenza potencia",
    "v_mp": "vmpp umpp ump",
    "i_mp": "impp",
    "v_oc": "uoc",
    "i_sc": "",
    "gamma_pmp": "gamma gamma_pdc temperature_coefficient temp_coefficient temp_coeff",
    "cells": "cell_count number_of_cells n_cells zellen celle",
    "half_cut": "half_cell half_cells",
    "bypass_diodes": "diodes",
}
_OTHER_SYNONYMS = {
    "module_types": "types",
    "type": "module_type model module_model typ modultyp tipo",
    "zones": "areas fields",
    "inverters": "",
    "strings": "strings_per_inverter string_count number_of_strings",
    "modules": "module_count number_of_modules n_modules no_of_modules num_modules panels n_moduli moduli",
    "modules_per_string": "string_length panels_per_string",
    "count": "quantity qty anzahl",
    "serials": "serial_numbers",
    "zone": "zone_name zone_id field zona",
    "inverter": "inv inverter_id inverter_name inverter_no inverter_number inverter_nr wr "
    "wechselrichter inversor",
    "string": "str string_id string_name string_no string_number string_nr strang stringa cadena",
    "position": "pos module_position position_in_string module_no module_number module_nr posizione posicion",
    "serial": "serial_number serial_no serial_nr sn module_serial module_serial_number barcode seriennummer "
    "matricola seriale",
    "id": "module_id id_modulo module_name label",
    "module": "modul modulo panel",
    "latitude": "lat gps_latitude",
    "longitude": "lon lng long gps_longitude",
    "x": "",
    "y": "",
    "photos": "photo file files filename file_name image images picture pictures foto bild",
    "first_photo": "first from photo_from from_photo first_image first_file",
    "last_photo": "last to photo_to to_photo last_image last_file",
    "first_position": "from_position start_position position_from",
    "last_position": "to_position end_position position_to",
    "direction": "order",
    "shots": "shots_per_module photos_per_module",
    "skip": "except",
    "economics": "finance money",
    "notes": "note comment comments description remark remarks",
}
PLANT_KEYS, TYPE_KEYS = tuple(_PLANT_SYNONYMS), tuple(_TYPE_SYNONYMS)
MODULE_KEYS = ("position", "serial", "id", "latitude", "longitude", "x", "y")
# What people write into a cell for which they have no value.
NO_VALUE = frozenset(("", "-", "--", "–", "—", "?", "n/a", "N/A", "#N/A", "NA", "NaN", "nan", "null", "NULL"))
_KEY_OF_SPELLING = {
    spelling.replace("_", ""): key
    for key, others in (_PLANT_SYNONYMS | _TYPE_SYNONYMS | _OTHER_SYNONYMS).items()
    for spelling in (key, *others.split())
}
_MAX_KEY_LENGTH = 100


class Key(NamedTuple):
    """A recognised key, with the unit written in it and, for a repair cost, the label of the finding."""

    name: str
    unit: Unit = ()
    label: str = ""


class Entry(NamedTuple):
    """A key with its value, which is not yet parsed."""

    key: Key
    text: str
    where: Where


@lru_cache(maxsize=1024)
def find_key(text: str) -> Key | None:
    """Recognise a key such as "Rated power (Wp)": the longest known spelling, followed only by a unit."""
    words = WORD_OR_SIGN.findall(fold_text(text)) if len(text) <= _MAX_KEY_LENGTH else []
    for end in range(len(words), 0, -1):
        name, unit = _KEY_OF_SPELLING.get("".join(words[:end])), unit_words(" ".join(words[end:]))
        if name == "repair_costs" and (key := repair_key(unit)):
            return key
        if name and (end == len(words) or _is_unit(name, unit)):
            return Key(name, unit)
    return None


def repair_key(words: Unit) -> Key | None:
    """Parse words such as "hot spot EUR" as the key of a repair cost. Label and currency are optional."""
    for end in range(len(words), -1, -1):
        label = "_".join(words[:end])
        if (not label or label in REPAIR_LABELS) and money_unit(words[end:], for_energy=False):
            return Key("repair_costs", words[end:], label)
    return None


def nearest_key(text: str, allowed: Collection[str], cutoff: float = 0.75) -> str | None:
    """Return the allowed key that `text` probably misspells. `cutoff` is difflib's minimum similarity."""
    words = WORD_OR_SIGN.findall(fold_text(text[:_MAX_KEY_LENGTH]))
    spellings = [spelling for spelling, key in _KEY_OF_SPELLING.items() if key in allowed]
    for end in range(len(words), 0, -1):
        if close := difflib.get_close_matches("".join(words[:end]), spellings, n=1, cutoff=cutoff):
            key, rest = _KEY_OF_SPELLING[close[0]], unit_words(" ".join(words[end:]))
            if not rest or key in (*QUANTITIES, "tariff", "repair_costs"):
                return key
    return None


def _is_unit(name: str, unit: Unit) -> bool:
    if name == "tariff":
        return money_unit(unit, for_energy=True) is not None
    return name in QUANTITIES and (not unit or "".join(unit) in QUANTITIES[name].units)
