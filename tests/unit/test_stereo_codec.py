import io
from contextlib import suppress

import cv2
import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageCms

from benchmarks.stereo_cracks import CrackTrial
from benchmarks.stereo_pairs import as_file, opened, read_pair
from pvscope.errors import InputError, LimitError
from pvscope.pictures.mpo import join_views, split_views
from pvscope.settings import Settings
from pvscope.uploads.options import checked_stereo_options, stereo_options
from pvscope.v1.stereo_pb2 import StereoOptions
from pvscope_stereo import views
from pvscope_stereo.codec import Codec
from pvscope_stereo.colour import as_grey
from pvscope_stereo.compression import clip_to_steps, read_quantisation
from pvscope_stereo.encoder import psnr
from pvscope_stereo.methods import StereoMethod
from pvscope_stereo.restoring import restorer

CODEC = Codec(Settings())
NOISE = np.random.default_rng(0).integers(0, 256, (2, 40, 56, 3), np.uint8)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def encode(left, right, **options):
    files = (view if isinstance(view, bytes) else as_file(view, "PNG") for view in (left, right))
    return CODEC.encode(*files, stereo_options(**options))


def plain(mpo):
    return CODEC.decode(mpo, StereoMethod.PLAIN)


@pytest.fixture(scope="module")
def pair(real_data):
    return read_pair("tsukuba", real_data)


@pytest.fixture(scope="module")
def encoded(pair):
    return encode(*pair)


def test_the_views_are_pillow_s_jpegs_and_the_figures_are_true(pair, encoded):
    left, right = pair
    at_85, at_65 = (opened(as_file(right, "JPEG", quality=quality)) for quality in (85, 65))
    decoded = CODEC.decode(encoded.mpo)
    assert np.array_equal(decoded.left, opened(as_file(left, "JPEG", quality=85)))
    assert np.array_equal(plain(encoded.mpo).right, at_65)
    assert encoded.loss_db == pytest.approx(psnr(right, at_85) - psnr(right, decoded.right))
    assert encoded.plain_loss_db == pytest.approx(psnr(right, at_85) - psnr(right, at_65))
    assert encoded.loss_db < 0.85
    assert encoded.reference_bytes == pytest.approx(len(encode(*pair, right_quality=85).mpo), abs=30)


@pytest.mark.parametrize("method", [StereoMethod.CORRELATION, StereoMethod.EPIPOLAR])
def test_the_paper_s_decoders_find_a_shifted_scene(pair, method):
    left, right = pair[0][5:, :-21], pair[0][:-5, 21:]
    if method is StereoMethod.EPIPOLAR:  # A flat scene has no epipolar geometry.
        left, right = pair
    mpo = join_views(as_file(left, "JPEG", quality=85), as_file(right, "JPEG", quality=65))
    assert psnr(right, CODEC.decode(mpo, method).right) > psnr(right, plain(mpo).right) + 0.15


def test_the_left_view_helps_despite_negative_and_vertical_disparity_and_exposure(pair):
    left, right = (pair[0][12:, 70:] * 0.7).astype(np.uint8), pair[1][:-12, :-70]
    helped, alone = encode(left, right), encode(left[::-1], right)
    assert helped.loss_db + 0.4 < alone.loss_db < alone.plain_loss_db


def test_tiles_leave_no_seams(encoded, monkeypatch):
    monkeypatch.setattr(restorer, "_TILE", 128)
    assert psnr(encoded.views.right, CODEC.decode(encoded.mpo).right) > 56


TOO_FAINT = pytest.mark.xfail(strict=True, reason="The shipped model copies a fifth, and erases a quarter.")


@pytest.mark.parametrize(("width", "contrast"), [pytest.param(1, 6, marks=TOO_FAINT), (1, 40), (3, 20)])
def test_a_crack_stays_in_the_view_that_has_it(pair, width, contrast):
    trial = CrackTrial(CODEC, *pair)
    restored, unrestored = trial.kept(width, contrast)
    assert trial.invented(width, contrast) < 1.2
    assert restored > 0.8 * unrestored > 0.3 * contrast


@given(st.integers(0, 2**32))
def test_a_change_is_held_within_the_quantisation_steps(seed):
    steps = read_quantisation(as_file(NOISE[0], "JPEG", quality=65)).luma_steps
    change = np.random.default_rng(seed).normal(0, 15, (16, 24)).astype(np.float32)
    expected = cv2.dct(change[8:, 16:].copy()).clip(-steps / 2, steps / 2)
    assert cv2.dct(clip_to_steps(change, steps)[8:, 16:].copy()) == pytest.approx(expected, abs=1e-3)


def test_a_greatest_loss_takes_the_lowest_quality_that_keeps_it(pair):
    left, right = (view[:160, :240] for view in pair)
    chosen = encode(left, right, max_loss_db=1.5)
    assert chosen.loss_db <= 1.5 < encode(left, right, right_quality=chosen.right_quality - 1).loss_db


def test_an_original_that_a_plain_decode_matches_is_not_made_worse(pair):
    left, right = (as_file(view, "JPEG", quality=65) for view in pair)
    mpo = encode(left, right).mpo
    assert psnr(opened(right), CODEC.decode(mpo).right) >= psnr(opened(right), plain(mpo).right) > 45


def test_a_camera_s_left_view_is_carried_over_and_its_right_never_grows(real_data):
    content = (real_data / "stereo" / "mpo" / "sugarshack.mpo").read_bytes()
    left, right = split_views(content)
    smaller, kept = (CODEC.encode(content, None, stereo_options(quality)) for quality in (65, 97))
    assert split_views(smaller.mpo)[0].endswith(left[left.rindex(b"\xff\xda") :])
    assert len(smaller.mpo) < smaller.reference_bytes <= len(content)
    assert smaller.views.right_metadata.exif == plain(content).right_metadata.exif != b""
    assert split_views(kept.mpo)[1] == right
    assert "kept as it was" in kept.warnings[0]


@pytest.mark.parametrize("file_format", ["JPEG", "PNG", "WEBP", "TIFF"])
def test_a_turned_picture_is_stored_upright_with_its_exif_gps_and_profile(file_format):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Make: "Acme", ExifTags.Base.Orientation: 6})
    exif[ExifTags.IFD.GPSInfo] = {
        ExifTags.GPS.GPSLatitudeRef: "N",
        ExifTags.GPS.GPSLatitude: (37.0, 30.0, 1.5),
    }
    ramp = np.dstack([np.tile(np.arange(0, 224, 4, dtype=np.uint8), (40, 1))] * 3)
    file = as_file(ramp, file_format, exif=exif.tobytes(), icc_profile=PROFILE)
    with Image.open(io.BytesIO(encode(file, file).mpo)) as image:
        for number in (0, 1):
            image.seek(number)
            kept = image.getexif()
            assert (kept[ExifTags.Base.Make], kept[ExifTags.Base.Orientation]) == ("Acme", 1)
            assert kept.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude] == (37, 30, 1.5)
            assert image.info["icc_profile"] == PROFILE
            assert psnr(np.rot90(ramp, -1).copy(), np.asarray(image)) > 35


def test_a_turned_mpo_is_decoded_upright():
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 8
    left, right = as_file(NOISE[0], "JPEG", exif=exif), as_file(NOISE[1], "JPEG", quality=95)
    assert np.array_equal(plain(join_views(left, right)).right, np.rot90(opened(right)))
    again = CODEC.encode(join_views(left, right), None, StereoOptions())
    assert np.array_equal(CODEC.decode(again.mpo).right, again.views.right)


@pytest.mark.parametrize("white", [65535, 4095])
@pytest.mark.parametrize("pictures", [NOISE, NOISE[..., 0]], ids=["colour", "grey"])
def test_deep_pictures_are_reduced_to_eight_bits_with_a_warning(pictures, white):
    deep = encode(
        *(imagecodecs.png_encode(np.rint(view * (white / 255)).astype(np.uint16)) for view in pictures)
    )
    assert deep.mpo == encode(*pictures).mpo
    assert deep.views.right.shape == pictures[1].shape
    assert f"0 to {white}" in deep.warnings[0]


def test_what_is_transparent_is_black():
    alpha = np.full((40, 56, 1), 255, np.uint8)
    alpha[:16] = 0
    assert encode(*(np.dstack([view, alpha]) for view in NOISE)).mpo == encode(*(NOISE * (alpha // 255))).mpo


@pytest.mark.parametrize("shape", [(1, 1), (7, 300), (300, 2), (17, 33), (3, 33_000)])
def test_any_size_goes_through_every_method_and_view(shape):
    left, right = np.random.default_rng(0).integers(0, 256, (2, *shape, 3), np.uint8)
    mpo = encode(as_grey(left), right).mpo
    assert {CODEC.decode(mpo, method).right.shape for method in StereoMethod} == {right.shape}
    assert views.disparity_picture(views.disparity(left, right)).size == shape[::-1]
    assert views.anaglyph(as_grey(left), right).size == shape[::-1]


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        ("RGB", {"subsampling": 0}),
        ("RGB", {"subsampling": 1, "progressive": True}),
        ("L", {}),
        ("RGB", {"keep_rgb": True}),
        ("CMYK", {}),
    ],
)
def test_other_kinds_of_jpeg_are_restored_or_left_alone(pair, mode, options):
    files = [io.BytesIO(), io.BytesIO()]
    for view, file in zip(pair, files, strict=True):
        Image.fromarray(view[:120, :200]).convert(mode).save(file, "JPEG", quality=70, **options)
    mpo, original = join_views(*(file.getvalue() for file in files)), pair[1][:120, :200]
    original = as_grey(original) if mode == "L" else original
    gain = psnr(original, CODEC.decode(mpo).right) - psnr(original, plain(mpo).right)
    assert gain == 0 if mode == "CMYK" or "keep_rgb" in options else gain > 0.3


@pytest.mark.parametrize("quality", [95, 100])
def test_a_nearly_lossless_file_from_elsewhere_is_not_made_worse(pair, quality):
    left, right = (view[:120, :200] for view in pair)
    mpo = join_views(*(as_file(view, "JPEG", quality=quality, subsampling=0) for view in (left, right)))
    gain = psnr(right, CODEC.decode(mpo).right) - psnr(right, plain(mpo).right)
    assert gain == 0 if quality == 100 else gain > 0.2


def test_disparity_is_in_pixels_and_unknown_where_the_right_view_ends(pair):
    found = views.disparity(pair[0][:, :-20], pair[0][:, 20:])
    assert np.nanpercentile(found, (5, 95)) == pytest.approx(20, abs=0.3)
    assert np.isnan(found[:, :15]).mean() > 0.9 > 0.05 > np.isnan(found[:, 30:]).mean()


@pytest.mark.parametrize("order", [1, -1])
def test_an_anaglyph_lays_distant_views_over_each_other(pair, order):
    scene = as_grey(pair[0])[:256]
    left, right = (scene[:, :256], scene[:, 60:316] // 2)[::order]
    red, green, _ = np.asarray(views.anaglyph(left, right)).transpose(2, 0, 1)
    shared = slice(60, None) if order == 1 else slice(None, -60)
    assert np.array_equal(red, left)
    assert np.array_equal(green[:, shared], (scene // 2 if order == 1 else scene)[:, 60:256])


def test_refusals_say_which_view_and_why():
    with pytest.raises(InputError, match="differ in size"):
        encode(NOISE[0], NOISE[1][:30])
    with pytest.raises(InputError, match=r"right view .* cut off"):
        encode(NOISE[0], as_file(NOISE[1], "PNG")[:-100])
    with pytest.raises(InputError, match="Give it alone"):
        encode(encode(*NOISE).mpo, NOISE[1])
    with pytest.raises(LimitError, match="PVSCOPE_MAX_MEGAPIXELS"):
        Codec(Settings(max_megapixels=0.001)).decode(encode(*NOISE).mpo)


@pytest.mark.parametrize(
    "options",
    [
        {"right_quality": 0},
        {"right_quality": 101},
        {"max_loss_db": -1},
        {"max_loss_db": float("nan")},
        {"right_quality": 60, "max_loss_db": 1},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(InputError, match="Give"):
        checked_stereo_options(StereoOptions(**options))


SMALL_MPO = join_views(*(as_file(view[:16, :16], "JPEG") for view in NOISE))


@given(st.lists(st.tuples(st.integers(0, len(SMALL_MPO) - 1), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_file_decodes_or_is_refused(edits):
    content = bytearray(SMALL_MPO)
    for place, value in edits:
        content[place] = value
    with suppress(InputError):
        decoded = CODEC.decode(bytes(content))
        assert decoded.left.shape[:2] == decoded.right.shape[:2]
