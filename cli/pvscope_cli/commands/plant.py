"""`pvscope plant`: prints a starter plant file, and shows how pvscope reads a plant file."""

import json
import sys
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError
from pvscope.storage.paths import printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.batches import find_batch, open_plant
from pvscope_cli.terminal import EXIT_REJECTED, echo, echo_error

if TYPE_CHECKING:
    from pvscope.plant import Match, Plant
    from pvscope.plant.layout import Group
    from pvscope.plant.module_types import ModuleType

app = typer.Typer(help="Write and check the file that describes a plant.", no_args_is_help=True)

# How a photo was matched to its module, in words.
_MATCHED_BY = {"module": "--module", "table": "the photos table", "name": "its name", "folder": "its folders"}
# More photos of one module than this suggest that some were matched wrongly.
_MAX_USUAL_PHOTOS = 4
_MAX_LINES_SHOWN = 12
# The share by which the modules' summed power may differ from the stated plant power without a note.
_POWER_TOLERANCE = 0.02
_TYPE_FORMATS = {"rated_power_w": "{:g} W", "cells": "{} cells", "bypass_diodes": "{} bypass diodes"}
_TYPE_FORMATS |= {"v_mp": "v_mp {:g} V", "i_mp": "i_mp {:g} A", "v_oc": "v_oc {:g} V", "i_sc": "i_sc {:g} A"}

# The starter files that `pvscope plant example` prints. Their figures are made up.
YAML_EXAMPLE = Path(__file__).with_name("plant_example.yaml").read_text(encoding="utf-8")
CSV_EXAMPLE = Path(__file__).with_name("plant_example.csv").read_text(encoding="utf-8")


@app.command()
def check(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", readable=False, help="The plant file: YAML, CSV or a workbook.")
    ],
    photos: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PHOTOS]...", readable=False, help="Photos, and folders to search."),
    ] = None,
    module: options.Module = "",
    list_modules: Annotated[bool, typer.Option("--list", help="Also print each module.")] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object for the plant, and one for each photo.")
    ] = False,
) -> None:
    """Show what is understood and assumed, and which module each photo would be tied to.

    Example: pvscope plant check plant.yaml photos
    """
    max_mb = options.load_settings().max_table_mb
    try:
        plant = open_plant(file, max_mb)
    except InputError as error:
        if as_json:
            echo(json.dumps({"file": printable(file), "error": str(error)}))
        else:
            echo_error(f"{printable(file)}: {error}")
        raise typer.Exit(EXIT_REJECTED) from None
    sources = find_batch(photos, "", max_mb).sources if photos else []
    named = ((printable(source.path), source.name) for source in sources if not source.is_table)
    matches = {path: plant.match_photo(name, path, module) for path, name in named}
    if as_json:
        _print_json(printable(file), plant, matches, list_modules)
    else:
        _print_plant(plant, list_modules)
        _print_matches(matches)


@app.command()
def example(
    as_csv: Annotated[bool, typer.Option("--csv", help="As a table, for a spreadsheet.")] = False,
) -> None:
    """Print a commented plant file to start from.

    Example: pvscope plant example > plant.yaml
    """
    sys.stdout.write(CSV_EXAMPLE if as_csv else YAML_EXAMPLE)


def _print_plant(plant: "Plant", list_modules: bool) -> None:
    for heading, text in _description(plant):
        echo(f"{heading:10}{text}")
    for sentence in (*plant.remarks, *_assumptions(plant)):
        echo(f"{'Note':10}{sentence}")
    for module in plant.modules if list_modules else ():
        power = module.type.rated_power_w
        points = ((module.latitude, module.longitude), (module.x, module.y))
        details = (module.zone, module.serial, module.type.name, f"{power:g} W" if power else "")
        located = (f"at {one}, {other}" for one, other in points if one is not None)
        echo("  ".join(filter(None, (module.id, *details, *located))))


def _print_matches(matches: dict[str, "Match"]) -> None:
    if not matches:
        return
    echo("")
    for path, match in matches.items():
        if match.module:
            echo(f"{path}: {match.module.id}, by {_MATCHED_BY[match.how]}")
        else:
            echo(f"{path}: no module. {match.why_not}")
    counts = Counter(match.module.id for match in matches.values() if match.module)
    echo(f"{counts.total():,} of {counted(len(matches), 'photo')} tied to {counted(len(counts), 'module')}.")
    for name, count in counts.most_common(1):
        if count > _MAX_USUAL_PHOTOS:
            echo(f"{name} has {count:,} photos. Check that they all show that module.")


def _print_json(file: str, plant: "Plant", matches: dict[str, "Match"], list_modules: bool) -> None:
    result = {
        "file": file,
        "name": plant.name,
        "rated_power_w": plant.rated_power_w,
        "mounting": plant.mounting,
        **asdict(plant.economics),
        "default_type": asdict(plant.default_type),
        "module_count": len(plant.modules),
        "notes": [*plant.remarks, *_assumptions(plant)],
    }
    echo(json.dumps(result | ({"modules": list(map(asdict, plant.modules))} if list_modules else {})))
    for path, match in matches.items():
        echo(json.dumps({"file": path, **asdict(match), "module": match.module and match.module.id}))


def _description(plant: "Plant") -> list[tuple[str, str]]:
    """Describe the plant as (heading, text) rows. An empty heading continues the row before."""
    economics, groups = plant.economics, plant.modules.groups
    specific_yield, tariff = economics.yearly_yield_kwh_per_kwp, economics.tariff_per_kwh
    types = plant.type_counts.most_common() or [(plant.default_type, 0)]
    costs = (
        f"{label} {cost:,.2f} {economics.currency}".strip() for label, cost in economics.repair_costs.items()
    )
    topics = {
        "Name": [plant.name],
        "Power": [f"{plant.rated_power_w / 1000:,.10g} kWp" if plant.rated_power_w else ""],
        "Yield": [f"{specific_yield:g} kWh for each kWp in a year" if specific_yield else ""],
        "Tariff": ["" if tariff is None else " ".join(f"{tariff:g} {economics.currency} a kWh".split())],
        "Repairs": [", ".join(costs)],
        "Mounting": [plant.facts.mounting],
        "Type": _with_more_line((_type_text(*each) for each in types[:_MAX_LINES_SHOWN]), len(types)),
        "Modules": [_modules_text(plant) if groups else ""],
        "Layout": _layout_lines(groups),
        "Photos": [_photos_text(plant)],
    }
    return [
        ("" if number else heading, line)
        for heading, lines in topics.items()
        for number, line in enumerate(filter(None, lines))
    ]


def _assumptions(plant: "Plant") -> list[str]:
    """Return a sentence for each thing that the file leaves open, naming the key that would settle it."""
    economics, groups, given = plant.economics, plant.modules.groups, plant.facts.plant_power_w
    unrated = sum(n for each, n in plant.type_counts.items() if not (each.rated_power_w or each.cec_name))
    unknown_lengths = sum(1 for group in groups if group.string and group.string_length is None)
    summed = plant.summed_power_w
    sentences = []
    if not groups:
        sentences.append("No modules are listed, so no photo is tied to one. Add inverters and strings.")
    if unrated or not (groups or plant.default_type.rated_power_w or plant.default_type.cec_name):
        which = f" for {counted(unrated, 'module')}" if unrated else ""
        sentences.append(f"No rated_power is given{which}, so losses are shares, not watts.")
    if economics.yearly_yield_kwh_per_kwp is None:
        sentences.append("No yield is given, so losses have no kWh and no price.")
    if economics.tariff_per_kwh is None:
        sentences.append("No tariff is given, so losses have no price.")
    elif not economics.currency:
        sentences.append("No currency is given, so prices are bare numbers.")
    if not economics.repair_costs:
        sentences.append("No repair_costs are given, so repairs have no payback time.")
    if not plant.facts.mounting:
        sentences.append(f"No mounting is given, so it is taken as {plant.mounting}.")
    if unknown_lengths:
        sentences.append(
            f"The length of {counted(unknown_lengths, 'string')} is not known, as only some of the modules "
            "seem to be listed. Add modules_per_string."
        )
    if given and summed and abs(summed / given - 1) > _POWER_TOLERANCE:
        sentences.append(
            f"The modules add up to {summed / 1000:,.10g} kWp, but plant_power is taken as given."
        )
    return sentences


def _type_text(module_type: "ModuleType", count: int) -> str:
    parts = [
        template.format(getattr(module_type, name))
        for name, template in _TYPE_FORMATS.items()
        if getattr(module_type, name) is not None
    ]
    parts += [f"{module_type.gamma_pmp * 100:g} %/K"] if module_type.gamma_pmp else []
    parts += [] if module_type.half_cut is None else ["half-cut" if module_type.half_cut else "whole cells"]
    text = ", ".join(
        filter(None, (module_type.name, module_type.cec_name and f"{module_type.cec_name} (CEC)", *parts))
    )
    return f"{text or 'no figures'} ({counted(count, 'module')})" if count else text


def _modules_text(plant: "Plant") -> str:
    from pvscope.plant.names import STRING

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


def _layout_lines(groups: list["Group"]) -> list[str]:
    from pvscope.plant.names import STRING

    inverters: dict[tuple[object, ...], list[Group]] = {}
    for group in groups:
        inverters.setdefault(group.key[:STRING], []).append(group)
    if len(groups) == 1 and not groups[0].title:
        return []
    return _with_more_line(map(_inverter_text, list(inverters.values())[:_MAX_LINES_SHOWN]), len(inverters))


def _inverter_text(groups: list["Group"]) -> str:
    strings = [group for group in groups if group.string]
    parts = [f"{counted(n, 'string')} of {length}" for length, n in Counter(map(len, strings)).items()]
    if strings:
        names = [group.string for group in strings]
        parts[-1] += f" ({', '.join(names) if len(names) < 3 else f'{names[0]} to {names[-1]}'})"
    parts += [f"{counted(len(group), 'module')} in no string" for group in groups if not group.string]
    place = ", ".join(filter(None, (groups[0].zone, groups[0].inverter)))
    return f"{place}{': ' if place else ''}{', '.join(parts)}"


def _photos_text(plant: "Plant") -> str:
    count = plant.photo_table.photo_count
    return f"{count:,} listed" if count else ""


def _with_more_line(shown: Iterable[str], count: int) -> list[str]:
    """Add a last line that says how many of `count` were left out. It is empty if none was."""
    return [*shown, f"and {count - _MAX_LINES_SHOWN:,} more" if count > _MAX_LINES_SHOWN else ""]
