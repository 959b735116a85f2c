"""A plant in words: what was understood of its file, and what is assumed for want of it."""

from collections import Counter
from collections.abc import Iterable

from pvscope.plant.layout import Group
from pvscope.plant.module_types import ModuleType
from pvscope.plant.names import STRING
from pvscope.plant.plant import Plant
from pvscope.wording import counted

_MOST_SHOWN = 12
_POWER_TOLERANCE = 0.02
_FIGURES = {"rated_power_w": "{:g} W", "cells": "{} cells", "bypass_diodes": "{} bypass diodes"}
_FIGURES |= {"v_mp": "v_mp {:g} V", "i_mp": "i_mp {:g} A", "v_oc": "v_oc {:g} V", "i_sc": "i_sc {:g} A"}


def understood(plant: Plant) -> list[tuple[str, str]]:
    """Headings with their text. An empty heading continues the one before."""
    money, groups = plant.economics, plant.modules.groups
    specific, tariff = money.yearly_yield_kwh_per_kwp, money.tariff_per_kwh
    kinds = plant.type_counts.most_common() or [(plant.default_type, 0)]
    costs = (f"{label} {cost:,.2f} {money.currency}".strip() for label, cost in money.repair_costs.items())
    topics = {
        "Name": [plant.name],
        "Power": [f"{plant.rated_power_w / 1000:,.10g} kWp" if plant.rated_power_w else ""],
        "Yield": [f"{specific:g} kWh for each kWp in a year" if specific else ""],
        "Tariff": ["" if tariff is None else " ".join(f"{tariff:g} {money.currency} a kWh".split())],
        "Repairs": [", ".join(costs)],
        "Mounting": [plant.facts.mounting],
        "Type": _shortened((_type_text(*kind) for kind in kinds[:_MOST_SHOWN]), len(kinds)),
        "Modules": [_modules_text(plant) if groups else ""],
        "Layout": _layout_lines(groups),
        "Photos": [_photos_text(plant)],
    }
    return [
        ("" if number else heading, line)
        for heading, lines in topics.items()
        for number, line in enumerate(filter(None, lines))
    ]


def assumed(plant: Plant) -> list[str]:
    """Whole sentences, each with the key that would settle it."""
    money, groups, given = plant.economics, plant.modules.groups, plant.facts.plant_power_w
    unrated = sum(n for kind, n in plant.type_counts.items() if not (kind.rated_power_w or kind.cec_name))
    unmeasured = sum(1 for group in groups if group.string and group.string_length is None)
    summed = plant.summed_power_w
    sentences = []
    if not groups:
        sentences.append("No modules are listed, so no photo is tied to one. Add inverters and strings.")
    if unrated or not (groups or plant.default_type.rated_power_w or plant.default_type.cec_name):
        which = f" for {counted(unrated, 'module')}" if unrated else ""
        sentences.append(f"No rated_power is given{which}, so losses are shares, not watts.")
    if money.yearly_yield_kwh_per_kwp is None:
        sentences.append("No yield is given, so losses have no kWh and no price.")
    if money.tariff_per_kwh is None:
        sentences.append("No tariff is given, so losses have no price.")
    elif not money.currency:
        sentences.append("No currency is given, so prices are bare numbers.")
    if not money.repair_costs:
        sentences.append("No repair_costs are given, so repairs have no payback time.")
    if not plant.facts.mounting:
        sentences.append(f"No mounting is given, so it is taken as {plant.mounting}.")
    if unmeasured:
        sentences.append(
            f"The length of {counted(unmeasured, 'string')} is not known, as only some of the modules "
            "seem to be listed. Add modules_per_string."
        )
    if given and summed and abs(summed / given - 1) > _POWER_TOLERANCE:
        sentences.append(
            f"The modules add up to {summed / 1000:,.10g} kWp, but plant_power is taken as given."
        )
    return sentences


def _type_text(kind: ModuleType, count: int) -> str:
    parts = [
        spelt.format(getattr(kind, name))
        for name, spelt in _FIGURES.items()
        if getattr(kind, name) is not None
    ]
    parts += [f"{kind.gamma_pmp * 100:g} %/K"] if kind.gamma_pmp else []
    parts += [] if kind.half_cut is None else ["half-cut" if kind.half_cut else "whole cells"]
    text = ", ".join(filter(None, (kind.name, kind.cec_name and f"{kind.cec_name} (CEC)", *parts)))
    return f"{text or 'no figures'} ({counted(count, 'module')})" if count else text


def _modules_text(plant: Plant) -> str:
    groups = plant.modules.groups
    listed = [each for group in groups for each in (*group.placed.values(), *group.loose)]
    details = {
        "a serial": sum(bool(each.serial) for each in listed),
        "coordinates": sum(each.latitude is not None for each in listed),
        "a place on a plan": sum(each.x is not None for each in listed),
    }
    strings = len({group.title for group in groups if group.key[STRING]})
    head = f"{len(plant.modules):,}" + (f" in {counted(strings, 'string')}" if strings else "")
    return ", ".join([head, *(f"{count:,} with {what}" for what, count in details.items() if count)])


def _layout_lines(groups: list[Group]) -> list[str]:
    inverters: dict[tuple[object, ...], list[Group]] = {}
    for group in groups:
        inverters.setdefault(group.key[:STRING], []).append(group)
    if len(groups) == 1 and not groups[0].title:
        return []
    return _shortened(map(_inverter_text, list(inverters.values())[:_MOST_SHOWN]), len(inverters))


def _inverter_text(groups: list[Group]) -> str:
    strings = [group for group in groups if group.string]
    parts = [f"{counted(n, 'string')} of {length}" for length, n in Counter(map(len, strings)).items()]
    if strings:
        names = [group.string for group in strings]
        parts[-1] += f" ({', '.join(names) if len(names) < 3 else f'{names[0]} to {names[-1]}'})"
    parts += [f"{counted(len(group), 'module')} in no string" for group in groups if not group.string]
    place = ", ".join(filter(None, (groups[0].zone, groups[0].inverter)))
    return f"{place}{': ' if place else ''}{', '.join(parts)}"


def _photos_text(plant: Plant) -> str:
    count = sum(1 if isinstance(tie.photos, str) else len(tie.photos) for tie in plant.photo_table.ties)
    return f"{count:,} listed" if count else ""


def _shortened(shown: Iterable[str], count: int) -> list[str]:
    return [*shown, f"and {count - _MOST_SHOWN:,} more" if count > _MOST_SHOWN else ""]
