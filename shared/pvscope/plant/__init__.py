"""The plant file: a plant's modules and economics, and which photo shows which module.

Start with `model` and `plant`. The file formats (see docs/plant-file.md) are all in `readers`, which nothing
else in this package imports. The names below are imported on first use, because every command imports
`module_types`, and so this file, at start-up.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Economics", "Match", "Plant", "PlantModule", "parse_plant", "read_plant"]
_MODULE_OF_NAME = {
    "Economics": "model",
    "Match": "model",
    "Plant": "plant",
    "PlantModule": "model",
    "parse_plant": "readers.plant_file",
    "read_plant": "readers.plant_file",
}

if TYPE_CHECKING:
    from pvscope.plant.model import Economics, Match, PlantModule
    from pvscope.plant.plant import Plant
    from pvscope.plant.readers.plant_file import parse_plant, read_plant
else:

    def __getattr__(name):
        if name not in _MODULE_OF_NAME:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF_NAME[name]}"), name)
