"""Runs the region model. models/regions.md is its card."""

from pathlib import Path

import numpy as np

from pvscope.errors import InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_el.cell_input import Picture, upright
from pvscope_el.cells import SIDE_KEY

SHIPPED_REGION_MODEL = Path(__file__).parent / "models" / "regions.onnx"
GRAFTED_ON_KEY = "pvscope.grafted_on"


class RegionFinder:
    """The file holds a whole cell model too, whose version is `grafted_on`."""

    def __init__(self, model_path: Path | None = None, threads: int = 1) -> None:
        path = model_path or SHIPPED_REGION_MODEL
        self._session, self.version = open_model(path, "regions", threads)
        metadata = self._session.get_modelmeta().custom_metadata_map
        if GRAFTED_ON_KEY not in metadata:
            raise InputError(f"{path} is no region model. Name one that `make train-el` wrote.")
        self.grafted_on: str = metadata[GRAFTED_ON_KEY]
        self._side = int(metadata[SIDE_KEY])

    def run(self, cell: Picture) -> tuple[Picture, Picture]:
        """That cell model's scores, and a map of chances for each kind of region, lying as `cell` does."""
        picture, turned = upright(cell, self._side)
        scores, maps = self._session.run(None, {"cell": picture[None, None]})
        return scores[0], np.ascontiguousarray(maps[0].transpose(0, 2, 1) if turned else maps[0])
