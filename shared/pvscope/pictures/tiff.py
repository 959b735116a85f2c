"""Parse and decode TIFF and BigTIFF: find the main page, check that it is complete, and interpret it."""

import io
import math
import struct
from itertools import islice

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPage

from pvscope.pictures import formats
from pvscope.pictures.exif import ORIENTATION_TAG, UPRIGHT
from pvscope.pictures.formats import StoredPicture
from pvscope.pictures.grey import Grey, Samples, as_brightness, darken_transparent, mean_of_channels

_PHOTOMETRIC_TAG = 262
_NO_DATA_TAG = 42113  # GDAL's tag for the value that marks a missing pixel.
_DNG_VERSION_TAG = 50706
_RAW_COMPRESSIONS = (32767, 32770, 34713, 65535)  # Sony, Samsung, Nikon, Pentax.
_JPEG_COMPRESSIONS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_COLOUR_CHANNELS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_MAX_PAGES = 64  # More than one picture with its previews and masks could need.
_THUMBNAIL_SIDE = 256
_LARGE_TILE_PIXELS = 1024 * 1024
_REMEDY = "Export it as a grey or RGB TIFF, uncompressed or with LZW."


def parse(data: bytes, max_megapixels: float) -> StoredPicture:
    """Check that a TIFF holds exactly one complete picture within the size limit, without decoding it."""
    with formats.quiet_codecs():
        if _first_directory(data) + 2 > len(data):  # Many programs write the directory last.
            raise formats.truncated("TIFF")
        # These flags stop tifffile from guessing at pages. A file in memory needs no closing.
        file = TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False, is_scanimage=False)
        pages = _pages(file)
        if any(_is_camera_raw(page) for page in pages):
            raise formats.unsupported("a camera RAW file", formats.RAW_REMEDY)
        page = max(pages, key=lambda page: (not page.is_mask, page.imagewidth * page.imagelength))
        _check_page_size(page, max_megapixels)
        page_offsets = {each_page.offset for each_page in pages}
        for each_page in pages:
            _check_directory(each_page, page_offsets, data)
        _check_single_picture(page, pages)
        return parse_page(page, len(data), max_megapixels)


def parse_page(page: TiffPage, file_bytes: int, max_megapixels: float) -> StoredPicture:
    _check_page_size(page, max_megapixels)
    _check_readable(page)
    _check_strips(page, file_bytes)
    orientation = page.tags.valueof(ORIENTATION_TAG, UPRIGHT)
    return StoredPicture(
        page.imagewidth,
        page.imagelength,
        orientation,
        lambda: _decode_grey(page),
        lambda: _decode_samples(page),
    )


def _first_directory(data: bytes) -> int:
    offset = data[8:16] if b"+" in data[2:4] else data[4:8]
    return max(8, int.from_bytes(offset, "little" if data.startswith(b"II") else "big"))


def _pages(file: TiffFile) -> list[TiffPage]:
    """Return the pages and their sub-pages. Camera RAW files keep the real picture in a sub-page."""
    pages = []
    for page in islice(file.pages, _MAX_PAGES + 1):
        pages.append(page.aspage())
        pages.extend(sub_page.aspage() for sub_page in islice(pages[-1].pages or (), _MAX_PAGES))
    if len(pages) > _MAX_PAGES:
        raise formats.several_pictures("TIFF")
    return pages


def _is_camera_raw(page: TiffPage) -> bool:
    return (
        _DNG_VERSION_TAG in page.tags
        or page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
        or page.compression in _RAW_COMPRESSIONS
    )


def _check_page_size(page: TiffPage, max_megapixels: float) -> None:
    formats.check_size(page.imagewidth, page.imagelength, max_megapixels)
    if page.tilewidth * page.tilelength > _LARGE_TILE_PIXELS:  # A tile is decompressed whole.
        formats.check_size(page.tilewidth, page.tilelength, max_megapixels)


def _check_directory(page: TiffPage, page_offsets: set[int], data: bytes) -> None:
    """Reject a page whose tags or links point beyond the file's end, which tifffile would ignore."""
    layout = page.parent.tiff
    (tag_count,) = struct.unpack_from(layout.tagnoformat, data, page.offset)
    tags_start = page.offset + layout.tagnosize
    tags_end = tags_start + tag_count * layout.tagsize
    if tags_end + layout.offsetsize > len(data):
        raise formats.truncated("TIFF")
    (next_page,) = struct.unpack_from(layout.offsetformat, data, tags_end)
    if not {next_page, *(page.subifds or ())} <= {0, *page_offsets}:
        raise formats.truncated("TIFF")
    for start in range(tags_start, tags_end, layout.tagsize):
        _code, value_type, count, value = struct.unpack_from(layout.tagheaderformat, data, start)
        value_bytes = count * struct.calcsize(TIFF.DATA_FORMATS.get(value_type, ""))
        (value_start,) = struct.unpack(layout.offsetformat, value)
        if value_bytes > layout.offsetsize and value_start + value_bytes > len(data):
            raise formats.truncated("TIFF")


def _check_single_picture(main: TiffPage, pages: list[TiffPage]) -> None:
    others = [page for page in pages if page is not main and not _is_mask_or_preview(page, main)]
    imagej_frames = (main.parent.imagej_metadata or {}).get("images", 1)  # May share one directory.
    if others or main.imagedepth > 1 or imagej_frames > 1:
        raise formats.several_pictures("TIFF")


def _is_mask_or_preview(page: TiffPage, main: TiffPage) -> bool:
    """Return whether the page only accompanies `main`. An unmarked thumbnail is recognised by its size."""
    side, main_side = max(page.imagewidth, page.imagelength), max(main.imagewidth, main.imagelength)
    marked_preview = page.is_reduced and side < main_side
    return page.is_mask or marked_preview or side <= min(_THUMBNAIL_SIDE, main_side / 2)


def _check_strips(page: TiffPage, file_bytes: int) -> None:
    """Reject a page with missing strips or tiles, which tifffile would fill with black."""
    strips = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if any(start + length > file_bytes for start, length in strips):
        raise formats.truncated("TIFF")
    if len(strips) < math.prod(page.chunked) or not all(start and length for start, length in strips):
        raise formats.damaged("TIFF")


def _check_readable(page: TiffPage) -> None:
    if page.photometric not in _COLOUR_CHANNELS:
        raise formats.unsupported("a TIFF in an unusual colour space", _REMEDY)
    if page.samplesperpixel > _colour_channel_count(page) + 1:
        raise formats.unsupported(
            f"a TIFF of {page.samplesperpixel} bands", "Save each band as a file of its own."
        )
    if page.dtype is None or page.dtype.kind not in "buif":
        raise formats.unsupported("a TIFF with an unusual type of sample", _REMEDY)
    if page.compression not in TIFF.DECOMPRESSORS or (
        page.is_subsampled and page.compression not in _JPEG_COMPRESSIONS
    ):
        raise formats.unsupported("a TIFF with an unusual compression", _REMEDY)


@formats.quiet_codecs()
def _decode_grey(page: TiffPage) -> Grey:
    channels = _channels(page)
    colour_count = _colour_channel_count(page)
    grey = _colours_to_grey(page, channels[..., :colour_count])
    # Associated alpha is already multiplied into the colours, and an unspecified extra is not alpha.
    if EXTRASAMPLE.UNASSALPHA in page.extrasamples and channels.shape[2] > colour_count:
        return darken_transparent(grey, channels[..., -1])
    return grey


@formats.quiet_codecs()
def _decode_samples(page: TiffPage) -> Samples:
    """Return colours as RGB. Measurements keep their sign and numeric type, with NaN for no data."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        colours: Samples = _palette(page)[0][_channels(page)[..., 0]]
        return colours
    jpeg_colours = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS
    as_stored = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.MINISBLACK) or jpeg_colours
    if as_stored or _PHOTOMETRIC_TAG not in page.tags:
        return _channels(page)
    return _decode_grey(page)


def _colour_channel_count(page: TiffPage) -> int:
    if page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel == 3:
        return 3  # GDAL marks 16-bit RGB this way.
    return _COLOUR_CHANNELS[page.photometric]


def _channels(page: TiffPage) -> Samples:
    """Return the samples as (height, width, channels), whether they are stored planar or interleaved."""
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    channels: Samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    if channels.dtype.kind == "f" and _NO_DATA_TAG in page.tags:
        channels[channels == page.nodata] = np.nan
    return channels.astype(np.uint8) if channels.dtype == bool else channels


def _colours_to_grey(page: TiffPage, colours: Samples) -> Grey:
    if page.photometric == PHOTOMETRIC.PALETTE:
        greys: Grey = mean_of_channels(_palette(page))[0][colours[..., 0]]
        return greys
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return _grey_from_cmyk(colours)
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG_COMPRESSIONS:
        colours = colours[..., :1]  # Take the luma: only the JPEG codec converts YCbCr to RGB.

    plane = mean_of_channels(colours)
    white = 2**page.bitspersample - 1
    # tifffile reports min-is-white when the tag is absent, but cameras that omit it mean min-is-black.
    if page.photometric == PHOTOMETRIC.MINISWHITE and _PHOTOMETRIC_TAG in page.tags:
        if plane.dtype.kind != "u":
            brightness = as_brightness(plane)
            inverted: Grey = brightness.max() - brightness
            return inverted
        plane = white - plane
    if page.bitspersample < 8:
        plane = plane * (255 // white)
    return as_brightness(plane)


def _palette(page: TiffPage) -> Samples:
    palette: Samples = np.asarray(page.colormap).T[np.newaxis]
    high_bytes, low_bytes = np.divmod(palette, 256)
    # Entries always have 16 bits. An 8-bit colour may be in the low byte, the high byte or both.
    if not high_bytes.any():
        palette = low_bytes.astype(np.uint8)
    elif not low_bytes.any() or np.array_equal(high_bytes, low_bytes):
        palette = high_bytes.astype(np.uint8)
    return palette


def _grey_from_cmyk(cmyk: Samples) -> Grey:
    white = np.iinfo(cmyk.dtype).max
    under_colours = white - mean_of_channels(cmyk[..., :3])
    under_black = (white - cmyk[..., 3]) / np.float32(white)
    return as_brightness(np.rint(under_colours * under_black).astype(cmyk.dtype))
