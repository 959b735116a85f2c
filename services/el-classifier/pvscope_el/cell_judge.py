"""Labels EL cells as healthy or with their defects. models/cells.md is the model's card.

Joins a cell's labels and its regions into one answer, in which neither contradicts the other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvscope.errors import InputError
from pvscope.image_models.onnx_model import open_model
from pvscope_el.brightness import dead_scores, relative_light, unlit_mask, wholly_dark
from pvscope_el.preprocessing import SIDE_KEY, Array32, network_input
from pvscope_el.regions import (
    CRACK,
    INACTIVE,
    Region,
    RegionFinder,
    extract_regions,
    inactive_region,
    wholly_inactive,
)

DEFECTS = ("crack", "cell_breakage", "dark_area", "hot_spot", "other")
SHIPPED_MODEL = Path(__file__).parent / "models" / "cells.onnx"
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


def verdict_from_scores(scores: Array32, dead_score: float = 0.0) -> CellVerdict:
    defective, *kinds = (dead_score * _DEAD + (1 - dead_score) * scores).tolist()
    probabilities = {name: min(kind, defective) for name, kind in zip(DEFECTS, kinds, strict=True)}
    if defective < 0.5:
        return CellVerdict(defective, probabilities, ())
    labels = tuple(name for name in DEFECTS if probabilities[name] >= _LABEL_THRESHOLD)
    return CellVerdict(defective, probabilities, labels or (DEFECTS[int(np.argmax(kinds))],))


def validate_cell(cell: NDArray[Any]) -> Array32:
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


def flat_scores(cell: Array32) -> Array32 | None:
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
        return [verdict_from_scores(self.scores(validate_cell(cell))) for cell in cells]

    def classify_module(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge all cells of one module, on one brightness scale, so that the unlit ones stand out."""
        dead = dead_scores(relative_light(validate_cell(cell) for cell in cells)).tolist()
        return [
            verdict_from_scores(self.scores(validate_cell(cell)), share)
            for cell, share in zip(cells, dead, strict=True)
        ]

    def scores(self, cell: Array32) -> Array32:
        if (flat := flat_scores(cell)) is not None:
            return flat
        (scores,) = self._session.run(None, {"cell": network_input(cell, self._side)[None, None]})
        return np.asarray(scores[0], dtype=np.float32)


# From this confidence a region outweighs the labels. A lower one made them worse on the validation cells.
_SURE = 0.95
# An inactive share that the labels must not pass over, and one that leaves nothing else to tell.
_LARGE, _WHOLE = 0.08, 0.95
# How much more of a cell must be black than the model found, for the pixels to overrule it.
_OVERLOOKED = 0.15


class CellJudge:
    """One instance can serve many threads."""

    def __init__(
        self,
        cell_model: Path | None = None,
        region_model: Path | None = None,
        threads: int = 1,
        *,
        regions: bool = True,
    ) -> None:
        self.classifier = CellClassifier(cell_model, threads)
        self._finder = RegionFinder(region_model, threads) if regions else None
        self.version = f"{self.classifier.version}+{self._finder.version if self._finder else 'no-regions'}"

    def judge(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge unrelated cells, each alone and on its own brightness scale."""
        return [self._verdict(validate_cell(cell)) for cell in cells]

    def judge_module(self, cells: Sequence[NDArray[Any]], light: Array32 | None = None) -> list[CellVerdict]:
        """Judge all cells of one module. `light` is their `relative_light`, if it is at hand."""
        if light is None:
            light = relative_light(validate_cell(cell) for cell in cells)
        each = zip(cells, dead_scores(light).tolist(), wholly_dark(light), strict=True)
        verdicts = (self._verdict(validate_cell(cell), dead, dark) for cell, dead, dark in each)
        return list(map(_with_unlit_part, verdicts, light, (cell.shape for cell in cells)))

    def _verdict(self, cell: Array32, dead: float = 0.0, dark: bool = False) -> CellVerdict:
        regions = []
        if (scores := flat_scores(cell)) is not None:
            dark = dark or bool(cell.max() <= 0)
        elif self._finder is None:
            scores = self.classifier.scores(cell)
        else:
            scores, maps = self._finder.run(cell)
            regions = extract_regions(maps, cell.shape)
            # The region model holds the cell model that it was built on. Any other needs a pass of its own.
            if self._finder.cell_model_version != self.classifier.version:
                scores = self.classifier.scores(cell)
        verdict = verdict_from_scores(scores, dead)
        inactive = [region for region in regions if region.label == INACTIVE]
        if dark:
            regions = [wholly_inactive(verdict.probabilities["dark_area"], cell.shape)]
        elif sum(region.area_share for region in inactive) >= _WHOLE:
            regions = [wholly_inactive(inactive[0].confidence, cell.shape)]
        return reconcile(verdict, regions)


def reconcile(verdict: CellVerdict, regions: Sequence[Region]) -> CellVerdict:
    """A sure crack or inactive area labels its cell. A healthy cell keeps no doubtful one."""
    crack, inactive = (
        max((region.confidence for region in regions if region.label == label), default=0.0)
        for label in (CRACK, INACTIVE)
    )
    share = sum(region.area_share for region in regions if region.label == INACTIVE)
    named = set(verdict.labels)
    if (share >= _LARGE or (inactive >= _SURE and not named)) and not named & {"cell_breakage", "dark_area"}:
        verdict = _labelled(verdict, "cell_breakage" if crack or "crack" in named else "dark_area", inactive)
    # As in the training labels, breakage stands for the crack round the broken part too.
    if crack >= _SURE and not {"crack", "cell_breakage"} & set(verdict.labels):
        verdict = _labelled(verdict, "crack", crack)
    kept = (region for region in regions if verdict.labels or region.label not in (CRACK, INACTIVE))
    return replace(verdict, regions=tuple(kept))


def _with_unlit_part(verdict: CellVerdict, light: Array32, shape: tuple[int, ...]) -> CellVerdict:
    """The model sees a cell on its own scale, and can take a mostly black one for a dim one."""
    if not {"cell_breakage", "dark_area"} & set(verdict.labels):
        return verdict
    unlit = unlit_mask(light)
    if unlit.mean() < verdict.inactive_share + _OVERLOOKED:
        return verdict
    others = (region for region in verdict.regions if region.label != INACTIVE)
    return replace(verdict, regions=(*others, inactive_region(unlit, verdict.defect_probability, shape)))


def _labelled(verdict: CellVerdict, label: str, confidence: float) -> CellVerdict:
    # Half way between the two models, and enough for the label.
    chance = max((verdict.probabilities[label] + confidence) / 2, 0.5)
    labels = tuple(name for name in DEFECTS if name == label or name in verdict.labels)
    return CellVerdict(
        max(verdict.defect_probability, chance), {**verdict.probabilities, label: chance}, labels
    )
