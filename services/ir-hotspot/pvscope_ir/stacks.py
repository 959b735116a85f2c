"""Filters for a stack of small pictures. OpenCV runs them on one tall picture, in one call."""

import cv2
import numpy as np

from pvscope_ir.crop_input import Picture


def _tall(stack: Picture, rows: int) -> Picture:
    """Each picture's first and last row are repeated, to keep the next picture out of a filter's reach."""
    repeated = np.arange(-rows, stack.shape[1] + rows)
    return stack.take(repeated, axis=1, mode="clip").reshape(-1, stack.shape[2])


def _stacked(tall: cv2.typing.MatLike, like: Picture, rows: int) -> Picture:
    return np.asarray(tall, np.float32).reshape(len(like), -1, like.shape[2])[:, rows:-rows]


def blurred(stack: Picture, side: int = 3) -> Picture:
    tall = cv2.GaussianBlur(_tall(stack, side // 2), (side, side), 0, borderType=cv2.BORDER_REPLICATE)
    return _stacked(tall, stack, side // 2)


def _morphed(stack: Picture, operation: int, height: int, width: int) -> Picture:
    rows = height // 2 + 1
    tall = cv2.morphologyEx(_tall(stack, rows), operation, np.ones((height, width), np.uint8))
    return _stacked(tall, stack, rows)


def eroded(stack: Picture, height: int, width: int) -> Picture:
    return _morphed(stack, cv2.MORPH_ERODE, height, width)


def dilated(stack: Picture, side: int = 3) -> Picture:
    return _morphed(stack, cv2.MORPH_DILATE, side, side)


def opened(stack: Picture, height: int, width: int) -> Picture:
    """Without the warm shapes that a rectangle of these odd sides does not fit into."""
    # In one step, the padding would continue a spot at the module's end into a stripe.
    return _morphed(eroded(stack, height, width), cv2.MORPH_DILATE, height, width)


def closed(stack: Picture, side: int = 3) -> Picture:
    """Without thin cold lines and specks."""
    return _morphed(stack, cv2.MORPH_CLOSE, side, side)


def quantiles(stack: Picture, *shares: float) -> Picture:
    """One row a share and one column a picture. Sorting is several times faster than `np.quantile`."""
    ordered = np.sort(stack.reshape(len(stack), -1), axis=1)
    return ordered[:, [round(share * (ordered.shape[1] - 1)) for share in shares]].T
