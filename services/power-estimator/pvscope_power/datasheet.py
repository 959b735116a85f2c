"""Single-diode parameters of a healthy module, from the CEC library, a datasheet or typical values.

Everything is at standard test conditions (STC: 1000 W/m², 25 °C), in volts, amperes, ohms and watts.
"""

import difflib
import math
import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from pvlib.ivtools.sdm import fit_desoto, fit_desoto_batzelis
from pvlib.pvsystem import retrieve_sam, singlediode

from pvscope.errors import InputError
from pvscope.plant.module_types import ModuleType

# A typical crystalline module. The temperature coefficients of Isc, Voc and Pmp are shares per kelvin.
ALPHA_ISC, BETA_VOC, GAMMA_PMP = 0.0005, -0.0031, -0.004
VMP_SHARE, IMP_SHARE = 0.815, 0.945  # Vmp / Voc and Imp / Isc
DEFAULT_CELLS, _CELL_VOC, _DEFAULT_ISC = 60, 0.65, 9.5
_ISC_BY_POWER = ((0, 100, 230, 300, 400, 550, 700), (0, 6.0, 8.3, 9.7, 10.4, 13.9, 18.4))  # W, and A
_MAX_FIGURES = {"rated_power_w": 2000, "v_mp": 500, "v_oc": 500, "i_mp": 50, "i_sc": 50}
_MIN_FIGURE = 0.01
_POWER_TOLERANCE = 0.05  # how far the rated power may differ from the one that other figures imply
MAX_CELLS = 10_000
MINI_MODULE_CELLS = 16  # a module of up to this many cells is taken to be a single substring
_MIN_HALF_CUT_CELLS = 108
# The width in cells of modules that are not six wide, by cell count. Those eight wide have whole cells.
_WIDTHS = {4: 2, 32: 4, 36: 4, 40: 4, 96: 8, 128: 8, 110: 5, 150: 5}

_MAX_SUGGESTIONS = 3
_MAX_NAME_LENGTH = 200


@dataclass(frozen=True)
class ModuleParameters:
    """The five single-diode parameters of a whole healthy module at STC, named as in pvlib."""

    photocurrent: float
    saturation_current: float
    resistance_series: float
    resistance_shunt: float
    n_ns_vth: float  # diode ideality factor × cells in series × thermal voltage, in V
    assumption: str  # a sentence for the user on where the parameters come from
    rated_power_w: float | None = None
    cells: int | None = None
    from_figures: bool = False  # whether they rest on the manufacturer's own currents and voltages

    def key_points(self) -> dict[str, float]:
        """Return `i_sc`, `v_oc`, `i_mp`, `v_mp` and the other points of pvlib's `singlediode`."""
        points = singlediode(
            self.photocurrent,
            self.saturation_current,
            self.resistance_series,
            self.resistance_shunt,
            self.n_ns_vth,
        )
        return {name: float(value) for name, value in points.items()}


@lru_cache(maxsize=256)
def module_parameters(module_type: ModuleType) -> ModuleParameters:
    """Return the parameters from the best source that the type gives: CEC name, datasheet or defaults."""
    _check_ranges(module_type)
    if module_type.cec_name:
        return _from_library(module_type)
    figures = (module_type.v_mp, module_type.i_mp, module_type.v_oc, module_type.i_sc)
    if any(figures):
        return _from_datasheet(module_type)
    return _from_defaults(module_type)


def check_module_type(module_type: ModuleType) -> None:
    """Raise InputError if no circuit can be built from the type's CEC name or datasheet figures."""
    module_parameters(module_type)


def default_layout(cells: int) -> tuple[int, int]:
    """Return the usual (width, length) in cells of a module with this many cells."""
    width = _WIDTHS.get(cells, 6 if cells > MINI_MODULE_CELLS else 1)
    return width, round(cells / width)


def is_half_cut(cells: int, stated: bool | None) -> bool:
    """Return `stated` if it is given. Otherwise guess from the cell count whether the cells are half-cut."""
    return cells >= _MIN_HALF_CUT_CELLS and _WIDTHS.get(cells) != 8 if stated is None else stated


def _series_cells(cells: int, half_cut: bool | None) -> int:
    return max(1, cells // 2) if is_half_cut(cells, half_cut) else cells


def _check_ranges(module_type: ModuleType) -> None:
    for name, limit in _MAX_FIGURES.items():
        value = getattr(module_type, name)
        if value is not None and not _MIN_FIGURE <= value <= limit:
            raise InputError(
                f"No module has a {name} of {value:g}. Give one module's figure in watts, volts or "
                f"amperes, above 0 and up to {limit}."
            )
    if module_type.gamma_pmp is not None and not -0.01 <= module_type.gamma_pmp <= 0:
        raise InputError(
            f"No module has a gamma_pmp of {module_type.gamma_pmp:g}. Give a share: -0.004 is -0.4 %/K."
        )
    if module_type.cells is not None and not 1 <= module_type.cells <= MAX_CELLS:
        raise InputError(f"No module has {module_type.cells} cells. Give from 1 to {MAX_CELLS}.")
    if module_type.bypass_diodes is not None and not 0 <= module_type.bypass_diodes <= MAX_CELLS:
        raise InputError(f"No module has {module_type.bypass_diodes} bypass diodes. Most have 3.")


def _check_power(rated: float | None, implied: float, source: str) -> None:
    if rated and not math.isclose(rated, implied, rel_tol=_POWER_TOLERANCE):
        raise InputError(
            f"The rated power is {rated:g} W, but {source} gives {implied:.0f} W. Correct one of them."
        )


def _from_library(module_type: ModuleType) -> ModuleParameters:
    found = _find_cec_module(module_type.cec_name)
    _check_power(module_type.rated_power_w, found.rated_power_w, "the CEC library's entry")
    return ModuleParameters(
        *found.parameters,
        assumption=f"The circuit is that of {found.name} in the CEC library.",
        rated_power_w=module_type.rated_power_w or round(found.rated_power_w, 1),
        cells=module_type.cells or found.cells,
        from_figures=True,
    )


def _from_datasheet(given: ModuleType) -> ModuleParameters:
    """Fit the parameters to a datasheet. Missing figures follow from the rated power and typical ratios."""
    rated = given.rated_power_w
    v_mp = given.v_mp or (given.v_oc and given.v_oc * VMP_SHARE)
    i_mp = given.i_mp or (given.i_sc and given.i_sc * IMP_SHARE)
    if rated and not (given.v_mp and given.i_mp):
        if given.v_mp or not i_mp:
            i_mp = v_mp and rated / v_mp
        else:
            v_mp = rated / i_mp
    if not (v_mp and i_mp):
        raise InputError(
            "The datasheet's figures do not tell the power. Give v_mp, i_mp, v_oc and i_sc, "
            "or add the rated power."
        )
    v_oc, i_sc = given.v_oc or v_mp / VMP_SHARE, given.i_sc or i_mp / IMP_SHARE
    if not (0.6 < v_mp / v_oc < 0.92 and 0.7 < i_mp / i_sc < 0.99):
        raise InputError(
            f"A maximum power point at {v_mp:.4g} V and {i_mp:.4g} A does not fit an open circuit at "
            f"{v_oc:.4g} V and a short circuit at {i_sc:.4g} A. Copy the figures at STC from the datasheet."
        )
    _check_power(rated, v_mp * i_mp, "v_mp times i_mp")
    complete = bool(given.v_mp and given.i_mp and given.v_oc and given.i_sc)
    gaps = "" if complete else ", with usual ratios for those that were not given"
    return replace(
        _fit_single_diode(v_mp, i_mp, v_oc, i_sc, f"The circuit is fitted to the datasheet's figures{gaps}."),
        rated_power_w=rated or (round(v_mp * i_mp, 1) if given.v_mp and given.i_mp else None),
        cells=given.cells,
        from_figures=complete,
    )


def _from_defaults(given: ModuleType) -> ModuleParameters:
    """Return the parameters of a typical crystalline module, scaled to the rated power if that is known."""
    # The layout in a photo is not used here, because all modules of one type must share their currents.
    v_oc = _CELL_VOC * (_series_cells(given.cells, given.half_cut) if given.cells else DEFAULT_CELLS)
    i_sc = _DEFAULT_ISC
    if given.rated_power_w:
        product = given.rated_power_w / (VMP_SHARE * IMP_SHARE)
        i_sc = product / v_oc if given.cells else float(np.interp(given.rated_power_w, *_ISC_BY_POWER))
        v_oc = product / i_sc
    assumption = (
        f"No datasheet was given, so the curve is that of a usual crystalline module of {i_sc:.1f} A "
        "at short circuit."
    )
    fitted = _fit_single_diode(v_oc * VMP_SHARE, i_sc * IMP_SHARE, v_oc, i_sc, assumption)
    return replace(fitted, rated_power_w=given.rated_power_w, cells=given.cells)


def _fit_single_diode(
    v_mp: float, i_mp: float, v_oc: float, i_sc: float, assumption: str
) -> ModuleParameters:
    """Fit De Soto's model exactly. If that fails or is unphysical, use Batzelis's explicit solution."""
    figures = (v_mp, i_mp, v_oc, i_sc, ALPHA_ISC * i_sc, BETA_VOC * v_oc)
    names = ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref")
    with np.errstate(all="ignore"):
        fit = fit_desoto_batzelis(*figures)
        start = dict(zip(("IL_0", "Io_0", "Rs_0", "Rsh_0", "a_0"), map(fit.get, names), strict=True))
        try:
            exact, _ = fit_desoto(*figures, cells_in_series=DEFAULT_CELLS, init_guess=start)
        except RuntimeError:
            exact = fit
    if all(exact[name] > 0 for name in names):
        fit = exact
    photocurrent, saturation, series, shunt, n_ns_vth = (float(fit[name]) for name in names)
    if not 0 < shunt < math.inf:
        photocurrent, shunt = i_sc, 1000 * v_oc / i_sc
    return ModuleParameters(
        photocurrent, saturation, max(series, 0.005 * v_oc / i_sc), shunt, n_ns_vth, assumption
    )


@dataclass(frozen=True)
class _CecModule:
    name: str
    rated_power_w: float
    cells: int
    v_oc: float
    parameters: tuple[float, float, float, float, float]  # the first five fields of ModuleParameters


def _find_cec_module(name: str) -> _CecModule:
    """Look a module up in pvlib's CEC library, ignoring case, spaces and punctuation."""
    library, key = _cec_library(), _normalise_name(name[:_MAX_NAME_LENGTH])
    if key in library:
        return library[key]
    near = [each for each in library if key and key in each][:_MAX_SUGGESTIONS] or _similar_names(key)
    remedy = f"Near ones: {', '.join(library[each].name for each in near)}. Use one of them, or give"
    raise InputError(
        f"The CEC library has no module named {name[:_MAX_NAME_LENGTH]!r}. "
        f"{remedy if near else 'Give'} the datasheet's figures instead."
    )


def _similar_names(key: str) -> list[str]:
    # Running difflib on all 21,000 names takes seconds, so shortlist them by shared trigrams first.
    trigrams = {key[start : start + 3] for start in range(len(key) - 2)}
    shortlist = sorted(_cec_library(), key=lambda each: -sum(trigram in each for trigram in trigrams))[:100]
    return difflib.get_close_matches(key, shortlist, _MAX_SUGGESTIONS, cutoff=0.5)


def _normalise_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _cec_library() -> dict[str, _CecModule]:
    table = retrieve_sam("CECMod").T
    columns = ["STC", "N_s", "V_oc_ref", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref"]
    return {
        _normalise_name(name): _CecModule(name, power, int(cells), v_oc, tuple(parameters))
        for name, (power, cells, v_oc, *parameters) in zip(
            table.index, table[columns].to_numpy(float).tolist(), strict=True
        )
    }
