"""`pvscope plant`: start a plant file, and see what pvscope makes of it.

The starter files that `pvscope plant example` prints. Their figures are made up.
"""

import json
import sys
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvscope.errors import InputError
from pvscope.storage.paths import printable
from pvscope.wording import counted
from pvscope_cli import options
from pvscope_cli.terminal import EXIT_REJECTED, echo, echo_error

if TYPE_CHECKING:
    from pvscope.plant import Match, Plant
    from pvscope.plant.module_types import ModuleType

app = typer.Typer(help="Write and check the file that describes a plant.", no_args_is_help=True)

_HOW = {"module": "--module", "table": "the photos table", "name": "its name", "folder": "its folders"}
_MOST_USUAL_SHOTS = 4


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
    from pvscope_cli.batches import find_batch
    from pvscope_cli.startup import local_settings

    max_mb = local_settings().max_table_mb
    try:
        plant = open_plant(file, max_mb)
    except InputError as fault:
        if as_json:
            echo(json.dumps({"file": printable(file), "error": str(fault)}))
        else:
            echo_error(f"{printable(file)}: {fault}")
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


def open_plant(file: Path, max_mb: float) -> "Plant":
    """Also checks each type of module against the circuit, and takes its power from the CEC library."""
    from pvscope.plant import read_plant

    return read_plant(file, max_mb, _completed)


def _completed(kind: "ModuleType") -> "ModuleType":
    if not (kind.cec_name or kind.v_mp or kind.i_mp or kind.v_oc or kind.i_sc):
        return kind  # There is nothing to check, and pvlib takes a second to load.
    from pvscope_power.datasheet import module_parameters

    return replace(kind, rated_power_w=module_parameters(kind).rated_power_w)


def _print_plant(plant: "Plant", list_modules: bool) -> None:
    from pvscope_cli.plant_description import assumed, understood

    for heading, text in understood(plant):
        echo(f"{heading:10}{text}")
    for sentence in (*plant.remarks, *assumed(plant)):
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
        tie = f"{match.module.id}, by {_HOW[match.how]}" if match.module else f"no module. {match.why_not}"
        echo(f"{path}: {tie}")
    shots = Counter(match.module.id for match in matches.values() if match.module)
    echo(f"{shots.total():,} of {counted(len(matches), 'photo')} tied to {counted(len(shots), 'module')}.")
    for name, count in shots.most_common(1):
        if count > _MOST_USUAL_SHOTS:
            echo(f"{name} has {count:,} photos. Check that they all show that module.")


def _print_json(file: str, plant: "Plant", matches: dict[str, "Match"], list_modules: bool) -> None:
    from pvscope_cli.plant_description import assumed

    answer = {
        "file": file,
        "name": plant.name,
        "rated_power_w": plant.rated_power_w,
        "mounting": plant.mounting,
        **asdict(plant.economics),
        "default_type": asdict(plant.default_type),
        "module_count": len(plant.modules),
        "notes": [*plant.remarks, *assumed(plant)],
    }
    echo(json.dumps(answer | ({"modules": list(map(asdict, plant.modules))} if list_modules else {})))
    for path, match in matches.items():
        echo(json.dumps({"file": path, **asdict(match), "module": match.module and match.module.id}))


YAML_EXAMPLE = """\
# A plant file for pvscope. Put in your own figures, then try it: pvscope plant check plant.yaml PHOTOS
name: Example roof

# These three are enough to put a price on each finding. All else is optional.
rated_power: 295 W            # of one module
yield: 1450 kWh/kWp           # in a year
tariff: 0.20 EUR/kWh          # what one kWh is worth to you

repair_costs:                 # for one module, by finding
  default: 180 EUR
  soiling: 5 EUR
  vegetation: 5 EUR

mounting: close_roof          # or open_rack, or insulated_back

# From the module's datasheet, at STC. With them, the modelled losses follow your module's own curve.
# v_mp: 32.4 V
# i_mp: 9.1 A
# v_oc: 39.7 V
# i_sc: 9.6 A

# With the strings, a photo such as "Inverter 1/String 2/07.jpg" is tied to its module, INV1/S2/07.
inverters:
  - name: INV1
    strings: 4                # S1 to S4
    modules_per_string: 12
  - name: INV2
    strings:
      - name: S1
        modules: 10
        photos: IMG_0101 to IMG_0110      # taken along the string, one a module
      - name: S2
        serials: [A170301, A170302, A170303, A170304]    # in order; found in file names

# Long lists can be tables beside this file:
# modules: modules.csv        # inverter, string, position, serial, latitude, longitude
# photos: photos.csv          # first_photo, last_photo, inverter, string
"""

CSV_EXAMPLE = """\
# A plant file for pvscope. Put in your own figures. Then try it: pvscope plant check plant.csv PHOTOS
name,Example roof
rated_power,295 W
yield,1450 kWh/kWp
tariff,0.20 EUR/kWh
repair_cost,180 EUR
repair_cost_soiling,5 EUR
repair_cost_vegetation,5 EUR
mounting,close_roof
# Below the header: a row for a string with its number of modules; or a row for each module.
inverter,string,modules,position,serial,photos
INV1,S1,12,,,
INV1,S2,12,,,
INV1,S3,12,,,
INV1,S4,12,,,
INV2,S1,10,,,IMG_0101 to IMG_0110
INV2,S2,,1,A170301,
INV2,S2,,2,A170302,
INV2,S2,,3,A170303,
INV2,S2,,4,A170304,
"""
