"""What the stereo benchmarks share: the Middlebury pairs, the cameras' files, and pictures as files."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from pvscope.image_models.datasets import data_folder
from pvscope_stereo.colour import Pixels

# The network has learnt from these. The other ten are held out.
TRAINED_ON = ("art", "cones", "motorcycle", "motorcyclee")


def pair_names() -> list[str]:
    return sorted(path.name for path in (data_folder() / "stereo" / "pairs").iterdir() if path.is_dir())


def held_out_names() -> list[str]:
    return [name for name in pair_names() if name not in TRAINED_ON]


def camera_files() -> list[Path]:
    return sorted((data_folder() / "stereo" / "mpo").glob("*.[Mm][Pp][Oo]"))


def read_pair(name: str, data: Path | None = None) -> tuple[Pixels, Pixels]:
    folder = (data or data_folder()) / "stereo" / "pairs" / name
    left, right = (
        np.asarray(Image.open(folder / f"{side}.png").convert("RGB")) for side in ("left", "right")
    )
    return left, right


def as_file(pixels: Pixels, file_format: str = "BMP", **options: object) -> bytes:
    file = io.BytesIO()
    Image.fromarray(pixels).save(file, file_format, **options)
    return file.getvalue()


def opened(content: bytes) -> Pixels:
    return np.asarray(Image.open(io.BytesIO(content)))
