import io
import logging
import struct
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

from pvscope.errors import InputError, LimitError
from pvscope.pictures import PICTURE_ENDINGS, PictureHeader, decode_grey, looks_like_picture, read_header

pytestmark = pytest.mark.filterwarnings("error")

LIMIT = 250
ROWS, COLUMNS = np.mgrid[:40, :56]
GREY = (2 * ROWS + 3 * COLUMNS).astype(np.uint8)
DEEP = (1000 * ROWS + 7 * COLUMNS).astype(np.uint16)
NOISE = np.random.default_rng(0).integers(0, 256, (40, 56, 3), dtype=np.uint8)


def stack(*planes):
    return np.dstack(planes)


def saved(pixels, picture_format, mode=None, **options):
    image = Image.fromarray(pixels)
    file = io.BytesIO()
    (image.convert(mode) if mode else image).save(file, picture_format, **options)
    return file.getvalue()


def tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def tiff_of_pages(*pages):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for pixels, options in pages:
            writer.write(pixels, metadata=None, **options)
    return file.getvalue()


def png(width, height, bits, rows, interlaced=False):
    def chunk(name, payload):
        return struct.pack(">I", len(payload)) + name + payload + zlib.crc32(name + payload).to_bytes(4)

    header = struct.pack(">IIBBBBB", width, height, bits, 0, 0, 0, interlaced)
    pixels = zlib.compress(b"".join(b"\0" + row for row in rows))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")


def interlaced_png(pixels):
    adam7 = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2), (1, 0, 2, 1)]
    rows = [row.tobytes() for top, left, down, across in adam7 for row in pixels[top::down, left::across]]
    return png(pixels.shape[1], pixels.shape[0], 8, rows, interlaced=True)


def exif(orientation):
    tags = Image.Exif()
    tags[274] = orientation
    return tags


@pytest.fixture(autouse=True)
def nothing_printed_or_logged(capfd, caplog):
    yield
    assert capfd.readouterr() == ("", "")
    assert [record for record in caplog.get_records("call") if record.levelno >= logging.WARNING] == []


BLACK_AND_WHITE = np.where(GREY > 100, 255, 0).astype(np.uint8)
FLOATS = (DEEP / 7).astype(np.float32)
DEEP_RGB = stack(DEEP, DEEP, DEEP)
RAMP = np.tile(np.arange(256, dtype=np.uint16), (3, 1))
LOSSLESS = {
    **{
        f"{name} {mode}": (saved(GREY, name, mode, lossless=True), GREY)
        for name in ("PNG", "TIFF", "BMP", "WebP")
        for mode in ("L", "P", "RGB", "RGBA")
    },
    **{f"{name} 1 bit": (saved(GREY > 100, name), BLACK_AND_WHITE) for name in ("PNG", "TIFF", "BMP")},
    "PNG 2 bit": (png(4, 1, 2, [bytes([0b00011011])]), np.uint8([[0, 85, 170, 255]])),
    "PNG 16 bit": (saved(DEEP, "PNG"), DEEP),
    "PNG 16 bit RGB": (imagecodecs.png_encode(DEEP_RGB), DEEP),
    "PNG 16 bit with alpha": (imagecodecs.png_encode(stack(DEEP, np.full_like(DEEP, 65535))), DEEP),
    "PNG interlaced": (interlaced_png(GREY), GREY),
    "PNG unused alpha": (saved(stack(GREY, 0 * GREY), "PNG"), GREY),
    **{f"TIFF {name}": (tiff(DEEP, compression=name), DEEP) for name in ("lzw", "zlib", "packbits", "zstd")},
    "TIFF 4 bit": (tiff(GREY // 16, bitspersample=4), GREY // 16 * 17),
    "TIFF 12 in 16": (tiff(DEEP // 16), DEEP // 16),
    "TIFF packed 12": (tiff(DEEP // 16, bitspersample=12), DEEP // 16),
    "TIFF big-endian": (tiff(DEEP, byteorder=">"), DEEP),
    "TIFF BigTIFF": (tiff(DEEP, bigtiff=True), DEEP),
    "TIFF tiles": (tiff(DEEP, tile=(16, 16), compression="lzw", predictor=True), DEEP),
    "TIFF planar": (tiff(np.stack([DEEP] * 3), photometric="rgb", planarconfig="separate"), DEEP),
    "TIFF 16 bit RGB": (tiff(DEEP_RGB, photometric="rgb"), DEEP),
    "TIFF CMYK": (saved(GREY, "TIFF", "CMYK"), GREY),
    "TIFF YCbCr": (saved(GREY, "TIFF", "YCbCr"), GREY),
    "TIFF palette": (tiff(255 - GREY, colormap=RAMP[:, ::-1] * 257), GREY),
    "TIFF min-is-white": (tiff(65535 - DEEP, photometric="miniswhite"), DEEP),
    "TIFF signed": (tiff((DEEP // 2).astype(np.int16)), DEEP // 2),
    "TIFF 32 bit, few levels": (tiff(DEEP.astype(np.int32)), DEEP),
    "TIFF 32 bit": (tiff(DEEP.astype(np.uint32) * 100), DEEP.astype(np.float32) * 100),
    "TIFF float16": (tiff(GREY.astype(np.float16)), GREY.astype(np.float32)),
    "TIFF float32": (tiff(FLOATS, compression="zlib", predictor=True), FLOATS),
    "TIFF float64": (tiff(FLOATS.astype(np.float64), byteorder=">"), FLOATS),
    "TIFF float RGB": (tiff(stack(FLOATS, FLOATS, FLOATS), photometric="rgb"), FLOATS),
    "TIFF after a thumbnail": (tiff_of_pages((GREY[::4, ::4], {}), (DEEP, {})), DEEP),
    "TIFF before a preview": (tiff_of_pages((DEEP, {}), (GREY[:30, :50], {"subfiletype": 1})), DEEP),
    "TIFF in a sub-page": (tiff_of_pages((GREY[::4, ::4], {"subifds": 1}), (DEEP, {})), DEEP),
}
LOSSY = {
    **{f"JPEG {mode}": saved(GREY, "JPEG", mode, quality=95) for mode in ("L", "RGB", "CMYK")},
    "JPEG progressive": saved(GREY, "JPEG", "RGB", quality=95, progressive=True),
    "JPEG with restarts": saved(GREY, "JPEG", "RGB", quality=95, restart_marker_blocks=2),
    "JPEG with damaged EXIF": saved(GREY, "JPEG", quality=95, exif=b"Exif\0\0II*\0\x08\0\0\0\xff\xff\x01"),
    "TIFF JPEG": tiff(stack(GREY, GREY, GREY), photometric="rgb", compression="jpeg"),
    "TIFF JPEG from libtiff": saved(GREY, "TIFF", "RGB", compression="jpeg", quality=95),
    "WebP lossy": saved(GREY, "WebP", quality=95),
}
FILES = {name: data for name, (data, _) in LOSSLESS.items()} | LOSSY


@pytest.mark.parametrize("name", LOSSLESS)
def test_lossless_files_give_their_very_pixels(name):
    data, expected = LOSSLESS[name]
    grey = decode_grey(data, LIMIT)
    assert_array_equal(grey, expected, strict=True)
    assert grey.flags.c_contiguous and grey.flags.writeable
    assert read_header(data, LIMIT) == PictureHeader(name.split()[0], *expected.shape[::-1])
    assert looks_like_picture(data[:32])


@pytest.mark.parametrize("name", LOSSY)
def test_lossy_files_come_close(name):
    assert np.abs(decode_grey(LOSSY[name], LIMIT).astype(int) - GREY).max() <= 4


def test_what_follows_the_first_jpeg_picture_is_ignored():
    plain = saved(GREY, "JPEG")
    stereo = saved(GREY, "MPO", save_all=True, append_images=[Image.fromarray(NOISE)])
    for data in (stereo, plain + b"\xff\xd8 a maker's trailer"):
        assert_array_equal(decode_grey(data, LIMIT), decode_grey(plain, LIMIT))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("picture_format", ["JPEG", "PNG", "TIFF", "WebP"])
def test_every_orientation_comes_out_upright(picture_format, orientation):
    as_stored = Image.fromarray(decode_grey(saved(GREY, picture_format), LIMIT))
    as_stored.getexif()[274] = orientation
    expected = ImageOps.exif_transpose(as_stored)
    data = saved(GREY, picture_format, exif=exif(orientation))

    grey, header = decode_grey(data, LIMIT), read_header(data, LIMIT)

    assert_array_equal(grey, np.asarray(expected))
    assert grey.flags.c_contiguous
    assert (header.width, header.height) == expected.size


@pytest.mark.parametrize("picture_format", ["PNG", "TIFF", "WebP"])
def test_transparent_is_dark(picture_format):
    data = saved(stack(GREY, GREY, GREY, BLACK_AND_WHITE), picture_format, lossless=True)
    assert_array_equal(decode_grey(data, LIMIT), np.where(BLACK_AND_WHITE, GREY, 0))


@pytest.mark.parametrize("mode", ["L", "P"])
def test_a_transparent_colour_is_dark(mode):
    data = saved(GREY, "PNG", mode, transparency=60)
    assert_array_equal(decode_grey(data, LIMIT), np.where(GREY == 60, 0, GREY))


@pytest.mark.parametrize("picture_format", ["PNG", "TIFF", "BMP"])
def test_colour_becomes_the_mean_of_its_channels(picture_format):
    assert_array_equal(decode_grey(saved(NOISE, picture_format), LIMIT), np.rint(NOISE.mean(axis=2)))


def test_detail_survives_a_clipped_channel():
    light = np.arange(200, 320, 4)[np.newaxis]
    magenta = stack(light, 0.5 * light, 0.8 * light).clip(max=255).astype(np.uint8)
    assert (np.diff(decode_grey(saved(magenta, "PNG"), LIMIT).astype(int)) > 0).all()


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (np.float32([[np.nan, -np.inf, 1, 5, np.inf]]), np.float32([[1, 1, 1, 5, 5]])),
        (np.float64([[-1e300, 2, 3, 1e300]]), np.float32([[2, 2, 3, 3]])),
        (np.float32([[-2, -1, 0, 3]]), np.float32([[0, 1, 2, 5]])),
        (np.int16([[-32768, 0, 32767]]), np.uint16([[0, 32768, 65535]])),
    ],
)
def test_values_become_finite_and_not_negative(stored, expected):
    assert_array_equal(decode_grey(tiff(stored), LIMIT), expected, strict=True)


def test_one_cold_pixel_does_not_lift_the_picture():
    stored = FLOATS.copy()
    stored[0, 0] = -9999
    assert_array_equal(decode_grey(tiff(stored), LIMIT), FLOATS)


def animation(picture_format):
    return saved(GREY, picture_format, save_all=True, append_images=[Image.fromarray(255 - GREY)])


REFUSED = {
    "empty": (b"", "empty"),
    "text": (b"BMW service notes for the north field\n", "not a picture"),
    "HEIC": (b"\0\0\0\x18ftypheic\0\0\0\0mif1heic", "HEIC.*Export"),
    "PDF": (b"%PDF-1.7\n", "PDF.*Export"),
    "GIF": (saved(GREY, "GIF"), "GIF.*Export"),
    "CR2": (b"II*\0\x10\0\0\0CR\x02\0" + bytes(40), "RAW.*export"),
    "DNG": (tiff(GREY, extratags=[(50706, "B", 4, (1, 4, 0, 0))]), "RAW.*export"),
    "NEF": (tiff_of_pages((GREY, {"subifds": 1}), (DEEP, {"photometric": "cfa"})), "RAW.*export"),
    "two pages": (tiff_of_pages((GREY, {}), (GREY, {})), "several pages"),
    "two unequal pages": (tiff_of_pages((GREY[:30, :50], {}), (GREY, {})), "several pages"),
    "ImageJ stack": (tiff(np.stack([GREY] * 2), imagej=True, truncate=True), "several pages"),
    "five bands": (tiff(stack(*[GREY] * 5), photometric="minisblack", planarconfig="contig"), "5 bands"),
    "animated PNG": (animation("PNG"), "several pages or frames"),
    "animated WebP": (animation("WebP"), "several pages or frames"),
    "12-bit JPEG": (imagecodecs.jpeg8_encode(DEEP // 16, bitspersample=12), "12-bit JPEG"),
    "only NaN": (tiff(np.full((4, 4), np.nan)), "NaN"),
    "PNG short of rows": (png(4, 4, 8, [b"abcd"] * 2), "damaged"),
    "PNG with a wrong checksum": (FILES["PNG L"][:60] + b"????" + FILES["PNG L"][64:], "damaged"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_give_the_cause(name):
    data, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        decode_grey(data, LIMIT)


def test_pictures_to_export_count_as_pictures_and_documents_do_not():
    counted = {
        name for name in ("empty", "text", "PDF", "HEIC", "CR2") if looks_like_picture(REFUSED[name][0])
    }
    assert counted == {"HEIC", "CR2"}
    assert {".jpg", ".tiff", ".heic", ".nef"} <= PICTURE_ENDINGS
    assert ".pdf" not in PICTURE_ENDINGS


@pytest.mark.parametrize("name", [name for name in FILES if name != "TIFF before a preview"])
def test_a_file_cut_anywhere_is_refused_without_decoding(name):
    data = FILES[name]
    for length in np.linspace(1, len(data) - 8, 25, dtype=int):
        with pytest.raises(InputError):
            read_header(data[:length], LIMIT)


@pytest.mark.parametrize("picture_format", ["JPEG", "PNG", "TIFF", "BMP", "WebP"])
def test_half_a_file_is_called_cut_off(picture_format):
    data = saved(NOISE, picture_format)
    with pytest.raises(InputError, match="cut off"):
        decode_grey(data[: len(data) // 2], LIMIT)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_blocks": 2}])
@pytest.mark.parametrize("ending", [b"\xff\xd9", bytes(5000)], ids=["end marker", "zeros"])
def test_a_cut_jpeg_that_was_patched_up_is_refused(options, ending):
    data = saved(NOISE, "JPEG", quality=95, **options)
    with pytest.raises(InputError, match=r"cut off|damaged"):
        decode_grey(data[: len(data) // 2] + ending, LIMIT)


@pytest.mark.parametrize("read", [read_header, decode_grey])
@pytest.mark.parametrize("name", ["JPEG L", "PNG L", "TIFF L", "BMP L", "WebP L"])
def test_the_limit_is_exact_and_names_its_setting(name, read):
    read(FILES[name], GREY.size / 1e6)
    with pytest.raises(LimitError, match=r"56 × 40.*limit.*PVSCOPE_MAX_MEGAPIXELS"):
        read(FILES[name], (GREY.size - 1) / 1e6)


def test_size_is_judged_before_the_pixels():
    with pytest.raises(LimitError):
        decode_grey(png(50_000, 50_000, 8, [])[:40], LIMIT)


@pytest.mark.parametrize("name", ["JPEG RGB", "BMP RGB"])
def test_pillows_own_limit_does_not_apply(name, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert decode_grey(FILES[name], LIMIT).shape == GREY.shape


def test_threads_do_not_disturb_each_other():
    cases = list(LOSSLESS.values()) * 3
    with ThreadPoolExecutor(4) as pool:
        decoded = pool.map(lambda case: decode_grey(case[0], LIMIT), cases)
    for grey, (_, expected) in zip(decoded, cases, strict=True):
        assert_array_equal(grey, expected)


# Headers lie at either end of a file, so positions near both ends are drawn as often as all the rest.
POSITIONS = st.integers(-200, 300) | st.integers(0, 20_000)


@pytest.mark.parametrize("picture_format", ["JPEG", "PNG", "TIFF", "BMP", "WebP"])
@given(choice=st.data(), changes=st.lists(st.tuples(POSITIONS, st.integers(0, 255)), min_size=1, max_size=6))
def test_damage_gives_a_sound_array_or_a_refusal(picture_format, choice, changes):
    name = choice.draw(st.sampled_from([name for name in FILES if name.startswith(picture_format)]))
    damaged = bytearray(FILES[name])
    for position, value in changes:
        damaged[position % len(damaged)] = value
    with suppress(InputError):
        grey, header = decode_grey(bytes(damaged), 1), read_header(bytes(damaged), 1)
        assert grey.shape == (header.height, header.width)
        assert grey.dtype in (np.uint8, np.uint16, np.float32)
        assert np.isfinite(grey).all() and grey.min() >= 0


def test_a_converted_cameras_photo_keeps_more_signal_than_luma_would(real_data):
    path = min((real_data / "el/ucf_el_iv/images").glob("*.jpg"))
    with Image.open(path) as image:
        luma = np.asarray(image.convert("L"))
    assert decode_grey(path.read_bytes(), LIMIT).std() > 1.1 * luma.std()
