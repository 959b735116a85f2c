"""TIFF and BigTIFF: finds the one real page, and checks that all of it is there."""

import io
import math
import struct
from itertools import islice

from tifffile import PHOTOMETRIC, TIFF, TiffFile, TiffPage

from pvscope.pictures.grey import Grey, Samples
from pvscope.pictures.orientation import ORIENTATION_TAG, UPRIGHT
from pvscope.pictures.quiet import quiet_codecs
from pvscope.pictures.refusals import RAW_REMEDY, cut_off, damaged, several_pictures, unsupported
from pvscope.pictures.stored import StoredPicture, check_size
from pvscope.pictures.tiff_samples import check_readable, grey_from_page, samples_from_page

_DNG_VERSION_TAG = 50706
_RAW_COMPRESSIONS = (32767, 32770, 34713, 65535)  # Sony, Samsung, Nikon, Pentax.
_MOST_PAGES = 64  # More than one picture with its previews and masks could need.
_THUMBNAIL_SIDE = 256
_ORDINARY_TILE_PIXELS = 1024 * 1024


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    with quiet_codecs():
        if _first_directory(data) + 2 > len(data):  # Many writers put it last.
            raise cut_off("TIFF")
        # These flags stop tifffile from guessing at pages. A file in memory needs no closing.
        file = TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False, is_scanimage=False)
        pages = _pages(file)
        if any(_is_camera_raw(page) for page in pages):
            raise unsupported("a camera RAW file", RAW_REMEDY)
        page = max(pages, key=lambda page: (not page.is_mask, page.imagewidth * page.imagelength))
        _check_page_size(page, max_megapixels)
        page_offsets = {each_page.offset for each_page in pages}
        for each_page in pages:
            _check_directory(each_page, page_offsets, data)
        _check_alone(page, pages)
        return parse_page(page, len(data), max_megapixels)


def parse_page(page: TiffPage, file_bytes: int, max_megapixels: float) -> StoredPicture:
    _check_page_size(page, max_megapixels)
    check_readable(page)
    _check_strips(page, file_bytes)
    orientation = page.tags.valueof(ORIENTATION_TAG, UPRIGHT)
    return StoredPicture(
        page.imagewidth, page.imagelength, orientation, lambda: _decode(page), lambda: _samples(page)
    )


def _check_page_size(page: TiffPage, max_megapixels: float) -> None:
    check_size(page.imagewidth, page.imagelength, max_megapixels)
    if page.tilewidth * page.tilelength > _ORDINARY_TILE_PIXELS:  # A tile is unpacked whole.
        check_size(page.tilewidth, page.tilelength, max_megapixels)


def _first_directory(data: bytes) -> int:
    offset = data[8:16] if b"+" in data[2:4] else data[4:8]
    return max(8, int.from_bytes(offset, "little" if data.startswith(b"II") else "big"))


def _pages(file: TiffFile) -> list[TiffPage]:
    """The pages and their sub-pages, where RAW files keep the real picture."""
    pages = []
    for page in islice(file.pages, _MOST_PAGES + 1):
        pages.append(page.aspage())
        pages.extend(sub_page.aspage() for sub_page in islice(pages[-1].pages or (), _MOST_PAGES))
    if len(pages) > _MOST_PAGES:
        raise several_pictures("TIFF")
    return pages


def _is_camera_raw(page: TiffPage) -> bool:
    return (
        _DNG_VERSION_TAG in page.tags
        or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        or page.compression in _RAW_COMPRESSIONS
    )


def _check_directory(page: TiffPage, page_offsets: set[int], data: bytes) -> None:
    """tifffile passes over the tags and pages that lie beyond the end of the file."""
    layout = page.parent.tiff
    (tag_count,) = struct.unpack_from(layout.tagnoformat, data, page.offset)
    tags_start = page.offset + layout.tagnosize
    tags_end = tags_start + tag_count * layout.tagsize
    if tags_end + layout.offsetsize > len(data):
        raise cut_off("TIFF")
    (next_page,) = struct.unpack_from(layout.offsetformat, data, tags_end)
    if not {next_page, *(page.subifds or ())} <= {0, *page_offsets}:
        raise cut_off("TIFF")
    for start in range(tags_start, tags_end, layout.tagsize):
        _code, value_type, count, value = struct.unpack_from(layout.tagheaderformat, data, start)
        value_bytes = count * struct.calcsize(TIFF.DATA_FORMATS.get(value_type, ""))
        (value_start,) = struct.unpack(layout.offsetformat, value)
        if value_bytes > layout.offsetsize and value_start + value_bytes > len(data):
            raise cut_off("TIFF")


def _check_alone(main: TiffPage, pages: list[TiffPage]) -> None:
    others = [page for page in pages if page is not main and not _accompanies(page, main)]
    imagej_frames = (main.parent.imagej_metadata or {}).get("images", 1)  # May share one directory.
    if others or main.imagedepth > 1 or imagej_frames > 1:
        raise several_pictures("TIFF")


def _accompanies(page: TiffPage, main: TiffPage) -> bool:
    """Whether the page is a mask or a preview. Not every writer marks its thumbnail as one."""
    side, main_side = max(page.imagewidth, page.imagelength), max(main.imagewidth, main.imagelength)
    marked_preview = page.is_reduced and side < main_side
    return page.is_mask or marked_preview or side <= min(_THUMBNAIL_SIDE, main_side / 2)


def _check_strips(page: TiffPage, file_bytes: int) -> None:
    """tifffile fills the strips or tiles that a file lacks with black."""
    strips = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if any(start + length > file_bytes for start, length in strips):
        raise cut_off("TIFF")
    if len(strips) < math.prod(page.chunked) or not all(start and length for start, length in strips):
        raise damaged("TIFF")


def _decode(page: TiffPage) -> Grey:
    with quiet_codecs():
        return grey_from_page(page)


def _samples(page: TiffPage) -> Samples:
    with quiet_codecs():
        return samples_from_page(page)
