"""Labels EL cells as healthy or with their defects. models/cells.md is the model's card."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_el.cell_input import Picture, network_input
from pvscope_el.dead_cells import deadness, relative_light
from pvscope_el.regions import CRACK, INACTIVE, Region

DEFECTS = ("crack", "cell_breakage", "dark_area", "hot_spot", "other")
SHIPPED_MODEL = Path(__file__).parent / "models" / "cells.onnx"
SIDE_KEY = "pvscope.cell_side"
SMALLEST_SIDE = 8

# For calibrated probabilities, F1 peaks at a threshold of half its best value.
_LABEL_THRESHOLD = 0.4

# Answers set by rule, in the model's order: defective, then each of DEFECTS.
_DEAD = np.array([0.99, 0.0, 0.0, 0.99, 0.0, 0.0], np.float32)
_FEATURELESS = np.array([0.5, 0.0, 0.0, 0.25, 0.0, 0.3], np.float32)


@dataclass(frozen=True)
class CellVerdict:
    """A cell has labels exactly when its `defect_probability` is at least one half."""

    defect_probability: float
    probabilities: Mapping[str, float]
    labels: tuple[str, ...]
    regions: tuple[Region, ...] = ()

    @property
    def inactive_share(self) -> float:
        return sum(region.area_share for region in self.regions if region.label == INACTIVE)

    @property
    def is_cracked(self) -> bool:
        return any(region.label == CRACK for region in self.regions)


def verdict_of(scores: Picture, deadness: float = 0.0) -> CellVerdict:
    defective, *kinds = (deadness * _DEAD + (1 - deadness) * scores).tolist()
    probabilities = {name: min(kind, defective) for name, kind in zip(DEFECTS, kinds, strict=True)}
    if defective < 0.5:
        return CellVerdict(defective, probabilities, ())
    labels = tuple(name for name in DEFECTS if probabilities[name] >= _LABEL_THRESHOLD)
    return CellVerdict(defective, probabilities, labels or (DEFECTS[int(np.argmax(kinds))],))


def checked_cell(cell: NDArray[Any]) -> Picture:
    if cell.ndim != 2 or cell.dtype.kind not in "uif":
        raise InputError(
            f"A cell came as {cell.dtype} of shape {cell.shape}. Pass a 2-D array of grey levels."
        )
    if min(cell.shape) < SMALLEST_SIDE:
        raise InputError(
            f"A cell of {cell.shape[1]}×{cell.shape[0]} pixels is too small to judge. "
            "Photograph it closer, at 60 pixels a side or more."
        )
    if cell.dtype.kind == "f" and not np.isfinite(cell).all():
        raise InputError("A cell holds NaN or infinite pixels. Replace them with grey levels.")
    return np.ascontiguousarray(cell, dtype=np.float32)


def flat_scores(cell: Picture) -> Picture | None:
    """The scores of a perfectly flat cell, which no network can judge. None for any other."""
    darkest, brightest = float(cell.min()), float(cell.max())
    if brightest - darkest > 1e-5 * abs(brightest):
        return None
    # Without a scale, only zero is known to be dark: any other level may be overexposure.
    return _DEAD if brightest <= 0 else _FEATURELESS


class CellClassifier:
    """Gives labels without regions, one cell at a time. One instance can serve many threads."""

    def __init__(self, model_path: Path | None = None, threads: int = 1) -> None:
        path = model_path or SHIPPED_MODEL
        self._session, self.version = open_model(path, "cells", threads)
        side = self._session.get_modelmeta().custom_metadata_map.get(SIDE_KEY)
        if side is None:
            raise InputError(f"{path} is no cell model. Name one that `make train-el` wrote.")
        self._side = int(side)

    def classify(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge unrelated cells, each alone and on its own brightness scale."""
        return [verdict_of(self.scores(checked_cell(cell))) for cell in cells]

    def classify_module(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge all cells of one module, on one brightness scale, so that the unlit ones stand out."""
        dead = deadness(relative_light(checked_cell(cell) for cell in cells)).tolist()
        return [
            verdict_of(self.scores(checked_cell(cell)), share)
            for cell, share in zip(cells, dead, strict=True)
        ]

    def scores(self, cell: Picture) -> Picture:
        if (flat := flat_scores(cell)) is not None:
            return flat
        (scores,) = self._session.run(None, {"cell": network_input(cell, self._side)[None, None]})
        return np.asarray(scores[0], dtype=np.float32)
