"""What the parser of every format returns, and the size check that each makes first."""

from collections.abc import Callable
from dataclasses import dataclass

from pvscope.errors import InputError, LimitError
from pvscope.pictures.grey import Grey, Samples
from pvscope.pictures.refusals import COPY_REMEDY


@dataclass(frozen=True)
class StoredPicture:
    """A picture as it lies in its file: not yet decoded, and not yet turned upright."""

    width: int
    height: int
    orientation: int
    decode: Callable[[], Grey]
    samples: Callable[[], Samples]  # As stored: grey or RGB, perhaps followed by alpha.


def check_size(width: int, height: int, max_megapixels: float) -> None:
    if width <= 0 or height <= 0:
        raise InputError(f"The file is damaged: its header gives the picture no size. {COPY_REMEDY}")
    megapixels = width * height / 1e6
    if megapixels > max_megapixels:
        raise LimitError(
            f"The picture has {width} × {height} pixels ({megapixels:g} megapixels), past the limit of "
            f"{max_megapixels:g} megapixels. Scale it down, or raise PVSCOPE_MAX_MEGAPIXELS."
        )
