"""The plant file: a plant's modules and money, and which photo shows which module. See docs/plant-file.md."""

from pvscope.plant.model import Economics, Match, PlantModule
from pvscope.plant.plant import Plant
from pvscope.plant.reading import read_plant

__all__ = ["Economics", "Match", "Plant", "PlantModule", "read_plant"]
