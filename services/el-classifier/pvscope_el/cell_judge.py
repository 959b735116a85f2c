"""Judges EL cells: labels each with the cell model, and outlines its faults with the region model.

`CellJudge` merges the two answers so that they never contradict each other. The model cards are
models/cells.md and models/regions.md.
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

_MIN_SIDE_PX = 8
# For calibrated probabilities, the F1 score peaks at a threshold of half its best value.
_LABEL_THRESHOLD = 0.4
# Scores that are set by rule, in the model's order: defective, then each of DEFECTS.
_DEAD_SCORES = np.array([0.99, 0.0, 0.0, 0.99, 0.0, 0.0], np.float32)
_FLAT_SCORES = np.array([0.5, 0.0, 0.0, 0.25, 0.0, 0.3], np.float32)
# From this confidence a region overrules the labels. A lower value made them worse on the validation cells.
_HIGH_CONFIDENCE = 0.95
_LARGE_INACTIVE_SHARE = 0.08  # a cell with this much inactive area must have a label
_WHOLE_CELL_SHARE = 0.95  # with this much, the whole cell is reported as one inactive region
_MIN_MISSED_SHARE = 0.15  # how much more of a cell must be black than the model found, to overrule it


@dataclass(frozen=True)
class CellVerdict:
    """What was found in one cell. It has labels if and only if `defect_probability` is at least 0.5."""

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


class CellClassifier:
    """Labels cells with the cell model alone, so gives no regions. One instance can serve many threads."""

    def __init__(self, model_path: Path | None = None, threads: int = 1) -> None:
        path = model_path or SHIPPED_MODEL
        self._session, self.version = open_model(path, "cells", threads)
        side = self._session.get_modelmeta().custom_metadata_map.get(SIDE_KEY)
        if side is None:
            raise InputError(f"{path} is no cell model. Name one that `make train-el` wrote.")
        self._side = int(side)

    def classify(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge unrelated cells, each alone and on its own brightness scale."""
        return [_verdict_from_scores(self.scores(validate_cell(cell))) for cell in cells]

    def classify_module(self, cells: Sequence[NDArray[Any]]) -> list[CellVerdict]:
        """Judge all cells of one module, on one brightness scale, so that the unlit ones stand out."""
        dead = dead_scores(relative_light(validate_cell(cell) for cell in cells)).tolist()
        return [
            _verdict_from_scores(self.scores(validate_cell(cell)), share)
            for cell, share in zip(cells, dead, strict=True)
        ]

    def scores(self, cell: Array32) -> Array32:
        """Return six probabilities: that the cell is defective, and that it has each of `DEFECTS`."""
        if (flat := _flat_scores(cell)) is not None:
            return flat
        (scores,) = self._session.run(None, {"cell": network_input(cell, self._side)[None, None]})
        return np.asarray(scores[0], dtype=np.float32)


class CellJudge:
    """Labels cells and outlines their faults. One instance can serve many threads."""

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
        """Judge all cells of one module. Pass their `relative_light` as `light` to save computing it."""
        if light is None:
            light = relative_light(validate_cell(cell) for cell in cells)
        each = zip(cells, dead_scores(light).tolist(), wholly_dark(light), strict=True)
        verdicts = (self._verdict(validate_cell(cell), dead, dark) for cell, dead, dark in each)
        return list(map(_with_unlit_part, verdicts, light, (cell.shape for cell in cells)))

    def _verdict(self, cell: Array32, dead: float = 0.0, dark: bool = False) -> CellVerdict:
        regions = []
        if (scores := _flat_scores(cell)) is not None:
            dark = dark or bool(cell.max() <= 0)
        elif self._finder is None:
            scores = self.classifier.scores(cell)
        else:
            scores, maps = self._finder.run(cell)
            regions = extract_regions(maps, cell.shape)
            # The region model contains the cell model that it was built on. Any other is run separately.
            if self._finder.cell_model_version != self.classifier.version:
                scores = self.classifier.scores(cell)
        verdict = _verdict_from_scores(scores, dead)
        inactive = [region for region in regions if region.label == INACTIVE]
        if dark:
            regions = [wholly_inactive(verdict.probabilities["dark_area"], cell.shape)]
        elif sum(region.area_share for region in inactive) >= _WHOLE_CELL_SHARE:
            regions = [wholly_inactive(inactive[0].confidence, cell.shape)]
        return reconcile(verdict, regions)


def validate_cell(cell: NDArray[Any]) -> Array32:
    """Return the cell as contiguous float32, or raise `InputError` if it cannot be judged."""
    if cell.ndim != 2 or cell.dtype.kind not in "uif":
        raise InputError(
            f"A cell came as {cell.dtype} of shape {cell.shape}. Pass a 2-D array of grey levels."
        )
    if min(cell.shape) < _MIN_SIDE_PX:
        raise InputError(
            f"A cell of {cell.shape[1]}×{cell.shape[0]} pixels is too small to judge. "
            "Photograph it closer, at 60 pixels a side or more."
        )
    if cell.dtype.kind == "f" and not np.isfinite(cell).all():
        raise InputError("A cell holds NaN or infinite pixels. Replace them with grey levels.")
    return np.ascontiguousarray(cell, dtype=np.float32)


def reconcile(verdict: CellVerdict, regions: Sequence[Region]) -> CellVerdict:
    """Make labels and regions agree.

    A confident crack or inactive region adds its label to the cell. A cell that stays healthy loses its
    doubtful cracks and inactive regions.
    """
    crack, inactive = (
        max((region.confidence for region in regions if region.label == label), default=0.0)
        for label in (CRACK, INACTIVE)
    )
    share = sum(region.area_share for region in regions if region.label == INACTIVE)
    labels = set(verdict.labels)
    needs_label = share >= _LARGE_INACTIVE_SHARE or (inactive >= _HIGH_CONFIDENCE and not labels)
    if needs_label and not labels & {"cell_breakage", "dark_area"}:
        verdict = _with_label(
            verdict, "cell_breakage" if crack or "crack" in labels else "dark_area", inactive
        )
    # As in the training labels, breakage also covers the crack round the broken part.
    if crack >= _HIGH_CONFIDENCE and not {"crack", "cell_breakage"} & set(verdict.labels):
        verdict = _with_label(verdict, "crack", crack)
    kept = (region for region in regions if verdict.labels or region.label not in (CRACK, INACTIVE))
    return replace(verdict, regions=tuple(kept))


def _verdict_from_scores(scores: Array32, dead_score: float = 0.0) -> CellVerdict:
    """Turn the model's scores into a verdict, blended with a dead cell's scores by `dead_score`, 0 to 1."""
    defective, *kinds = (dead_score * _DEAD_SCORES + (1 - dead_score) * scores).tolist()
    probabilities = {name: min(kind, defective) for name, kind in zip(DEFECTS, kinds, strict=True)}
    if defective < 0.5:
        return CellVerdict(defective, probabilities, ())
    labels = tuple(name for name in DEFECTS if probabilities[name] >= _LABEL_THRESHOLD)
    return CellVerdict(defective, probabilities, labels or (DEFECTS[int(np.argmax(kinds))],))


def _flat_scores(cell: Array32) -> Array32 | None:
    """Return fixed scores for a perfectly flat cell, which no network can judge, or None for any other."""
    darkest, brightest = float(cell.min()), float(cell.max())
    if brightest - darkest > 1e-5 * abs(brightest):
        return None
    # With no other cell to compare, only zero is known to be dark: any other level may be overexposure.
    return _DEAD_SCORES if brightest <= 0 else _FLAT_SCORES


def _with_unlit_part(verdict: CellVerdict, light: Array32, shape: tuple[int, ...]) -> CellVerdict:
    """Enlarge the inactive region if much more of the cell is black than the model found.

    The model sees a cell on its own brightness scale, so it can take a mostly black one for a dim one.
    """
    if not {"cell_breakage", "dark_area"} & set(verdict.labels):
        return verdict
    unlit = unlit_mask(light)
    if unlit.mean() < verdict.inactive_share + _MIN_MISSED_SHARE:
        return verdict
    others = (region for region in verdict.regions if region.label != INACTIVE)
    return replace(verdict, regions=(*others, inactive_region(unlit, verdict.defect_probability, shape)))


def _with_label(verdict: CellVerdict, label: str, confidence: float) -> CellVerdict:
    # The mean of the two models' answers, but at least enough to earn the label.
    probability = max((verdict.probabilities[label] + confidence) / 2, 0.5)
    labels = tuple(name for name in DEFECTS if name == label or name in verdict.labels)
    return CellVerdict(
        max(verdict.defect_probability, probability), {**verdict.probabilities, label: probability}, labels
    )
