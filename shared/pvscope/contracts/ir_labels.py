"""The classes of thermal faults and the three severities, as overlays and reports both show them."""

from dataclasses import dataclass

HEALTHY = "no_anomaly"

# The classes of InfraredSolarModules (Raptor Maps, 2020): each with its title and what it means.
FAULTS = {
    "offline_module": ("Offline module", "The whole module is warm, so it probably delivers no power."),
    "diode_multi": ("Several substrings", "Two thirds of the module are warm: two bypass diodes conduct."),
    "diode": ("One substring", "A third of the module is warm: a bypass diode conducts."),
    "cracking": ("Cracking", "A patchwork of warm cells, as under broken glass."),
    "cell_multi": ("Several hot cells", "Several cells take up power in place of delivering it."),
    "cell": ("Hot cell", "One cell takes up power in place of delivering it."),
    "hot_spot_multi": ("Several hot spots", "Several spots that are smaller than a cell, or on thin film."),
    "hot_spot": ("Hot spot", "A spot that is smaller than a cell, or on thin film."),
    "vegetation": ("Vegetation", "Plants shade cells, which then heat up."),
    "shadowing": ("Shadow", "A structure or the next row shades cells, which then heat up."),
    "soiling": ("Soiling", "Dirt covers cells, which then heat up."),
}


@dataclass(frozen=True)
class Severity:
    title: str
    colour: str


# The most urgent first.
SEVERITIES = {
    3: Severity("Safety matter", "#ff5a36"),
    2: Severity("Repair in time", "#f0e442"),
    1: Severity("No repair needed", "#56b4e9"),
}


def is_fault(label: str | None) -> bool:
    return label in FAULTS
