"""Rates a module whose cells have labels but no regions, so that nothing unmeasured passes as harmless."""

from dataclasses import replace

from pvscope_el.analysis import JudgedModule
from pvscope_el.severity import NO_ACTION, REPAIR, Rating

_WARNING = (
    "The region model is off, so faults are not outlined, and a cell's inactive share is known only where "
    "all of it is dark. The severity can be too low."
)
_UNMEASURED = Rating(
    REPAIR,
    "A cell is broken or dark, and how much of it is inactive was not measured.",
    "Look at the marked cells. From half a cell inactive, it is a matter of safety.",
)


def rated_without_regions(module: JudgedModule) -> JudgedModule:
    rating = module.rating
    is_cut_off = any({"cell_breakage", "dark_area"} & set(cell.verdict.labels) for cell in module.cells)
    if rating and rating.severity == NO_ACTION:
        rating = _UNMEASURED if is_cut_off else replace(rating, rule="No cell is labelled as broken or dark.")
    return replace(module, rating=rating, warnings=(*module.warnings, _WARNING))
