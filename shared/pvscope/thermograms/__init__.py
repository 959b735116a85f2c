"""Thermal files as cameras and their software write them, read as one upright frame."""

import io
from collections.abc import Iterator

import tifffile

from pvscope.pictures import decode_samples
from pvscope.thermograms import dji, flir, metadata, stills
from pvscope.thermograms.false_colour import from_picture
from pvscope.thermograms.model import Overrides, Pose, Thermogram
from pvscope.thermograms.segments import JPEG_SIGNATURE, read_segments

__all__ = [
    "Overrides",
    "Pose",
    "Thermogram",
    "is_thermal",
    "looks_like_thermal",
    "read_thermogram",
    "split_frames",
]
_NO_OVERRIDES = Overrides()


def read_thermogram(data: bytes, max_megapixels: float, overrides: Overrides = _NO_OVERRIDES) -> Thermogram:
    if data.startswith(JPEG_SIGNATURE):
        return stills.read_jpeg(data, max_megapixels, overrides)
    if data.startswith((b"II*", b"MM\0*")):
        return from_picture(tifffile.imread(io.BytesIO(data), key=0))
    return from_picture(decode_samples(data, max_megapixels))


def is_thermal(data: bytes) -> bool:
    segments = read_segments(data)
    return (
        flir.is_flir(segments)
        or dji.is_dji(segments)
        or metadata.names_thermal_camera(stills.jpeg_tags(segments), segments.preview_size)
    )


def looks_like_thermal(head: bytes) -> bool:
    return head.startswith(b"\xffIRB")


def split_frames(
    data: bytes, max_megapixels: float, frames_per_second: float
) -> Iterator[tuple[int, bytes]] | None:
    return None
