"""A view as a JPEG holds it: luma and chroma, and the quantisation steps that they went through."""

import io
from dataclasses import dataclass
from functools import cache

import cv2
import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pvscope.pictures.jpeg import METADATA, read_segments
from pvscope_stereo.colour import Pixels

Planes = NDArray[np.float32]

BLOCK = 8
TO_RGB = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]], np.float32)
TO_YCC = np.linalg.inv(TO_RGB)
NEUTRAL = np.array([0, 128, 128], np.float32)

# By how many times chroma is thinned across and down.
_SUBSAMPLINGS = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0"}
_COSINES = cv2.dct(np.eye(BLOCK, dtype=np.float32), flags=cv2.DCT_ROWS).astype(np.float32)


@dataclass(frozen=True)
class Coding:
    luma_steps: Planes
    chroma_steps: Planes
    thinning: tuple[int, int] | None
    """None where there is no chroma, or where it is coded in a way so rare that it is left as it is."""

    @property
    def step(self) -> float:
        return typical_step(self.luma_steps)


def typical_step(steps: Planes) -> float:
    """Of the low frequencies, which hold nearly all that a JPEG keeps."""
    return float(steps[:4, :4].mean())


def compress(pixels: Pixels, quality: int) -> bytes:
    """The pixels that Pillow's default JPEG of this quality has, in fewer bytes by fitted Huffman tables."""
    # Pillow's own optimiser fails on a picture that takes more than a byte a pixel.
    subsampling = "420" if pixels.ndim == 3 else None
    return bytes(imagecodecs.jpeg8_encode(pixels, level=quality, subsampling=subsampling, optimize=True))


def read_coding(jpeg: bytes) -> Coding | None:
    """None for a JPEG of inks or of plain RGB, and for a lossless one."""
    with _opened(jpeg) as image:
        names = bytes(layer[0] for layer in image.layer)
        if (
            image.mode == "CMYK"
            or names == b"RGB"
            or (image.info.get("adobe_transform"), len(names)) == (0, 3)
        ):
            return None
        if any(layer[3] not in image.quantization for layer in image.layer):
            return None
        luma, *chroma = image.layer
        steps = [np.array(image.quantization[layer[3]], np.float32).clip(min=1) for layer in image.layer]
    usual = bool(chroma) and all(layer[1:3] == (1, 1) for layer in chroma) and luma[1:3] in _SUBSAMPLINGS
    return Coding(
        steps[0].reshape(BLOCK, BLOCK), steps[-1].reshape(BLOCK, BLOCK), luma[1:3] if usual else None
    )


def read_planes(jpeg: bytes) -> Pixels:
    """Y, Cb and Cr, before the conversion to RGB clips them."""
    with _opened(jpeg) as image:
        image.draft("YCbCr", None)
        return np.asarray(image if image.mode == "YCbCr" else image.convert("YCbCr"))


def nearest_quality(coding: Coding) -> int:
    """The standard table that is most like this one."""
    return min(range(1, 101), key=lambda quality: abs(_standard_step(quality) - coding.step))


def recompressed(planes: Planes, coding: Coding) -> Planes:
    """What these planes would be, had they been stored in the same way."""
    height, width = planes.shape[:2]
    file, levels = io.BytesIO(), np.rint(planes).clip(0, 255).astype(np.uint8)
    Image.frombytes("YCbCr", (width, height), levels.tobytes()).save(
        file,
        "JPEG",
        qtables=[
            steps.clip(max=255).astype(int).ravel().tolist()
            for steps in (coding.luma_steps, coding.chroma_steps)
        ],
        subsampling=_SUBSAMPLINGS[coding.thinning or (1, 1)],
    )
    return read_planes(file.getvalue()).astype(np.float32)


def within_steps(change: Planes, steps: Planes) -> Planes:
    """As much of a change to a plane as would have left its JPEG the same. The sides are whole blocks."""
    height, width = change.shape

    def transformed(plane: Planes, basis: Planes) -> Planes:
        across = plane.reshape(-1, BLOCK) @ basis
        return basis.T @ across.reshape(height // BLOCK, BLOCK, width)

    reach = np.tile(steps / 2, width // BLOCK)
    return transformed(transformed(change, _COSINES).clip(-reach, reach), _COSINES.T).reshape(height, width)


def as_rgb(pixels: Pixels) -> Pixels:
    return pixels if pixels.ndim == 3 else np.dstack([pixels] * 3)


def as_grey(pixels: Pixels) -> Pixels:
    return pixels if pixels.ndim == 2 else np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), np.uint8)


def _opened(jpeg: bytes) -> JpegImageFile:
    # Without metadata, as Pillow warns of flaws in it, and not by Image.open, which has a size limit.
    parts = [segment.whole for segment in read_segments(jpeg) if segment.marker not in METADATA]
    return JpegImageFile(io.BytesIO(b"".join([b"\xff\xd8", *parts, b"\xff\xd9"])))


@cache
def _standard_step(quality: int) -> float:
    coding = read_coding(compress(np.zeros((BLOCK, BLOCK), np.uint8), quality))
    assert coding is not None
    return coding.step
