"""Read thermal TIFFs: one frame, a stack of frames, or a picture with its measurements on a second page."""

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
from pvscope.pictures.exif import turn_upright
from pvscope.pictures.formats import damaged, quiet_codecs, translate_decode_errors, truncated, unsupported
from pvscope.pictures.grey import Samples, size_of
from pvscope.pictures.thermograms import metadata
from pvscope.pictures.thermograms.false_colour import from_picture
from pvscope.pictures.thermograms.metadata import Tags, read_tags
from pvscope.pictures.thermograms.model import MAX_FRAMES, Thermogram, too_many_frames, without_temperatures
from pvscope.pictures.thermograms.units import COUNTS, KELVIN, Unit, from_numbers, stated_unit
from pvscope.pictures.tiff import parse_page

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_MAKER_NOTE, _GDAL_METADATA = 37500, 42112  # TIFF tags.
_MAX_DESCRIPTION_CHARS = 4096
_OPTRIS_NO_DATA = -32768


def read(data: bytes, max_megapixels: float) -> Thermogram:
    """Read the first frame."""
    tags = read_tags(data, data)
    with translate_decode_errors("TIFF"), quiet_codecs():
        pages = _pages(data)
        page = _frame_pages(pages)[0]
        samples = _samples(page, len(data), max_megapixels)
        if (signal := _optris_signal(pages, len(data), max_megapixels)) is not None:
            # Enlarge the signal to the picture's size, so that pixel positions mean the same in both.
            enlarged = cv2.resize(signal, size_of(samples), interpolation=cv2.INTER_LINEAR)
            frame = without_temperatures(enlarged, "The file holds raw counts without their calibration.")
        else:
            frame = from_samples(samples, _unit(page, tags))
    return metadata.with_metadata(frame, tags, zoomed=False)


def from_samples(samples: Samples, unit: Unit | None) -> Thermogram:
    """Read a single channel of more than 8 bits as measurements, and anything else as a picture."""
    channels = np.atleast_3d(samples)
    if channels.shape[2] > 2 or channels.itemsize == 1:
        return from_picture(samples)
    plane = channels[..., 0]
    if channels.shape[2] == 2 and channels[..., 1].any():  # A mosaic is transparent beyond its edge.
        plane = np.where(channels[..., 1] > 0, plane, np.float32("nan"))
    return from_numbers(plane, unit)


def is_thermal(data: bytes) -> bool:
    tags = read_tags(data, data)
    with translate_decode_errors("TIFF"), quiet_codecs():
        pages = _pages(data)
        page = _frame_pages(pages)[0]
        # A unit in the description is not enough: EL cameras note their sensor's temperature there.
        return (
            _is_optris(pages)
            or _kelvin_per_count(tags) is not None
            or metadata.names_thermal_camera(tags, (page.imagewidth, page.imagelength))
        )


def split(data: bytes, max_megapixels: float) -> Iterator[tuple[int, bytes]] | None:
    """Return each frame of a stack as (number, TIFF file), or None if there is only one frame."""
    with translate_decode_errors("TIFF"), quiet_codecs():
        pages = _frame_pages(_pages(data))
        unit = _unit(pages[0], read_tags(data, data))
    return _frames(pages, unit, len(data), max_megapixels) if len(pages) > 1 else None


def write(samples: Samples, unit: Unit | None) -> bytes:
    """Encode one frame of a sequence as a TIFF, converted to °C if its unit is a temperature."""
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
        with translate_decode_errors("TIFF"), quiet_codecs():
            frame = write(_samples(page, file_bytes, max_megapixels), unit)
        yield number, frame


def _pages(data: bytes) -> list[TiffPage]:
    file = TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False, is_scanimage=False)
    pages: dict[int, TiffPage] = {}
    for page in islice(file.pages, MAX_FRAMES + 1):
        if page.offset in pages:  # The chain of pages has a cycle.
            raise damaged("TIFF")
        pages[page.offset] = page.aspage()
    if not pages:
        raise truncated("TIFF")
    if len(pages) > MAX_FRAMES:
        raise too_many_frames("Split it into shorter files.")
    if (file.imagej_metadata or {}).get("images", 1) > len(pages):
        raise unsupported("an ImageJ stack that lacks some of its pages", "Save it as an image sequence.")
    return list(pages.values())


def _frame_pages(pages: list[TiffPage]) -> list[TiffPage]:
    """Select the pages that are frames: prefer measurements to pictures, and large pages to previews."""

    def rank(page: TiffPage) -> tuple[bool, bool, int]:
        measured = page.samplesperpixel <= 2 and page.bitspersample > 8
        return not page.is_mask, measured, page.imagewidth * page.imagelength

    best = max(map(rank, pages))
    return [page for page in pages if rank(page) == best]


def _samples(page: TiffPage, file_bytes: int, max_megapixels: float) -> Samples:
    stored = parse_page(page, file_bytes, max_megapixels)
    return turn_upright(stored.decode_samples(), stored.orientation)


def _kelvin_per_count(tags: Tags) -> float | None:
    """Return the gain that FLIR's drone cameras record when their counts are linear in temperature."""
    return tags.xmp_number("TlinearGain", 0.001, 1)


def _unit(page: TiffPage, tags: Tags) -> Unit | None:
    is_integer = page.dtype is not None and page.dtype.kind in "ui"
    if is_integer and (gain := _kelvin_per_count(tags)):
        return replace(KELVIN, name=f"steps of {gain:g} K", scale=gain)
    gdal = str(page.tags.valueof(_GDAL_METADATA, ""))[:_MAX_DESCRIPTION_CHARS]
    band = dict(re.findall(r'role="(scale|offset|unittype)">([^<]{1,40})<', gdal))
    unit = stated_unit(f"{page.description[:_MAX_DESCRIPTION_CHARS]}\nunit: {band.get('unittype', '')}")
    if unit is None:
        return COUNTS if is_integer and metadata.camera_name(tags) else None
    scale, offset = float(band.get("scale", 1)), float(band.get("offset", 0))
    return replace(unit, scale=unit.scale * scale, offset=unit.offset + unit.scale * offset)


def _is_optris(pages: list[TiffPage]) -> bool:
    """Recognise Optris's layout: the coloured view, then the sensor's signal on a page marked as RGBA."""
    note = pages[0].tags.valueof(_MAKER_NOTE, b"")
    if len(pages) != 2 or not isinstance(note, bytes) or pages[1].samplesperpixel != 4:
        return False
    size = tuple(int.from_bytes(note[start : start + 2], "little") for start in (8, 10))
    return pages[1].bitspersample == 8 and size == (pages[1].imagewidth, pages[1].imagelength)


def _optris_signal(pages: list[TiffPage], file_bytes: int, max_megapixels: float) -> Samples | None:
    """Return an Optris file's raw signal, which keeps the hot spots that its coloured view clips to white."""
    if not _is_optris(pages):
        return None
    try:
        with translate_decode_errors("TIFF"):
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
