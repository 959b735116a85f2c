"""The plant file: a plant's modules and money, and which photo shows which module. See docs/plant-file.md."""

from pvscope.plant.forms.reading import parse_plant, read_plant
from pvscope.plant.model import Economics, Match, PlantModule
from pvscope.plant.plant import Plant

__all__ = ["Economics", "Match", "Plant", "PlantModule", "parse_plant", "read_plant"]
