"""What a decoded pair can be saved as."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from PIL import Image

from pvscope.pictures.metadata import Metadata
from pvscope.pictures.orientation import EXIF_PREFIX
from pvscope_stereo.coded import Planes
from pvscope_stereo.colour import Pixels
from pvscope_stereo.decoder import Views
from pvscope_stereo.labels import describes
from pvscope_stereo.views import anaglyph, disparity, disparity_picture, side_by_side

# Harder packing would take longer than restoring the view.
_PNG: dict[str, Any] = {"format": "PNG", "compress_level": 1}
_JPEG = {"format": "JPEG", "quality": 95, "subsampling": 0}
_TIFF = {"format": "TIFF"}
_FORMATS = {".png": _PNG, ".jpg": _JPEG, ".jpeg": _JPEG, ".tif": _TIFF, ".tiff": _TIFF}


def view_file(view: Pixels, metadata: Metadata, ending: str = ".png") -> bytes:
    extras = {"icc_profile": metadata.icc} if describes(metadata.icc, view) else {}
    if metadata.exif and _FORMATS[ending] is not _TIFF:  # There, EXIF's tags would mix with the file's own.
        extras["exif"] = EXIF_PREFIX + metadata.exif
    return _picture_file(Image.fromarray(view), ending, **extras)


def _disparity_file(pixels: Planes, ending: str) -> bytes:
    """The numbers as .npy or .tif, else a picture."""
    if ending == ".npy":
        file = io.BytesIO()
        np.save(file, pixels)
        return file.getvalue()
    return _picture_file(
        Image.fromarray(pixels) if _FORMATS[ending] is _TIFF else disparity_picture(pixels), ending
    )


def _picture_file(picture: Image.Image, ending: str, **extras: Any) -> bytes:
    file = io.BytesIO()
    picture.save(file, **_FORMATS[ending], **extras)
    return file.getvalue()


# Each takes the views and a file's ending, and gives that file's content.
EXPORTS: dict[str, Callable[[Views, str], bytes]] = {
    "left": lambda views, ending: view_file(views.left, views.left_metadata, ending),
    "right": lambda views, ending: view_file(views.right, views.right_metadata, ending),
    "side_by_side": lambda views, ending: _picture_file(side_by_side(views.left, views.right), ending),
    "anaglyph": lambda views, ending: _picture_file(anaglyph(views.left, views.right), ending),
    "disparity": lambda views, ending: _disparity_file(disparity(views.left, views.right), ending),
}
