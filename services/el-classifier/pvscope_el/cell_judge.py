"""Joins a cell's labels and its regions into one answer, in which neither contradicts the other."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pvscope_el.cell_input import Picture
from pvscope_el.cells import DEFECTS, CellClassifier, CellVerdict, checked_cell, flat_scores, verdict_of
from pvscope_el.dead_cells import deadness, relative_light, unlit_part, wholly_dark
from pvscope_el.region_finder import RegionFinder
from pvscope_el.regions import CRACK, INACTIVE, Region, inactive_over, regions_in, wholly_inactive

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
        return [self._verdict(checked_cell(cell)) for cell in cells]

    def judge_module(self, cells: Sequence[NDArray[Any]], light: Picture | None = None) -> list[CellVerdict]:
        """Judge all cells of one module. `light` is their `relative_light`, if it is at hand."""
        if light is None:
            light = relative_light(checked_cell(cell) for cell in cells)
        each = zip(cells, deadness(light).tolist(), wholly_dark(light), strict=True)
        verdicts = (self._verdict(checked_cell(cell), dead, dark) for cell, dead, dark in each)
        return list(map(_with_unlit_part, verdicts, light, (cell.shape for cell in cells)))

    def _verdict(self, cell: Picture, dead: float = 0.0, dark: bool = False) -> CellVerdict:
        regions = []
        if (scores := flat_scores(cell)) is not None:
            dark = dark or bool(cell.max() <= 0)
        elif self._finder is None:
            scores = self.classifier.scores(cell)
        else:
            scores, maps = self._finder.run(cell)
            regions = regions_in(maps, cell.shape)
            # The region model holds the cell model that it was built on. Any other needs a pass of its own.
            if self._finder.grafted_on != self.classifier.version:
                scores = self.classifier.scores(cell)
        verdict = verdict_of(scores, dead)
        inactive = [region for region in regions if region.label == INACTIVE]
        if dark:
            regions = [wholly_inactive(verdict.probabilities["dark_area"], cell.shape)]
        elif sum(region.area_share for region in inactive) >= _WHOLE:
            regions = [wholly_inactive(inactive[0].confidence, cell.shape)]
        return reconciled(verdict, regions)


def reconciled(verdict: CellVerdict, regions: Sequence[Region]) -> CellVerdict:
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


def _with_unlit_part(verdict: CellVerdict, light: Picture, shape: tuple[int, ...]) -> CellVerdict:
    """The model sees a cell on its own scale, and can take a mostly black one for a dim one."""
    if not {"cell_breakage", "dark_area"} & set(verdict.labels):
        return verdict
    unlit = unlit_part(light)
    if unlit.mean() < verdict.inactive_share + _OVERLOOKED:
        return verdict
    others = (region for region in verdict.regions if region.label != INACTIVE)
    return replace(verdict, regions=(*others, inactive_over(unlit, verdict.defect_probability, shape)))


def _labelled(verdict: CellVerdict, label: str, confidence: float) -> CellVerdict:
    # Half way between the two models, and enough for the label.
    chance = max((verdict.probabilities[label] + confidence) / 2, 0.5)
    labels = tuple(name for name in DEFECTS if name == label or name in verdict.labels)
    return CellVerdict(
        max(verdict.defect_probability, chance), {**verdict.probabilities, label: chance}, labels
    )
