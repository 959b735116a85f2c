"""From a pair to what the network sees and should answer, by the code that decodes."""

import io
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image

from pvscope_stereo.coded import NEUTRAL, TO_RGB, TO_YCC, Planes, as_rgb, read_coding, read_planes
from pvscope_stereo.restoring.evidence import ALIGNMENT, PLANES, Pair, conditions, evidence
from pvscope_stereo.restoring.matching import match_views, sample
from pvscope_stereo.training.scenes import Picture

# The planes after the evidence: the change that would be right, and the marks that only one view has.
CHANGE, LEFT_MARKS, RIGHT_MARKS = slice(PLANES, PLANES + 3), PLANES + 3, PLANES + 4


@dataclass(frozen=True)
class Example:
    planes: NDArray[np.float16]
    conditions: Planes
    plain_error: float
    """The mean squared error of a plain decode, in typical steps."""


def make_example(views: list[Picture], random: Generator) -> Example:
    height, width = (side // ALIGNMENT * ALIGNMENT for side in views[0].shape[:2])
    (left, left_marks), (right, right_marks) = (_marked(view[:height, :width], random) for view in views)
    mode = "L" if random.random() < 0.08 else "RGB"
    subsampling = str(random.choice(("4:2:0", "4:2:2", "4:4:4"), p=(0.76, 0.14, 0.1)))
    usual = random.random() < 0.6
    right_quality = int(random.integers(55, 81) if usual else random.integers(15, 99))
    left_quality = 85 if usual else int(np.clip(right_quality + random.integers(-5, 40), 60, 98))
    left_picture, right_picture = (Image.fromarray(view).convert(mode) for view in (left, right))
    left_jpeg = _stored(left_picture, left_quality, subsampling)
    right_jpeg = _stored(right_picture, right_quality, subsampling)

    left, plain = (np.asarray(Image.open(io.BytesIO(jpeg))) for jpeg in (left_jpeg, right_jpeg))
    left_coding, coding = read_coding(left_jpeg), read_coding(right_jpeg)
    assert left_coding and coding
    pair = Pair(left, left_coding.step, read_planes(right_jpeg), coding, match_views(left, plain))
    window = slice(0, height), slice(0, width)
    truth = as_rgb(np.asarray(right_picture)) @ TO_YCC.T + NEUTRAL
    change = (truth - pair.right_planes) / coding.step

    left_marks = sample(left_marks, pair.matches.within(window), cv2.INTER_LINEAR)
    planes = np.dstack([evidence(pair, window).transpose(1, 2, 0), change, left_marks, right_marks])
    return Example(planes.astype(np.float16), conditions(pair), float(np.square(change @ TO_RGB.T).mean()))


def _marked(view: Picture, random: Generator) -> tuple[Picture, Picture]:
    """With cracks and specks that the other view lacks, from faint to stark; and a map of their signs."""
    height, width = view.shape[:2]
    view, signs = view.astype(np.float32), np.zeros((height, width), np.float32)
    for _ in range(random.choice((0, 6, 14))):
        heading = random.uniform(0, 2 * np.pi) + random.normal(0, random.choice((0, 0.3)), 12).cumsum()
        if random.random() < 0.15:
            heading[:] = random.integers(4) * np.pi / 2
        strides = np.column_stack([np.cos(heading), np.sin(heading)]) * random.choice((0.3, 3, 10, 16))
        path = (random.uniform(0, (width, height)) + strides.cumsum(0)).astype(np.int32)
        drawn = np.zeros((height, width), np.uint8)
        thickness, edge = int(random.choice((1, 1, 1, 2, 3))), int(random.choice((cv2.LINE_8, cv2.LINE_AA)))
        cv2.polylines(drawn, [path], False, 255, thickness, edge)
        contrast = np.exp(random.uniform(np.log(3), np.log(80))) * random.choice((-1, -1, 1))
        tint = 1 + random.normal(0, random.choice((0, 0, 0.7)), 3)
        covered = drawn > 0
        view[covered] += drawn[covered, None] / 255 * contrast * tint
        signs[covered] = np.sign(contrast) * drawn[covered] / 255
    return np.rint(view).clip(0, 255).astype(np.uint8), signs


def _stored(picture: Image.Image, quality: int, subsampling: str) -> bytes:
    file = io.BytesIO()
    picture.save(file, "JPEG", quality=quality, subsampling=subsampling)
    return file.getvalue()
