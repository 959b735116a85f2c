"""The settings of the EL classifier, read from `PVSCOPE_EL_*`."""

from pydantic import Field, FilePath

from pvscope.settings import EnvironmentSettings


class ElSettings(EnvironmentSettings):
    el_model: FilePath | None = None
    """An ONNX cell model to use in place of the shipped one, while none is rolled out."""
    el_regions: bool = True
    """False leaves out the region model, and with it the terms of the pictures that it learnt on."""
    el_dark_threshold: float = Field(default=0.3, gt=0, lt=1)
    """A pixel is dark under this level, from the module's darkest, 0, to its brightest, 1."""
