"""The model and the settings put together: what the handler, the servicer and the command line all call."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from pvscope.image_models.drift import DriftMonitor
from pvscope.pictures import decode_grey
from pvscope.settings import Settings, load
from pvscope.v1.el_pb2 import ElModule, GridHints
from pvscope_el.analysis import JudgedModule, analyse_cell, analyse_photo, rerate_without_regions
from pvscope_el.cell_judge import SHIPPED_MODEL, CellJudge, CellVerdict
from pvscope_el.grid import cut_cell, light_map
from pvscope_el.messages import module_message, read_hints
from pvscope_el.preprocessing import SHIFT_FEATURE_COUNT, shift_features
from pvscope_el.settings import ElSettings

_WATCHED_SHARE = 0.1


class _Model(NamedTuple):
    judge: CellJudge
    watch: DriftMonitor | None


class PhotoAnalyser:
    def __init__(self, settings: Settings, *, watched: bool = False) -> None:
        """`watched` keeps a window of recent cells, to tell their shift."""
        self._own = load(ElSettings)
        self._max_megapixels = settings.max_megapixels
        self._watched = watched
        self._first = self._model = self._opened(self._own.el_model or SHIPPED_MODEL)
        self.by_setting = self._own.el_model is not None

    @property
    def model_version(self) -> str:
        return self._model.judge.version

    @property
    def watch(self) -> DriftMonitor | None:
        return self._model.watch

    def use(self, model: Path | None) -> None:
        self._model = self._opened(model) if model else self._first

    def pinned(self) -> Self:
        """One that keeps today's model, so that a result carries the version that made it."""
        return copy.copy(self)

    def decode(self, picture: bytes) -> NDArray[Any]:
        return decode_grey(picture, self._max_megapixels)

    def cell(self, picture: bytes) -> CellVerdict:
        (judge, watch), grey = self._model, self.decode(picture)
        verdict = analyse_cell(grey, judge)
        if watch and watch.chosen(1, _WATCHED_SHARE):
            watch.add(shift_features(grey), verdict.defect_probability)
        return verdict

    def modules(self, grey: NDArray[Any], hints: GridHints) -> Iterator[JudgedModule]:
        (judge, watch), (layout, corners) = self._model, read_hints(hints)
        modules = analyse_photo(
            grey, judge, dark_threshold=self._own.el_dark_threshold, layout=layout, corners=corners
        )
        if not self._own.el_regions:
            modules = map(rerate_without_regions, modules)
        return (_sample_for_shift(watch, grey, module) for module in modules) if watch else modules

    def module_messages(self, picture: bytes, hints: GridHints) -> Iterator[ElModule]:
        """Each module of a photo, with its light map."""
        grey = self.decode(picture)
        for module in self.modules(grey, hints):
            message = module_message(module)
            message.light_map = light_map(grey, module.grid)
            yield message

    def _opened(self, model: Path) -> _Model:
        judge = CellJudge(model, regions=self._own.el_regions)
        return _Model(
            judge,
            DriftMonitor.beside(model, judge.classifier.version, SHIFT_FEATURE_COUNT)
            if self._watched
            else None,
        )


def _sample_for_shift(watch: DriftMonitor, grey: NDArray[Any], module: JudgedModule) -> JudgedModule:
    for cell in (module.cells[index] for index in watch.chosen(len(module.cells), _WATCHED_SHARE)):
        picture = cut_cell(grey, module.grid, cell.row, cell.col)
        watch.add(shift_features(picture), cell.verdict.defect_probability)
    return module
