"""Rectifies each outlined module into a small upright image, its patch, and filters stacks of patches.

All patches have the size of the classifier's crops plus a margin, so modules can be compared pixel by pixel.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from pvscope_ir import quadrilaterals
from pvscope_ir.arrays import Floats, Image, Mask, Points
from pvscope_ir.crops import CROP_HEIGHT, CROP_WIDTH
from pvscope_ir.outline import Outline

CELLS_ACROSS = 6  # every module is taken to be this wide, so a cell is 4 patch pixels wide
MARGIN = 3  # patch pixels of surroundings, to tell heat on the module from heat that reaches in from outside
RIM = 2  # patch pixels that are left out for the module's metal frame and the outline's error
PATCH_SHAPE = (CROP_HEIGHT + 2 * MARGIN, CROP_WIDTH + 2 * MARGIN)
MODULE = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]  # selects the module from a patch
FACE = np.s_[..., MARGIN + RIM : -MARGIN - RIM, MARGIN + RIM : -MARGIN - RIM]  # the same without its rim

_UNIT_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]], np.float32)
_PATCH_CORNERS = (_UNIT_SQUARE * (CROP_WIDTH, CROP_HEIGHT) + MARGIN - 0.5).astype(np.float32)
_AT_BORDER_PX = 2.0
_MAX_OVERSAMPLING = 8


@dataclass(frozen=True)
class Patches:
    """The rectified modules of one frame, one along the first axis of each array."""

    pixels: Image  # (n, 46, 30) in the frame's unit; pixels that are not visible hold the module's median
    visible: Mask  # (n, 46, 30): the pixel is inside the frame and valid
    medians: Image  # (n,) of the visible part of the face
    corners: Points  # (n, 4, 2) of the whole module in the frame, starting along a short side
    to_frame: Floats  # (n, 3, 3) homographies from patch pixels to frame pixels
    whole: Mask  # (n,): the module is not cut by the frame's edge
    in_frame_share: Floats  # (n,): the share of the face that lies inside the frame

    @property
    def visible_share(self) -> Floats:
        return np.asarray(self.visible[FACE].mean(axis=(1, 2)))

    @property
    def centres(self) -> Points:
        return self.corners.mean(axis=1)

    @property
    def pixels_per_cell(self) -> Floats:
        return np.abs(quadrilaterals.widths(self.corners)) / CELLS_ACROSS

    def select(self, mask: Mask) -> "Patches":
        return Patches(**{name: array[mask] for name, array in vars(self).items()})


def rectify(values: Image, outlines: Sequence[Outline], valid: Mask | None) -> Patches:
    """Warp each module upright. There must be at least one outline, and all must be convex and clockwise."""
    whole = np.array([outline.whole for outline in outlines], bool)
    quads = np.array([outline.corners for outline in outlines], float)
    corners = _orient_upright(_extend_cut_modules(quads, whole, values.shape))
    homographies = [cv2.getPerspectiveTransform(_PATCH_CORNERS, quad) for quad in corners.astype(np.float32)]
    to_frame = np.array(homographies, float)
    scales = (np.linalg.norm(_axes(corners), axis=-1) / (CROP_WIDTH, CROP_HEIGHT)).max(axis=1)
    pixels = np.stack([_warp_antialiased(values, *pair) for pair in zip(to_frame, scales, strict=True)])
    # A pixel's state is 0 outside the frame, 1 if it is not valid, and 2 if it is visible.
    states = np.full(values.shape, 2, np.uint8) if valid is None else valid.astype(np.uint8) + 1
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    state = np.stack([cv2.warpPerspective(states, one, PATCH_SHAPE[::-1], flags=flags) for one in to_frame])
    visible = state == 2
    ordered = np.sort(np.where(visible, pixels, pixels.max())[FACE].reshape(len(pixels), -1), axis=1)
    medians = ordered[np.arange(len(pixels)), visible[FACE].sum(axis=(1, 2)) // 2]
    pixels = np.where(visible, pixels, medians[:, None, None])
    return Patches(pixels, visible, medians, corners, to_frame, whole, (state[FACE] > 0).mean(axis=(1, 2)))


def warp_patch(values: Image, to_frame: Floats, zoom: int) -> tuple[Image, Floats]:
    """Return one patch with `zoom` times as many pixels a side, and its (3, 3) homography to the frame."""
    shift = (1 / zoom - 1) / 2
    zoomed = to_frame @ np.array([[1 / zoom, 0, shift], [0, 1 / zoom, shift], [0, 0, 1]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    size = (PATCH_SHAPE[1] * zoom, PATCH_SHAPE[0] * zoom)
    patch = cv2.warpPerspective(values, zoomed, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(patch, np.float32), zoomed


def apply_homography(points: Points, homography: Floats) -> Points:
    """Map (n, 2) points through a (3, 3) homography."""
    mapped = cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), homography)
    return np.asarray(mapped, float)[:, 0]


def blur(stack: Image, side: int = 3) -> Image:
    """Apply a Gaussian blur to each image of an (n, height, width) stack."""
    tall = cv2.GaussianBlur(_concatenate(stack, side // 2), (side, side), 0, borderType=cv2.BORDER_REPLICATE)
    return _split(tall, stack, side // 2)


def erode(stack: Image, height: int, width: int) -> Image:
    return _morphology(stack, cv2.MORPH_ERODE, height, width)


def dilate(stack: Image, side: int = 3) -> Image:
    return _morphology(stack, cv2.MORPH_DILATE, side, side)


def opening(stack: Image, height: int, width: int) -> Image:
    """Remove the warm shapes into which a rectangle of these odd sides does not fit."""
    # With cv2.MORPH_OPEN, the padding would extend a spot at the module's end into a stripe.
    return _morphology(erode(stack, height, width), cv2.MORPH_DILATE, height, width)


def closing(stack: Image) -> Image:
    """Remove thin cold lines and specks."""
    return _morphology(stack, cv2.MORPH_CLOSE, 3, 3)


def quantiles(stack: Image, *shares: float) -> Image:
    """Return each image's quantiles as (shares, n). Sorting is several times faster than `np.quantile`."""
    ordered = np.sort(stack.reshape(len(stack), -1), axis=1)
    return ordered[:, [round(share * (ordered.shape[1] - 1)) for share in shares]].T


def _axes(corners: Points) -> Points:
    """Return a quad's two axes, each the mean of two opposite sides: from corner 0 to 1, and from 1 to 2."""
    edges = quadrilaterals.sides(corners)
    return (edges[..., :2, :] - edges[..., 2:, :]) / 2


def _extend_cut_modules(quads: Points, whole: Mask, shape: tuple[int, ...]) -> Points:
    """Extend each module that the frame's edge cuts to the size of the nearest whole one."""
    corners, templates = quads.copy(), quads[whole]
    centres = templates.mean(axis=1)
    for index in np.flatnonzero(~whole) if len(templates) else ():
        nearest = np.linalg.norm(centres - corners[index].mean(axis=0), axis=1).argmin()
        corners[index] = _extend(corners[index], templates[nearest], shape)
    return corners


def _extend(part: Points, template: Points, shape: tuple[int, ...]) -> Points:
    """Lengthen the cut sides from the innermost corner, if they lie within 15° of the template's sides."""
    to_border = np.minimum(part, np.array(shape[::-1]) - 1 - part).min(axis=1)
    part, to_border = (np.roll(array, -int(to_border.argmax()), axis=0) for array in (part, to_border))
    axes = _axes(template)
    lengths = np.linalg.norm(axes, axis=1)
    edges = part[[1, 3]] - part[0]
    directions = edges / np.linalg.norm(edges, axis=1, keepdims=True)
    cosines = np.abs(directions @ axes.T) / lengths
    if cosines.max(axis=1).min() < math.cos(math.radians(15)) or len(set(cosines.argmax(axis=1))) < 2:
        return part
    cut = to_border[[1, 3]] < _AT_BORDER_PX
    full_lengths = np.maximum(lengths[cosines.argmax(axis=1)], np.linalg.norm(edges, axis=1))
    return part[0] + _UNIT_SQUARE @ np.where(cut[:, None], directions * full_lengths[:, None], edges)


def _orient_upright(corners: Points) -> Points:
    """Renumber each quad's corners to start along a short side, and at the same end as the other quads."""
    landscape = np.linalg.norm(_axes(corners), axis=-1).argmax(axis=1) == 0
    corners = np.where(landscape[:, None, None], np.roll(corners, 1, axis=1), corners)
    long_sides = _axes(corners)[:, 1] @ np.array([1, 1j])
    mean_direction = np.sqrt((long_sides**2).sum())
    upside_down = (long_sides * mean_direction.conjugate()).real < 0
    return np.where(upside_down[:, None, None], np.roll(corners, 2, axis=1), corners)


def _warp_antialiased(values: Image, to_frame: Floats, scale: float) -> Image:
    """Oversample a large module and average it down, so that no small spot falls between the samples."""
    patch, _ = warp_patch(values, to_frame, min(max(round(scale), 1), _MAX_OVERSAMPLING))
    return np.asarray(cv2.resize(patch, PATCH_SHAPE[::-1], interpolation=cv2.INTER_AREA), np.float32)


def _morphology(stack: Image, operation: int, height: int, width: int) -> Image:
    padding = height // 2 + 1
    tall = cv2.morphologyEx(_concatenate(stack, padding), operation, np.ones((height, width), np.uint8))
    return _split(tall, stack, padding)


def _concatenate(stack: Image, padding: int) -> Image:
    """Join a stack into one tall image for a single OpenCV call. Repeated edge rows keep the images apart."""
    rows = np.arange(-padding, stack.shape[1] + padding)
    return stack.take(rows, axis=1, mode="clip").reshape(-1, stack.shape[2])


def _split(tall: cv2.typing.MatLike, like: Image, padding: int) -> Image:
    return np.asarray(tall, np.float32).reshape(len(like), -1, like.shape[2])[:, padding:-padding]
