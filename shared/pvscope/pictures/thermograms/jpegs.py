"""JPEG: the radiometric data in it if there is any, else the picture that it shows."""

from dataclasses import replace

import cv2
import numpy as np

from pvscope.errors import InputError, LimitError
from pvscope.pictures import decode_samples
from pvscope.pictures.jpeg import APP1
from pvscope.pictures.metadata import XMP_PREFIX
from pvscope.pictures.orientation import EXIF_PREFIX, ORIENTATION_TAG, UPRIGHT, turn_upright, upright_size
from pvscope.pictures.thermograms import dji, flir, metadata
from pvscope.pictures.thermograms.exif import Tags, read_tags
from pvscope.pictures.thermograms.false_colour import from_picture
from pvscope.pictures.thermograms.levels import size_of, without_temperatures
from pvscope.pictures.thermograms.model import Overrides, Thermogram, UnusableDataError
from pvscope.pictures.thermograms.segments import Segments, read_segments


def read(data: bytes, max_megapixels: float, overrides: Overrides) -> Thermogram:
    segments = read_segments(data)
    tags = _tags(segments)
    if not (flir.is_flir(segments) or dji.is_dji(segments)):
        return metadata.described(from_picture(decode_samples(data, max_megapixels)), tags, zoomed=True)
    try:
        frame = _from_raw_data(segments, max_megapixels, overrides)
    except UnusableDataError as error:
        return metadata.described(_from_preview(data, max_megapixels, str(error)), tags, zoomed=True)
    orientation = int(tags.number(ORIENTATION_TAG) or UPRIGHT)
    frame = replace(
        frame,
        values=turn_upright(frame.values, orientation).astype("float32", copy=False),
        picture_size=upright_size(*(segments.preview_size or frame.picture_size), orientation),
    )
    (width, height), (shown_width, shown_height) = size_of(frame.values), frame.picture_size
    if (width - height) * (shown_width - shown_height) < 0:
        frame = _turned_like_preview(frame, data, max_megapixels)
    return metadata.described(frame, tags, zoomed=False)


def is_thermal(data: bytes) -> bool:
    segments = read_segments(data)
    if flir.is_flir(segments) or dji.is_dji(segments):
        return True
    return metadata.names_thermal_camera(_tags(segments), segments.preview_size)


def _tags(segments: Segments) -> Tags:
    exif = segments.starting(APP1, EXIF_PREFIX)
    return read_tags(
        exif[0] if exif else b"", b"".join(segments.starting(APP1, XMP_PREFIX)) or b"".join(exif)
    )


def _from_raw_data(segments: Segments, max_megapixels: float, overrides: Overrides) -> Thermogram:
    file = (flir.parse if flir.is_flir(segments) else dji.parse)(segments, max_megapixels)
    try:
        frame = file.temperatures(overrides)
    except UnusableDataError as error:
        frame = without_temperatures(file.counts, _why(str(error), "raw data"))
    if isinstance(file, flir.FlirFile):
        return replace(frame, camera=file.model, focal_px=file.focal_px)
    return frame


def _turned_like_preview(frame: Thermogram, data: bytes, max_megapixels: float) -> Thermogram:
    """A photo viewer that turns a picture by a quarter leaves the raw data as it was."""
    try:
        preview = from_picture(decode_samples(data, max_megapixels)).values
    except InputError:
        return replace(frame, warnings=(*frame.warnings, "The preview was turned, but its raw data was not."))
    left = np.ascontiguousarray(np.rot90(frame.values))
    small = cv2.resize(preview, size_of(left), interpolation=cv2.INTER_AREA)
    turned = max(left, left[::-1, ::-1], key=lambda each: float(((small - small.mean()) * each).sum()))
    return replace(frame, values=np.ascontiguousarray(turned))


def _from_preview(data: bytes, max_megapixels: float, cause: str) -> Thermogram:
    try:
        frame = from_picture(decode_samples(data, max_megapixels))
    except LimitError:
        raise
    except InputError as error:
        raise type(error)(f"The file has no temperatures, because {cause}. {error}") from error
    return replace(frame, why_no_temperatures=_why(cause, "picture"))


def _why(cause: str, instead: str) -> str:
    return f"The file has no temperatures, because {cause}. Its {instead} stands in for them."
