"""Draw a stereo pair side by side, as an anaglyph or as a disparity map, and save these as files."""

import io
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw

from pvscope.pictures.drawing import INK, PAPER, false_colour, font
from pvscope.pictures.exif import EXIF_PREFIX
from pvscope_stereo.colour import Pixels, Planes, as_grey, as_rgb
from pvscope_stereo.decoder import Views
from pvscope_stereo.metadata import Metadata, profile_matches
from pvscope_stereo.restoring.matching import global_shift, match_views, pixel_grid, remap

_UNMATCHED_COLOUR = (128, 128, 128)
_MAX_ROUND_TRIP_ERROR = 1.5  # For a match forward and back again, in pixels of the flow field.

# Stronger compression would take longer than restoring the view.
_PNG: dict[str, Any] = {"format": "PNG", "compress_level": 1}
_JPEG = {"format": "JPEG", "quality": 95, "subsampling": 0}
_TIFF = {"format": "TIFF"}
_FORMATS = {".png": _PNG, ".jpg": _JPEG, ".jpeg": _JPEG, ".tif": _TIFF, ".tiff": _TIFF}

# What `pvscope stereo decode` can write. Each takes the views and a file suffix, and returns the file.
EXPORTS: dict[str, Callable[[Views, str], bytes]] = {
    "left": lambda views, suffix: encode_view(views.left, views.left_metadata, suffix),
    "right": lambda views, suffix: encode_view(views.right, views.right_metadata, suffix),
    "side_by_side": lambda views, suffix: _picture_file(side_by_side(views.left, views.right), suffix),
    "anaglyph": lambda views, suffix: _picture_file(anaglyph(views.left, views.right), suffix),
    "disparity": lambda views, suffix: _disparity_file(disparity(views.left, views.right), suffix),
}


def side_by_side(left: Pixels, right: Pixels) -> Image.Image:
    return Image.fromarray(np.hstack([as_rgb(left), as_rgb(right)]))


def anaglyph(left: Pixels, right: Pixels) -> Image.Image:
    """Draw the pair for red-cyan glasses. Red is the left view's grey, so both eyes see a blue module."""
    # A camera's views may be further apart than eyes can fuse, so the right one is shifted onto the left.
    shift, width = int(global_shift(as_grey(left), as_grey(right))[0]), left.shape[1]
    start, stop = max(shift, 0), width + min(shift, 0)
    picture = np.dstack([as_grey(left), as_rgb(left)[..., 1:]])
    picture[:, start:stop, 1:] = as_rgb(right)[:, start - shift : stop - shift, 1:]
    return Image.fromarray(picture)


def disparity(left: Pixels, right: Pixels) -> Planes:
    """Return how many pixels further left the right view shows each pixel of the left view.

    The result is (height, width), and larger for nearer things. It is NaN where the forward and the backward
    match disagree, as they do where the right view does not show the pixel.
    """
    forward, backward = match_views(right, left), match_views(left, right)
    grid_size = np.array(forward.offsets.shape[1::-1])
    scale = (grid_size / (forward.width, forward.height)).astype(np.float32)
    positions = pixel_grid(forward.offsets) + forward.offsets * scale
    round_trip_error = np.linalg.norm(
        (forward.offsets + remap(backward.offsets, positions, cv2.INTER_LINEAR)) * scale, axis=2
    )
    matched = (round_trip_error < _MAX_ROUND_TRIP_ERROR) & ((positions > -1) & (positions < grid_size)).all(
        axis=2
    )
    across = np.where(matched, -forward.offsets[..., 0], np.nan)
    return np.asarray(
        cv2.resize(across, (forward.width, forward.height), interpolation=cv2.INTER_NEAREST), np.float32
    )


def disparity_picture(pixels: Planes) -> Image.Image:
    """Draw a disparity map in false colour, with its scale in a corner."""
    matched = np.isfinite(pixels)
    far, near = np.percentile(pixels[matched], (1, 99)).tolist() if matched.any() else (0, 0)
    near = max(near, far + 1)
    picture = false_colour((np.nan_to_num(pixels) - far) / (near - far))
    picture.paste(_UNMATCHED_COLOUR, mask=Image.fromarray(~matched))
    legend = _legend(f"far {round(far)} px", f"near {round(near)} px", max(11, picture.width // 50))
    if legend.width <= picture.width and 4 * legend.height <= picture.height:
        picture.paste(legend, (0, picture.height - legend.height))
    return picture


def thumbnail(view: Pixels, longest_side: int) -> Pixels:
    picture = Image.fromarray(view)
    picture.thumbnail((longest_side, longest_side))
    return np.asarray(picture)


def encode_view(view: Pixels, metadata: Metadata, suffix: str = ".png") -> bytes:
    """Encode a view with its metadata, in the file format that `suffix` names."""
    extras = {"icc_profile": metadata.icc} if profile_matches(metadata.icc, view) else {}
    if metadata.exif and _FORMATS[suffix] is not _TIFF:  # EXIF would clash with a TIFF's own tags.
        extras["exif"] = EXIF_PREFIX + metadata.exif
    return _picture_file(Image.fromarray(view), suffix, **extras)


def _disparity_file(pixels: Planes, suffix: str) -> bytes:
    """Encode a disparity map as numbers for .npy and .tif, and otherwise as a false-colour picture."""
    if suffix == ".npy":
        file = io.BytesIO()
        np.save(file, pixels)
        return file.getvalue()
    return _picture_file(
        Image.fromarray(pixels) if _FORMATS[suffix] is _TIFF else disparity_picture(pixels), suffix
    )


def _picture_file(picture: Image.Image, suffix: str, **extras: Any) -> bytes:
    file = io.BytesIO()
    picture.save(file, **_FORMATS[suffix], **extras)
    return file.getvalue()


def _legend(far: str, near: str, size: int) -> Image.Image:
    ramp = false_colour(np.tile(np.linspace(0, 1, 6 * size), (size, 1)))
    parts: list[str | Image.Image] = [
        far,
        ramp,
        near,
        Image.new("RGB", (size, size), _UNMATCHED_COLOUR),
        "no match",
    ]
    widths = [round(font(size).getlength(part)) if isinstance(part, str) else part.width for part in parts]
    gap = size // 2
    legend, x = Image.new("RGB", (sum(widths) + gap * (len(parts) + 1), size + gap), PAPER), gap
    for part, width in zip(parts, widths, strict=True):
        if isinstance(part, str):
            ImageDraw.Draw(legend).text((x, legend.height / 2), part, INK, font(size), anchor="lm")
        else:
            legend.paste(part, (x, gap // 2))
        x += width + gap
    return legend
