"""Identify a thermal file by its content, and pass it to the reader for its format."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np

from pvscope.errors import InputError, LimitError
from pvscope.pictures import decode_samples, looks_like_picture
from pvscope.pictures.exif import EXIF_PREFIX, XMP_PREFIX, turn_upright, upright_size
from pvscope.pictures.formats import identify_format
from pvscope.pictures.grey import size_of
from pvscope.pictures.jpeg import APP1, JPEG_START, JpegHeader, read_jpeg_header
from pvscope.pictures.thermograms import irb, matrices, metadata, tiff, video
from pvscope.pictures.thermograms.false_colour import from_picture, has_thermal_palette
from pvscope.pictures.thermograms.metadata import Tags, embedded_tags, read_tags
from pvscope.pictures.thermograms.model import Overrides, Thermogram, UnusableDataError, without_temperatures
from pvscope.pictures.thermograms.radiometry import FlirFile, is_dji, is_flir, parse_dji, parse_flir
from pvscope.pictures.thermograms.units import from_numbers

_NO_OVERRIDES = Overrides()
_MAX_PALETTE_CHECK_MEGAPIXELS = 2.1  # Larger pictures are not decoded just to see their palette.
_FIRST_FRAME_ONLY = "The file holds several frames, and this is the first. `pvscope inspect` reads them all."
# NumPy, PDF, zip and gzip. The last three go to the picture reader, whose error says what they are.
_BINARY_SIGNATURES = (matrices.NPY_SIGNATURE, b"%PDF-", b"PK\x03\x04", b"\x1f\x8b")


def read_thermogram(data: bytes, max_megapixels: float, overrides: Overrides = _NO_OVERRIDES) -> Thermogram:
    """Read a still, or the first frame of a video or a sequence."""
    if data.startswith(JPEG_START):
        frame = _read_jpeg(data, max_megapixels, overrides)
        if frame.radiometric:
            return frame
    else:
        frame = _read_other(data, max_megapixels)
    if not overrides.given():
        return frame
    cause = "holds finished temperatures" if frame.radiometric else "has no temperatures"
    return _with_warning(
        frame, f"The file {cause}, so emissivity, reflected temperature and distance were not applied."
    )


def is_thermal(data: bytes) -> bool:
    """Return whether metadata or content proves that this is a thermal file. Never raises."""
    try:
        if not looks_like_picture(data):
            could_be_anything = video.is_video(data) or matrices.starts_npy_matrix(data)
            return not could_be_anything and looks_like_thermal(data)
        if data.startswith(JPEG_START):
            by_metadata = _is_thermal_jpeg(data)
        else:
            by_metadata = data.startswith(tiff.SIGNATURES) and tiff.is_thermal(data)
        return by_metadata or has_thermal_palette(decode_samples(data, _MAX_PALETTE_CHECK_MEGAPIXELS))
    except InputError:
        return False


def looks_like_thermal(head: bytes) -> bool:
    """Return whether the first 64 KiB of a file without a picture's suffix suggest thermal data or video."""
    if head.startswith(irb.SIGNATURE) or video.is_video(head) or matrices.starts_npy_matrix(head):
        return True
    if head.startswith(JPEG_START):  # Such as a file named .RJPG.
        return _is_thermal_jpeg(head)
    return _may_be_text(head) and matrices.starts_text_matrix(head)


def split_frames(
    data: bytes, max_megapixels: float, frames_per_second: float
) -> Iterator[tuple[int, bytes]] | None:
    """Return (frame number from 0, a file for `read_thermogram`) for each frame, or None for a still.

    A video is sampled at the given rate, and a sequence gives every frame. Frames are produced lazily, so
    damage later in the file raises InputError during iteration.
    """
    if not 0 < frames_per_second < math.inf:
        raise InputError(f"{frames_per_second:g} frames a second cannot be taken. Give a rate above 0.")
    if video.is_video(data):
        return video.split(data, max_megapixels, frames_per_second)
    if data.startswith(irb.SIGNATURE):
        return irb.split(data)
    if data.startswith(tiff.SIGNATURES):
        return tiff.split(data, max_megapixels)
    if _may_be_text(data) and matrices.starts_text_matrix(data):
        parsed = matrices.parse_text(data, max_megapixels)
        if len(parsed.frames) > 1:
            return enumerate(tiff.write(frame, parsed.unit) for frame in parsed.frames)
    return None


def _read_jpeg(data: bytes, max_megapixels: float, overrides: Overrides) -> Thermogram:
    """Read a JPEG's radiometric data if it has any that is usable, and otherwise its picture."""
    header = read_jpeg_header(data)
    tags = _jpeg_tags(header)
    if not (is_flir(header) or is_dji(header)):
        return metadata.with_metadata(from_picture(decode_samples(data, max_megapixels)), tags, zoomed=True)
    try:
        frame = _from_raw_data(header, max_megapixels, overrides)
    except UnusableDataError as error:
        return metadata.with_metadata(_from_preview(data, max_megapixels, str(error)), tags, zoomed=True)
    frame = replace(
        frame,
        values=turn_upright(frame.values, tags.orientation).astype("float32", copy=False),
        picture_size=upright_size(*(header.preview_size or frame.picture_size), tags.orientation),
    )
    (width, height), (shown_width, shown_height) = size_of(frame.values), frame.picture_size
    if (width - height) * (shown_width - shown_height) < 0:  # One is portrait, the other landscape.
        frame = _rotate_to_match_preview(frame, data, max_megapixels)
    return metadata.with_metadata(frame, tags, zoomed=False)


def _read_other(data: bytes, max_megapixels: float) -> Thermogram:
    if video.is_video(data):
        ((_, first),) = islice(video.split(data, max_megapixels, frames_per_second=1e-3), 1)
        return _with_warning(_read_other(first, max_megapixels), _FIRST_FRAME_ONLY)
    if data.startswith(matrices.NPY_SIGNATURE):
        return matrices.read_npy(data, max_megapixels)
    if data.startswith(irb.SIGNATURE):
        frame, has_more = irb.read(data, max_megapixels), irb.split(data) is not None
    elif _may_be_text(data):
        parsed = matrices.parse_text(data, max_megapixels)
        frame, has_more = from_numbers(parsed.frames[0], parsed.unit), len(parsed.frames) > 1
    elif identify_format(data) == "TIFF":
        frame, has_more = tiff.read(data, max_megapixels), tiff.split(data, max_megapixels) is not None
    else:
        frame = tiff.from_samples(decode_samples(data, max_megapixels), None)
        return metadata.with_metadata(frame, embedded_tags(data), zoomed=True)
    return _with_warning(frame, _FIRST_FRAME_ONLY) if has_more else frame


def _is_thermal_jpeg(data: bytes) -> bool:
    header = read_jpeg_header(data)
    if is_flir(header) or is_dji(header):
        return True
    return metadata.names_thermal_camera(_jpeg_tags(header), header.preview_size)


def _jpeg_tags(header: JpegHeader) -> Tags:
    exif = header.with_prefix(APP1, EXIF_PREFIX)
    xmp = b"".join(header.with_prefix(APP1, XMP_PREFIX))
    return read_tags(exif[0] if exif else b"", xmp or b"".join(exif))


def _from_raw_data(header: JpegHeader, max_megapixels: float, overrides: Overrides) -> Thermogram:
    file = (parse_flir if is_flir(header) else parse_dji)(header, max_megapixels)
    try:
        frame = file.temperatures(overrides)
    except UnusableDataError as error:
        frame = without_temperatures(file.counts, _no_temperatures_reason(str(error), "raw data"))
    if isinstance(file, FlirFile):
        return replace(frame, camera=file.model, focal_px=file.focal_px)
    return frame


def _rotate_to_match_preview(frame: Thermogram, data: bytes, max_megapixels: float) -> Thermogram:
    """Turn the raw data by the quarter turn that best matches the preview. Viewers rotate only that."""
    try:
        preview = from_picture(decode_samples(data, max_megapixels)).values
    except InputError:
        return _with_warning(frame, "The preview was turned, but its raw data was not.")
    rotated = np.ascontiguousarray(np.rot90(frame.values))
    small = cv2.resize(preview, size_of(rotated), interpolation=cv2.INTER_AREA)
    turned = max(rotated, rotated[::-1, ::-1], key=lambda each: float(((small - small.mean()) * each).sum()))
    return replace(frame, values=np.ascontiguousarray(turned))


def _from_preview(data: bytes, max_megapixels: float, cause: str) -> Thermogram:
    try:
        frame = from_picture(decode_samples(data, max_megapixels))
    except LimitError:
        raise
    except InputError as error:
        raise type(error)(f"The file has no temperatures, because {cause}. {error}") from error
    return replace(frame, why_no_temperatures=_no_temperatures_reason(cause, "picture"))


def _no_temperatures_reason(cause: str, instead: str) -> str:
    return f"The file has no temperatures, because {cause}. Its {instead} stands in for them."


def _may_be_text(head: bytes) -> bool:
    return bool(head) and not looks_like_picture(head) and not head.startswith(_BINARY_SIGNATURES)


def _with_warning(frame: Thermogram, warning: str) -> Thermogram:
    return replace(frame, warnings=(*frame.warnings, warning))
