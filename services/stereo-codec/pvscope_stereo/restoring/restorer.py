"""Our decoder: a small network weighs the left view against what the right view's JPEG allows."""

from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

from pvscope.image_models.onnx_model import open_model
from pvscope_stereo.coded import NEUTRAL, TO_RGB, Planes, within_steps
from pvscope_stereo.colour import Pixels
from pvscope_stereo.restoring.evidence import ALIGNMENT, Pair, conditions, evidence
from pvscope_stereo.restoring.matching import Window
from pvscope_stereo.restoring.strength import Strength

SHIPPED_MODEL = Path(__file__).parents[1] / "models" / "restorer.onnx"

Checkpoint = Callable[[], None]
"""Called between steps of the work. It raises to end work that nobody waits for."""

_TILE, _MARGIN = 640, 2 * ALIGNMENT


class Restorer:
    def __init__(self, model: Path = SHIPPED_MODEL) -> None:
        self._session, self.version = open_model(model, "stereo-restorer")

    def changes(self, pair: Pair, checkpoint: Checkpoint) -> Iterator[tuple[Window, Planes]]:
        """Tile by tile, what to add to the right view's Y, Cb and Cr."""
        height, width = pair.right_planes.shape[:2]
        for rows, seen_rows, kept_rows in _spans(height):
            for columns, seen_columns, kept_columns in _spans(width):
                checkpoint()
                planes = evidence(pair, (seen_rows, seen_columns))
                inputs = {"evidence": planes[None], "conditions": conditions(pair)[None]}
                change = self._session.run(None, inputs)[0][0] * pair.coding.step
                # The original's luma lies within these bounds, so holding to them can only bring it nearer.
                change[0] = within_steps(change[0], pair.coding.luma_steps)
                if pair.coding.thinning is None:
                    change[1:] = 0
                yield (rows, columns), np.dstack(change[:, kept_rows, kept_columns])


def changed(planes: Pixels, change: Planes, strength: Strength, *, grey: bool) -> Pixels:
    moved = (
        planes - NEUTRAL + change * np.array([strength.luma, strength.chroma, strength.chroma], np.float32)
    )
    levels = moved[..., 0] if grey else cv2.transform(moved, TO_RGB)
    return np.rint(levels).clip(0, 255).astype(np.uint8)


def _spans(length: int) -> Iterator[tuple[slice, slice, slice]]:
    """Along one side: each tile, the tile with its margins, and the tile within those."""
    count = -(-length // _TILE)
    side = -(-length // (count * ALIGNMENT)) * ALIGNMENT
    for start in range(0, length, side):
        stop, first = min(start + side, length), max(start - _MARGIN, 0)
        yield (
            slice(start, stop),
            slice(first, min(stop + _MARGIN, length)),
            slice(start - first, stop - first),
        )
