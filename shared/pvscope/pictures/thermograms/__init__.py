"""Thermal files as cameras and their software write them, read as one upright frame.

A file is known by its content, never by its name. Whatever is wrong with it comes out as InputError.
Safe to call from several threads.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from pvscope.errors import InputError
from pvscope.pictures import decode_samples, looks_like_picture
from pvscope.pictures.jpeg import JPEG_START
from pvscope.pictures.signatures import identify
from pvscope.pictures.thermograms import irb, jpegs, metadata, npy, text_matrix, tiffs, video
from pvscope.pictures.thermograms.exif import embedded_tags
from pvscope.pictures.thermograms.false_colour import has_thermal_palette
from pvscope.pictures.thermograms.model import Overrides, Pose, Thermogram
from pvscope.pictures.thermograms.units import from_numbers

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
_LARGEST_THERMAL_MEGAPIXELS = 2.1  # Larger pictures are not decoded just to see their palette.
_FIRST_ONLY = "The file holds several frames, and this is the first. `pvscope inspect` reads them all."
_CONTAINERS = (b"%PDF-", b"PK\x03\x04", b"\x1f\x8b")  # The picture reader refuses these by name.


def read_thermogram(data: bytes, max_megapixels: float, overrides: Overrides = _NO_OVERRIDES) -> Thermogram:
    """Read a still, or the first frame of a video or a sequence."""
    if data.startswith(JPEG_START):
        frame = jpegs.read(data, max_megapixels, overrides)
        if frame.radiometric:
            return frame
    else:
        frame = _read_other(data, max_megapixels)
    if not overrides.given():
        return frame
    cause = "holds finished temperatures" if frame.radiometric else "has no temperatures"
    return _warned(
        frame, f"The file {cause}, so emissivity, reflected temperature and distance were not applied."
    )


def is_thermal(data: bytes) -> bool:
    """Whether metadata or content settles that this is a thermal file. Never raises."""
    try:
        if not looks_like_picture(data):
            return not video.is_video(data) and not npy.is_matrix(data) and looks_like_thermal(data)
        if data.startswith(JPEG_START):
            named = jpegs.is_thermal(data)
        else:
            named = data.startswith(tiffs.SIGNATURES) and tiffs.is_thermal(data)
        return named or has_thermal_palette(decode_samples(data, _LARGEST_THERMAL_MEGAPIXELS))
    except InputError:
        return False


def looks_like_thermal(head: bytes) -> bool:
    """Whether the first 64 KiB of a file without a picture's ending begin a matrix, an .irb or a video."""
    if head.startswith(irb.SIGNATURE) or video.is_video(head) or npy.is_matrix(head):
        return True
    if head.startswith(JPEG_START):  # As under the ending .RJPG.
        return jpegs.is_thermal(head)
    return _may_be_text(head) and text_matrix.begins_matrix(head)


def split_frames(
    data: bytes, max_megapixels: float, frames_per_second: float
) -> Iterator[tuple[int, bytes]] | None:
    """None for a still. Else each frame's number, from 0, and a file that `read_thermogram` reads.

    A video is sampled at the given rate, and a sequence gives every frame. Frames are made as they are asked
    for, so damage further on raises InputError while iterating.
    """
    if not 0 < frames_per_second < math.inf:
        raise InputError(f"{frames_per_second:g} frames a second cannot be taken. Give a rate above 0.")
    if video.is_video(data):
        return video.split(data, max_megapixels, frames_per_second)
    if data.startswith(irb.SIGNATURE):
        return irb.split(data)
    if data.startswith(tiffs.SIGNATURES):
        return tiffs.split(data, max_megapixels)
    if _may_be_text(data) and text_matrix.begins_matrix(data):
        matrices = text_matrix.parse(data, max_megapixels)
        if len(matrices.frames) > 1:
            return enumerate(tiffs.write(frame, matrices.unit) for frame in matrices.frames)
    return None


def _read_other(data: bytes, max_megapixels: float) -> Thermogram:
    if video.is_video(data):
        ((_, first),) = islice(video.split(data, max_megapixels, frames_per_second=1e-3), 1)
        return _warned(_read_other(first, max_megapixels), _FIRST_ONLY)
    if data.startswith(npy.SIGNATURE):
        return npy.read(data, max_megapixels)
    if data.startswith(irb.SIGNATURE):
        frame, has_more = irb.read(data, max_megapixels), irb.split(data) is not None
    elif _may_be_text(data):
        matrices = text_matrix.parse(data, max_megapixels)
        frame, has_more = from_numbers(matrices.frames[0], matrices.unit), len(matrices.frames) > 1
    elif identify(data) == "TIFF":
        frame, has_more = tiffs.read(data, max_megapixels), tiffs.split(data, max_megapixels) is not None
    else:
        frame = tiffs.from_samples(decode_samples(data, max_megapixels), None)
        return metadata.described(frame, embedded_tags(data), zoomed=True)
    return _warned(frame, _FIRST_ONLY) if has_more else frame


def _may_be_text(head: bytes) -> bool:
    return bool(head) and not looks_like_picture(head) and not head.startswith((npy.SIGNATURE, *_CONTAINERS))


def _warned(frame: Thermogram, warning: str) -> Thermogram:
    return replace(frame, warnings=(*frame.warnings, warning))
