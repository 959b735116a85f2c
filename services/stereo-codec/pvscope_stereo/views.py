"""A pair to look at: side by side, as an anaglyph, and as a disparity map."""

import cv2
import numpy as np
from PIL import Image, ImageDraw

from pvscope.pictures.drawing import INK, PAPER, false_colour, font
from pvscope_stereo.coded import Planes, as_grey, as_rgb
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.matching import match_views, overall_shift, pixel_grid, sample

_UNMATCHED = (128, 128, 128)
_ROUND_TRIP_PIXELS = 1.5


def side_by_side(left: Pixels, right: Pixels) -> Image.Image:
    return Image.fromarray(np.hstack([as_rgb(left), as_rgb(right)]))


def anaglyph(left: Pixels, right: Pixels) -> Image.Image:
    """For red and cyan glasses. Red is the left view's brightness, so both eyes see a blue module."""
    # A camera's views may lie further apart than eyes can fuse, so the right one is slid under the left.
    shift, width = int(overall_shift(as_grey(left), as_grey(right))[0]), left.shape[1]
    start, stop = max(shift, 0), width + min(shift, 0)
    picture = np.dstack([as_grey(left), as_rgb(left)[..., 1:]])
    picture[:, start:stop, 1:] = as_rgb(right)[:, start - shift : stop - shift, 1:]
    return Image.fromarray(picture)


def disparity(left: Pixels, right: Pixels) -> Planes:
    """For each pixel of the left view, how much further left the right view shows it. More is nearer.

    NaN where the match does not lead back to the pixel, as where the right view does not show it.
    """
    there, back = match_views(right, left), match_views(left, right)
    grid_size = np.array(there.offsets.shape[1::-1])
    scale = (grid_size / (there.width, there.height)).astype(np.float32)
    places = pixel_grid(there.offsets) + there.offsets * scale
    missed = np.linalg.norm((there.offsets + sample(back.offsets, places, cv2.INTER_LINEAR)) * scale, axis=2)
    matched = (missed < _ROUND_TRIP_PIXELS) & ((places > -1) & (places < grid_size)).all(axis=2)
    across = np.where(matched, -there.offsets[..., 0], np.nan)
    return np.asarray(
        cv2.resize(across, (there.width, there.height), interpolation=cv2.INTER_NEAREST), np.float32
    )


def disparity_picture(pixels: Planes) -> Image.Image:
    """In false colour, as large as the views, with its scale in a corner."""
    matched = np.isfinite(pixels)
    far, near = np.percentile(pixels[matched], (1, 99)).tolist() if matched.any() else (0, 0)
    near = max(near, far + 1)
    picture = false_colour((np.nan_to_num(pixels) - far) / (near - far))
    picture.paste(_UNMATCHED, mask=Image.fromarray(~matched))
    legend = _legend(f"far {round(far)} px", f"near {round(near)} px", max(11, picture.width // 50))
    if legend.width <= picture.width and 4 * legend.height <= picture.height:
        picture.paste(legend, (0, picture.height - legend.height))
    return picture


def shrunk(view: Pixels, longest_side: int) -> Pixels:
    picture = Image.fromarray(view)
    picture.thumbnail((longest_side, longest_side))
    return np.asarray(picture)


def _legend(far: str, near: str, size: int) -> Image.Image:
    ramp = false_colour(np.tile(np.linspace(0, 1, 6 * size), (size, 1)))
    parts: list[str | Image.Image] = [far, ramp, near, Image.new("RGB", (size, size), _UNMATCHED), "no match"]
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
