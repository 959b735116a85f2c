"""Looks a module up by name in the CEC library that comes with pvlib."""

import difflib
import re
from dataclasses import dataclass
from functools import cache

from pvlib.pvsystem import retrieve_sam

from pvscope.errors import InputError

_SUGGESTIONS = 3
_LONGEST_NAME = 200


@dataclass(frozen=True)
class CecModule:
    name: str
    rated_power_w: float
    cells: int
    v_oc: float
    parameters: tuple[float, float, float, float, float]
    """Photocurrent, saturation current, series resistance, shunt resistance and nNsVth, at STC."""


def find_cec_module(name: str) -> CecModule:
    """Case, spaces and punctuation make no difference."""
    library, key = _library(), _key(name[:_LONGEST_NAME])
    if key in library:
        return library[key]
    near = [each for each in library if key and key in each][:_SUGGESTIONS] or _spelt_alike(key)
    remedy = f"Near ones: {', '.join(library[each].name for each in near)}. Use one of them, or give"
    raise InputError(
        f"The CEC library has no module named {name[:_LONGEST_NAME]!r}. "
        f"{remedy if near else 'Give'} the datasheet's figures instead."
    )


def _spelt_alike(key: str) -> list[str]:
    # Comparing in full with each of 21,000 names takes seconds, so shared triples of letters go first.
    triples = {key[start : start + 3] for start in range(len(key) - 2)}
    likely = sorted(_library(), key=lambda each: -sum(triple in each for triple in triples))[:100]
    return difflib.get_close_matches(key, likely, _SUGGESTIONS, cutoff=0.5)


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _library() -> dict[str, CecModule]:
    table = retrieve_sam("CECMod").T
    columns = ["STC", "N_s", "V_oc_ref", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref"]
    return {
        _key(name): CecModule(name, power, int(cells), v_oc, tuple(parameters))
        for name, (power, cells, v_oc, *parameters) in zip(
            table.index, table[columns].to_numpy(float).tolist(), strict=True
        )
    }
