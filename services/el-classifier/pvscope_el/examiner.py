"""The model and the settings put together: what the handler, the servicer and the command line all call."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from pvscope.pictures import decode_grey
from pvscope.settings import Settings, load
from pvscope.v1.el_pb2 import ElModule, GridHints
from pvscope_el.analysis import JudgedModule, analyse_cell, analyse_photo
from pvscope_el.cell_judge import CellJudge
from pvscope_el.cells import CellVerdict
from pvscope_el.light_map import light_map
from pvscope_el.messages import module_message, read_hints
from pvscope_el.settings import ElSettings


class Examiner:
    def __init__(self, settings: Settings) -> None:
        own = load(ElSettings)
        self._max_megapixels = settings.max_megapixels
        self._dark_threshold = own.el_dark_threshold
        self._judge = CellJudge(own.el_model)
        self.model_version = self._judge.version

    def decode(self, picture: bytes) -> NDArray[Any]:
        return decode_grey(picture, self._max_megapixels)

    def cell(self, picture: bytes) -> CellVerdict:
        return analyse_cell(self.decode(picture), self._judge)

    def modules(self, grey: NDArray[Any], hints: GridHints) -> Iterator[JudgedModule]:
        layout, corners = read_hints(hints)
        return analyse_photo(
            grey, self._judge, dark_threshold=self._dark_threshold, layout=layout, corners=corners
        )

    def module_messages(self, picture: bytes, hints: GridHints) -> Iterator[ElModule]:
        """Each module of a photo, with its light map."""
        grey = self.decode(picture)
        for module in self.modules(grey, hints):
            message = module_message(module)
            message.light_map = light_map(grey, module.grid)
            yield message
