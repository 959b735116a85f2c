"""The models and the settings put together: what the handler, the servicer and the command line all call."""

from pvscope.settings import Settings, load
from pvscope.thermograms import Overrides, read_thermogram
from pvscope.v1.ir_pb2 import IrOptions
from pvscope_ir.analysis import JudgedFrame, analyse_crop, analyse_frame
from pvscope_ir.crops import CropVerdict
from pvscope_ir.hotspots import SpotParameters
from pvscope_ir.judge import Conditions, Judge
from pvscope_ir.messages import read_options
from pvscope_ir.outline import ModuleFinder
from pvscope_ir.settings import IrSettings
from pvscope_ir.severity import SeverityLimits
from pvscope_ir.viewing import ViewLimits


class Examiner:
    def __init__(self, settings: Settings) -> None:
        own = load(IrSettings)
        self._max_megapixels = settings.max_megapixels
        self._view = own.limits(ViewLimits)
        self._judge = Judge(own.limits(SeverityLimits))
        self._finder = ModuleFinder()
        self.model_version = f"{self._finder.version}+{self._judge.version}"

    def crop(self, picture: bytes) -> CropVerdict:
        return analyse_crop(read_thermogram(picture, self._max_megapixels), self._judge.classifier)

    def frame(self, picture: bytes, options: IrOptions) -> JudgedFrame:
        return analyse_frame(
            read_thermogram(picture, self._max_megapixels, read_options(options, Overrides)),
            self._finder,
            self._judge,
            conditions=read_options(options, Conditions),
            spots=read_options(options, SpotParameters),
            view=self._view,
        )
