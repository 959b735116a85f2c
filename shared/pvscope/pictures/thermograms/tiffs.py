"""TIFF: one frame, a stack of frames, or a picture with its measurements on a second page."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from pvscope.errors import InputError, LimitError
from pvscope.pictures import failures_as_refusals
from pvscope.pictures.grey import Samples
from pvscope.pictures.orientation import turn_upright
from pvscope.pictures.quiet import quiet_codecs
from pvscope.pictures.refusals import cut_off, damaged, unsupported
from pvscope.pictures.thermograms import metadata
from pvscope.pictures.thermograms.exif import Tags, read_tags
from pvscope.pictures.thermograms.false_colour import from_picture
from pvscope.pictures.thermograms.levels import size_of, without_temperatures
from pvscope.pictures.thermograms.model import MOST_FRAMES, Thermogram, too_many_frames
from pvscope.pictures.thermograms.units import COUNTS, KELVIN, Unit, from_numbers, stated_unit
from pvscope.pictures.tiff import parse_page

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_MAKER_NOTE, _GDAL_METADATA = 37500, 42112
_MOST_DESCRIPTION = 4096
_OPTRIS_NO_DATA = -32768


def read(data: bytes, max_megapixels: float) -> Thermogram:
    """The first frame."""
    tags = read_tags(data, data)
    with failures_as_refusals("TIFF"), quiet_codecs():
        pages = _pages(data)
        page = _frame_pages(pages)[0]
        samples = _samples(page, len(data), max_megapixels)
        if (signal := _optris_signal(pages, len(data), max_megapixels)) is not None:
            # At the picture's size, which is the larger, so that positions mean the same in both.
            enlarged = cv2.resize(signal, size_of(samples), interpolation=cv2.INTER_LINEAR)
            frame = without_temperatures(enlarged, "The file holds raw counts without their calibration.")
        else:
            frame = from_samples(samples, _unit(page, tags))
    return metadata.described(frame, tags, zoomed=False)


def from_samples(samples: Samples, unit: Unit | None) -> Thermogram:
    """One deep channel holds measurements, and anything else is a picture."""
    channels = np.atleast_3d(samples)
    if channels.shape[2] > 2 or channels.itemsize == 1:
        return from_picture(samples)
    plane = channels[..., 0]
    if channels.shape[2] == 2 and channels[..., 1].any():  # A mosaic is transparent beyond its edge.
        plane = np.where(channels[..., 1] > 0, plane, np.float32("nan"))
    return from_numbers(plane, unit)


def is_thermal(data: bytes) -> bool:
    tags = read_tags(data, data)
    with failures_as_refusals("TIFF"), quiet_codecs():
        pages = _pages(data)
        page = _frame_pages(pages)[0]
        # A unit in the description is not enough: EL cameras note their sensor's temperature there.
        return (
            _is_optris(pages)
            or _kelvin_a_count(tags) is not None
            or metadata.names_thermal_camera(tags, (page.imagewidth, page.imagelength))
        )


def split(data: bytes, max_megapixels: float) -> Iterator[tuple[int, bytes]] | None:
    with failures_as_refusals("TIFF"), quiet_codecs():
        pages = _frame_pages(_pages(data))
        unit = _unit(pages[0], read_tags(data, data))
    return _frames(pages, unit, len(data), max_megapixels) if len(pages) > 1 else None


def write(samples: Samples, unit: Unit | None) -> bytes:
    """A frame of a sequence as a file of its own."""
    if unit and unit.scale:
        samples = (samples * np.float64(unit.scale) + unit.offset).astype(np.float32)
    description = None if unit is None else "Celsius" if unit.scale else unit.name
    file = io.BytesIO()
    channels = np.atleast_3d(samples)
    plane = channels[..., :3] if channels.shape[2] > 2 else channels[..., 0]
    photometric = "rgb" if plane.ndim == 3 else "minisblack"
    tifffile.imwrite(file, plane, photometric=photometric, description=description, metadata=None)
    return file.getvalue()


def _frames(
    pages: list[TiffPage], unit: Unit | None, file_bytes: int, max_megapixels: float
) -> Iterator[tuple[int, bytes]]:
    for number, page in enumerate(pages):
        with failures_as_refusals("TIFF"), quiet_codecs():
            frame = write(_samples(page, file_bytes, max_megapixels), unit)
        yield number, frame


def _pages(data: bytes) -> list[TiffPage]:
    file = TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False, is_scanimage=False)
    pages: dict[int, TiffPage] = {}
    for page in islice(file.pages, MOST_FRAMES + 1):
        if page.offset in pages:  # The chain of pages runs in a circle.
            raise damaged("TIFF")
        pages[page.offset] = page.aspage()
    if not pages:
        raise cut_off("TIFF")
    if len(pages) > MOST_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    if (file.imagej_metadata or {}).get("images", 1) > len(pages):
        raise unsupported("an ImageJ stack that lacks some of its pages", "Save it as an image sequence.")
    return list(pages.values())


def _frame_pages(pages: list[TiffPage]) -> list[TiffPage]:
    """Measurements go before pictures, and large pages before their previews."""

    def rank(page: TiffPage) -> tuple[bool, bool, int]:
        measured = page.samplesperpixel <= 2 and page.bitspersample > 8
        return not page.is_mask, measured, page.imagewidth * page.imagelength

    best = max(map(rank, pages))
    return [page for page in pages if rank(page) == best]


def _samples(page: TiffPage, file_bytes: int, max_megapixels: float) -> Samples:
    stored = parse_page(page, file_bytes, max_megapixels)
    return turn_upright(stored.samples(), stored.orientation)


def _kelvin_a_count(tags: Tags) -> float | None:
    """FLIR's drone cameras write this where their counts are linear in temperature, and else 0."""
    return tags.xmp_number("TlinearGain", 0.001, 1)


def _unit(page: TiffPage, tags: Tags) -> Unit | None:
    whole_numbers = page.dtype is not None and page.dtype.kind in "ui"
    if whole_numbers and (gain := _kelvin_a_count(tags)):
        return replace(KELVIN, name=f"steps of {gain:g} K", scale=gain)
    gdal = str(page.tags.valueof(_GDAL_METADATA, ""))[:_MOST_DESCRIPTION]
    band = dict(re.findall(r'role="(scale|offset|unittype)">([^<]{1,40})<', gdal))
    unit = stated_unit(f"{page.description[:_MOST_DESCRIPTION]}\nunit: {band.get('unittype', '')}")
    if unit is None:
        return COUNTS if whole_numbers and metadata.camera_name(tags) else None
    scale, offset = float(band.get("scale", 1)), float(band.get("offset", 0))
    return replace(unit, scale=unit.scale * scale, offset=unit.offset + unit.scale * offset)


def _is_optris(pages: list[TiffPage]) -> bool:
    """Optris saves the coloured view, then the sensor's signal as a page that poses as RGBA."""
    note = pages[0].tags.valueof(_MAKER_NOTE, b"")
    if len(pages) != 2 or not isinstance(note, bytes) or pages[1].samplesperpixel != 4:
        return False
    size = tuple(int.from_bytes(note[start : start + 2], "little") for start in (8, 10))
    return pages[1].bitspersample == 8 and size == (pages[1].imagewidth, pages[1].imagelength)


def _optris_signal(pages: list[TiffPage], file_bytes: int, max_megapixels: float) -> Samples | None:
    """It keeps the hot spots that the coloured view clips to white."""
    if not _is_optris(pages):
        return None
    try:
        with failures_as_refusals("TIFF"):
            channels = _samples(pages[1], file_bytes, max_megapixels)
    except LimitError:
        raise
    except InputError:
        return None
    signal = np.ascontiguousarray(channels[..., 1:3]).view(">i2")[..., 0]
    measured = signal != _OPTRIS_NO_DATA
    if channels[..., 0].any() or not measured.any():
        return None
    return np.where(measured, signal, signal[measured].min()).astype(np.float32)
