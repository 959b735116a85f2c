"""What the samples of a TIFF page mean, and how they become grey."""

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffPage

from pvscope.pictures.grey import Grey, Samples, as_brightness, darken_transparent, mean_of_channels
from pvscope.pictures.refusals import unsupported

_COLOUR_CHANNELS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_JPEG_COMPRESSIONS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_PHOTOMETRIC_TAG = 262
_NO_DATA_TAG = 42113
_REMEDY = "Export it as a grey or RGB TIFF, uncompressed or with LZW."


def check_readable(page: TiffPage) -> None:
    if page.photometric not in _COLOUR_CHANNELS:
        raise unsupported("a TIFF in an unusual colour space", _REMEDY)
    if page.samplesperpixel > _colour_channels(page) + 1:
        raise unsupported(f"a TIFF of {page.samplesperpixel} bands", "Save each band as a file of its own.")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise unsupported("a TIFF with an unusual type of sample", _REMEDY)
    if page.compression not in TIFF.DECOMPRESSORS or (
        page.is_subsampled and page.compression not in _JPEG_COMPRESSIONS
    ):
        raise unsupported("a TIFF with an unusual compression", _REMEDY)


def grey_from_page(page: TiffPage) -> Grey:
    channels = _channels(page)
    colour_count = _colour_channels(page)
    grey = _grey(page, channels[..., :colour_count])
    # Associated alpha is already multiplied into the colours, and an unspecified extra is not alpha.
    if EXTRASAMPLE.UNASSALPHA in page.extrasamples and channels.shape[2] > colour_count:
        return darken_transparent(grey, channels[..., -1])
    return grey


def samples_from_page(page: TiffPage) -> Samples:
    """Colours as RGB, and measurements with their sign, their gaps as NaN, and their own type."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        colours: Samples = _palette(page)[0][_channels(page)[..., 0]]
        return colours
    jpeg_colours = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEG_COMPRESSIONS
    as_stored = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.MINISBLACK) or jpeg_colours
    if as_stored or _PHOTOMETRIC_TAG not in page.tags:
        return _channels(page)
    return grey_from_page(page)


def _colour_channels(page: TiffPage) -> int:
    if page.photometric == PHOTOMETRIC.MINISBLACK and page.samplesperpixel == 3:
        return 3  # GDAL marks 16-bit RGB this way.
    return _COLOUR_CHANNELS[page.photometric]


def _channels(page: TiffPage) -> Samples:
    """The samples as rows, columns and channels, whether they are stored in planes or interleaved."""
    planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    channels: Samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
    if channels.dtype.kind == "f" and _NO_DATA_TAG in page.tags:
        channels[channels == page.nodata] = np.nan
    return channels.astype(np.uint8) if channels.dtype == bool else channels


def _grey(page: TiffPage, colours: Samples) -> Grey:
    if page.photometric == PHOTOMETRIC.PALETTE:
        greys: Grey = mean_of_channels(_palette(page))[0][colours[..., 0]]
        return greys
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return _grey_from_inks(colours)
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG_COMPRESSIONS:
        colours = colours[..., :1]  # Only the JPEG codec turns these into RGB.

    plane = mean_of_channels(colours)
    white = 2**page.bitspersample - 1
    # tifffile reports min-is-white for a page that does not say, though such cameras mean the opposite.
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
    # The entries always have 16 bits, and writers widen 8-bit colours to them in three ways.
    if not high_bytes.any():
        palette = low_bytes.astype(np.uint8)
    elif not low_bytes.any() or np.array_equal(high_bytes, low_bytes):
        palette = high_bytes.astype(np.uint8)
    return palette


def _grey_from_inks(cmyk: Samples) -> Grey:
    white = np.iinfo(cmyk.dtype).max
    under_colours = white - mean_of_channels(cmyk[..., :3])
    under_black = (white - cmyk[..., 3]) / np.float32(white)
    return as_brightness(np.rint(under_colours * under_black).astype(cmyk.dtype))
