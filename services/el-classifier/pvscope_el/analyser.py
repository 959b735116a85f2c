"""The analysis with its models and settings: what the handler, the servicer and the command line call."""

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
from pvscope_el.preprocessing import DRIFT_FEATURE_COUNT, drift_features
from pvscope_el.settings import ElSettings

_DRIFT_SAMPLE_SHARE = 0.1


class _LoadedModel(NamedTuple):
    judge: CellJudge
    monitor: DriftMonitor | None


class PhotoAnalyser:
    """Analyses photos and single cells with a cell model that can be replaced while it serves."""

    def __init__(self, settings: Settings, *, monitored: bool = False) -> None:
        """With `monitored`, keep a sample of recent cells to measure their drift from the training data."""
        self._settings = load(ElSettings)
        self._max_megapixels = settings.max_megapixels
        self._watched = monitored
        self._default = self._model = self._load_model(self._settings.el_model or SHIPPED_MODEL)
        self.by_setting = self._settings.el_model is not None

    @property
    def model_version(self) -> str:
        return self._model.judge.version

    @property
    def monitor(self) -> DriftMonitor | None:
        return self._model.monitor

    def use(self, model: Path | None) -> None:
        """Switch to another cell model, or with None back to the one that the analyser started with."""
        self._model = self._load_model(model) if model else self._default

    def pinned(self) -> Self:
        """Return a copy that keeps the current model, so that a result names the version that made it."""
        return copy.copy(self)

    def decode(self, picture: bytes) -> NDArray[Any]:
        return decode_grey(picture, self._max_megapixels)

    def cell(self, picture: bytes) -> CellVerdict:
        """Decode and judge an image file that shows a single cell."""
        (judge, monitor), grey = self._model, self.decode(picture)
        verdict = analyse_cell(grey, judge)
        if monitor and monitor.chosen(1, _DRIFT_SAMPLE_SHARE):
            monitor.add(drift_features(grey), verdict.defect_probability)
        return verdict

    def modules(self, grey: NDArray[Any], hints: GridHints) -> Iterator[JudgedModule]:
        """Analyse each module of a decoded photo, in reading order."""
        (judge, monitor), (layout, corners) = self._model, read_hints(hints)
        modules = analyse_photo(
            grey, judge, dark_threshold=self._settings.el_dark_threshold, layout=layout, corners=corners
        )
        if not self._settings.el_regions:
            modules = map(rerate_without_regions, modules)
        return (_sample_for_drift(monitor, grey, module) for module in modules) if monitor else modules

    def module_messages(self, picture: bytes, hints: GridHints) -> Iterator[ElModule]:
        """Decode and analyse a photo, and yield a message for each module, with its light map."""
        grey = self.decode(picture)
        for module in self.modules(grey, hints):
            message = module_message(module)
            message.light_map = light_map(grey, module.grid)
            yield message

    def _load_model(self, model: Path) -> _LoadedModel:
        judge = CellJudge(model, regions=self._settings.el_regions)
        version = judge.classifier.version
        monitor = DriftMonitor.beside(model, version, DRIFT_FEATURE_COUNT) if self._watched else None
        return _LoadedModel(judge, monitor)


def _sample_for_drift(monitor: DriftMonitor, grey: NDArray[Any], module: JudgedModule) -> JudgedModule:
    """Add a sample of the module's cells to the drift monitor, and return the module unchanged."""
    for cell in (module.cells[index] for index in monitor.chosen(len(module.cells), _DRIFT_SAMPLE_SHARE)):
        picture = cut_cell(grey, module.grid, cell.row, cell.col)
        monitor.add(drift_features(picture), cell.verdict.defect_probability)
    return module
