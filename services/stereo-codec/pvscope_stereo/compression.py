"""JPEG compression, and the quantisation tables that say how much a JPEG has lost."""

import io
from dataclasses import dataclass
from functools import cache

import cv2
import imagecodecs
import numpy as np
from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from pvscope.pictures.jpeg import METADATA_MARKERS, read_segments
from pvscope_stereo.colour import Pixels, Planes

_BLOCK = 8  # The side of a JPEG's DCT blocks, in pixels.
_DCT_BASIS = cv2.dct(np.eye(_BLOCK, dtype=np.float32), flags=cv2.DCT_ROWS).astype(np.float32)
_SUBSAMPLINGS = {(1, 1): "4:4:4", (2, 1): "4:2:2", (2, 2): "4:2:0"}  # By the factors across and down.


@dataclass(frozen=True)
class Quantisation:
    """A JPEG's quantisation tables, each (8, 8), and its chroma subsampling factors across and down."""

    luma_steps: Planes
    chroma_steps: Planes
    subsampling: tuple[int, int] | None  # None for grey, or for a rare layout whose chroma is not restored.

    @property
    def step(self) -> float:
        """The typical quantisation step of luma, in grey levels."""
        return typical_step(self.luma_steps)


def compress(pixels: Pixels, quality: int) -> bytes:
    """Encode a JPEG that decodes like Pillow's default one, but is smaller by optimised Huffman tables."""
    # Pillow's own optimiser fails on a picture that takes more than a byte a pixel.
    subsampling = "420" if pixels.ndim == 3 else None
    return bytes(imagecodecs.jpeg8_encode(pixels, level=quality, subsampling=subsampling, optimize=True))


def recompress(planes: Planes, quantisation: Quantisation) -> Planes:
    """Return YCbCr planes, (height, width, 3), after a round trip through a JPEG with this quantisation."""
    height, width = planes.shape[:2]
    file, levels = io.BytesIO(), np.rint(planes).clip(0, 255).astype(np.uint8)
    tables = quantisation.luma_steps, quantisation.chroma_steps
    qtables = [steps.clip(max=255).astype(int).ravel().tolist() for steps in tables]
    picture = Image.frombytes("YCbCr", (width, height), levels.tobytes())
    picture.save(file, "JPEG", qtables=qtables, subsampling=_SUBSAMPLINGS[quantisation.subsampling or (1, 1)])
    return read_ycbcr(file.getvalue()).astype(np.float32)


def read_quantisation(jpeg: bytes) -> Quantisation | None:
    """Return a JPEG's quantisation, or None if it is CMYK, plain RGB or lossless."""
    with _open_jpeg(jpeg) as image:
        # Each of Pillow's layers is (channel id, sampling across, sampling down, table number).
        names = bytes(layer[0] for layer in image.layer)
        is_rgb = names == b"RGB" or (image.info.get("adobe_transform"), len(names)) == (0, 3)
        if image.mode == "CMYK" or is_rgb:
            return None
        if any(layer[3] not in image.quantization for layer in image.layer):
            return None
        luma, *chroma = image.layer
        steps = [np.array(image.quantization[layer[3]], np.float32).clip(min=1) for layer in image.layer]
    is_common = bool(chroma) and all(layer[1:3] == (1, 1) for layer in chroma) and luma[1:3] in _SUBSAMPLINGS
    return Quantisation(
        steps[0].reshape(_BLOCK, _BLOCK), steps[-1].reshape(_BLOCK, _BLOCK), luma[1:3] if is_common else None
    )


def read_ycbcr(jpeg: bytes) -> Pixels:
    """Decode a JPEG to YCbCr, (height, width, 3), avoiding the clipping of a conversion to RGB."""
    with _open_jpeg(jpeg) as image:
        image.draft("YCbCr", None)
        return np.asarray(image if image.mode == "YCbCr" else image.convert("YCbCr"))


def typical_step(steps: Planes) -> float:
    """Return a table's mean step at the low frequencies, which hold nearly all that a JPEG keeps."""
    return float(steps[:4, :4].mean())


def nearest_quality(quantisation: Quantisation) -> int:
    """Return the JPEG quality, from 1 to 100, whose standard luma table has the nearest typical step."""
    return min(range(1, 101), key=lambda quality: abs(_standard_step(quality) - quantisation.step))


def clip_to_steps(change: Planes, steps: Planes) -> Planes:
    """Clip each DCT coefficient of a change to half its quantisation step, the most that JPEG rounds off.

    `change` is (height, width) in grey levels, with sides that are multiples of 8. `steps` is (8, 8).
    """
    height, width = change.shape

    def block_transform(plane: Planes, basis: Planes) -> Planes:
        across = plane.reshape(-1, _BLOCK) @ basis
        return basis.T @ across.reshape(height // _BLOCK, _BLOCK, width)

    limit = np.tile(steps / 2, width // _BLOCK)
    coefficients = block_transform(change, _DCT_BASIS).clip(-limit, limit)
    return block_transform(coefficients, _DCT_BASIS.T).reshape(height, width)


def _open_jpeg(jpeg: bytes) -> JpegImageFile:
    # Pillow warns of flaws in metadata, so that is left out. Image.open would apply Pillow's size limit.
    parts = [segment.raw for segment in read_segments(jpeg) if segment.marker not in METADATA_MARKERS]
    return JpegImageFile(io.BytesIO(b"".join([b"\xff\xd8", *parts, b"\xff\xd9"])))


@cache
def _standard_step(quality: int) -> float:
    quantisation = read_quantisation(compress(np.zeros((_BLOCK, _BLOCK), np.uint8), quality))
    assert quantisation is not None
    return quantisation.step
