"""What the services' overlays have in common."""

import io
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFont

INK, PAPER = "#1c2430", "#ffffff"


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Pillow's own, so that a picture looks the same on every machine."""
    return ImageFont.load_default(size)


def to_bytes(levels: NDArray[np.floating[Any]]) -> NDArray[np.uint8]:
    """From 0 to 1."""
    return np.asarray(np.rint(255 * np.clip(levels, 0, 1)), np.uint8)


def false_colour(levels: NDArray[np.floating[Any]]) -> Image.Image:
    """From dark purple at 0 to yellow at 1."""
    coloured = cv2.applyColorMap(to_bytes(levels), cv2.COLORMAP_INFERNO)
    return Image.fromarray(cv2.cvtColor(coloured, cv2.COLOR_BGR2RGB))


def as_jpeg(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    # Without subsampling, so that a thin coloured line keeps its colour.
    picture.save(file, "JPEG", quality=75, subsampling=0)
    return file.getvalue()
