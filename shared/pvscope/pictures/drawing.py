"""Colours, fonts and encoding that the services' overlay pictures share."""

import io
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFont

INK, PAPER = "#1c2430", "#ffffff"  # The colours of text and of its background.


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Return Pillow's built-in font, so that a picture looks the same on every machine."""
    return ImageFont.load_default(size)


def to_bytes(levels: NDArray[np.floating[Any]]) -> NDArray[np.uint8]:
    """Scale levels from the range 0 to 1 to the range 0 to 255, clipping those outside it."""
    return np.asarray(np.rint(255 * np.clip(levels, 0, 1)), np.uint8)


def false_colour(levels: NDArray[np.floating[Any]]) -> Image.Image:
    """Colour levels with the inferno palette, from dark purple at 0 to yellow at 1."""
    coloured = cv2.applyColorMap(to_bytes(levels), cv2.COLORMAP_INFERNO)
    return Image.fromarray(cv2.cvtColor(coloured, cv2.COLOR_BGR2RGB))


def as_jpeg(picture: Image.Image) -> bytes:
    file = io.BytesIO()
    # Without subsampling, so that a thin coloured line keeps its colour.
    picture.save(file, "JPEG", quality=75, subsampling=0)
    return file.getvalue()
