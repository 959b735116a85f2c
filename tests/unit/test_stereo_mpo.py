import io
import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from benchmarks.stereo_pairs import as_file, opened
from pvscope.errors import InputError
from pvscope.pictures.mpo import is_stereo_mpo, join_views, split_views

LEFT, RIGHT = np.random.default_rng(0).integers(0, 256, (2, 16, 24, 3), np.uint8)
JPEGS = as_file(LEFT, "JPEG"), as_file(RIGHT, "JPEG")
MPO = join_views(*JPEGS)
ENTRIES = MPO.index(struct.pack(">I", 0x20020002))
COUNT = MPO.index(b"\xb0\x01\x00\x04") + 8


def by_pillow(*frames, **options):
    others = [Image.fromarray(frame) for frame in frames[1:]]
    return as_file(frames[0], "MPO", save_all=True, append_images=others, **options)


def patched(content, place, number):
    return content[:place] + number.to_bytes(4) + content[place + 4 :]


def test_pillow_reads_two_disparity_views_and_a_viewer_the_left():
    with Image.open(io.BytesIO(MPO)) as image:
        first, second = image.mpinfo[0xB002]
        assert {first["Attribute"]["MPType"], second["Attribute"]["MPType"]} == {
            "Multi-Frame Image: (Disparity)"
        }
        assert first["Attribute"]["RepresentativeImageFlag"]
        assert first["Size"] + second["Size"] == len(MPO)
        for number, jpeg in enumerate(JPEGS):
            image.seek(number)
            assert np.array_equal(image, opened(jpeg))


def test_each_view_has_its_number_and_the_first_is_the_base():
    for number, view in enumerate(split_views(MPO), start=1):
        assert struct.pack(">HHII", 0xB101, 4, 1, number) in view
        assert struct.pack(">HHII", 0xB204, 4, 1, 1) in view


def test_views_stored_right_first_are_told_by_their_numbers():
    one, two = (struct.pack(">HHII", 0xB101, 4, 1, number) for number in (1, 2))
    swapped = patched(patched(MPO, MPO.index(one) + 8, 2), MPO.index(two) + 8, 1)
    assert split_views(swapped)[1].endswith(JPEGS[0][-100:])


def test_camera_files_split_and_join_without_a_change(real_data):
    files = list((real_data / "stereo" / "mpo").glob("*.[Mm][Pp][Oo]"))
    assert files
    for file in files:
        assert is_stereo_mpo(file.read_bytes())
        views = split_views(file.read_bytes())
        again = split_views(join_views(*views))
        assert [view[-40_000:] for view in again] == [view[-40_000:] for view in views]


def test_a_thermal_camera_s_preview_is_no_second_view(real_data):
    files = [file.read_bytes() for file in (real_data / "ir" / "pv_m3t_rjpeg").glob("*.JPG")]
    assert any(b"MPF\x00" in content for content in files)
    assert not any(map(is_stereo_mpo, files))


def test_untyped_frames_are_a_pair_unless_one_is_smaller_or_a_gain_map():
    assert is_stereo_mpo(by_pillow(LEFT, RIGHT))
    assert len(split_views(by_pillow(LEFT, RIGHT))) == 2
    assert not is_stereo_mpo(by_pillow(LEFT, RIGHT[:8]))
    assert not is_stereo_mpo(by_pillow(LEFT, RIGHT, xmp=b"http://ns.adobe.com/hdr-gain-map/1.0/"))
    assert not is_stereo_mpo(JPEGS[0])


@pytest.mark.parametrize(
    ("content", "cause", "meant_as_stereo"),
    [
        (b"", "empty", False),
        (as_file(LEFT, "PNG"), "no MPO", False),
        (JPEGS[0], "only one view", False),
        (split_views(MPO)[1], "only one view", False),
        (patched(MPO, ENTRIES + 16, 0x010001), "only one view", True),
        (MPO[:-50], "cut off", True),
        (MPO[:-50] + bytes(50), "breaks off", True),
        (split_views(MPO)[0], "cut off", True),
        (patched(MPO, COUNT, 7), "index is damaged", True),
        (patched(MPO, ENTRIES + 24, 300), "index is damaged", True),
        (patched(MPO, ENTRIES + 24, 0), "index is damaged", True),
        (MPO.replace(b"MPF\x00MM", b"MPF\x00??"), "index is damaged", False),
        (join_views(JPEGS[0], as_file(RIGHT[:8], "JPEG")), "24 × 16 pixels, and the right 24 × 8", True),
        (by_pillow(LEFT, RIGHT[:8]), "differ in size", False),
        (by_pillow(LEFT, RIGHT, LEFT), "3 pictures", False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_named(content, cause, meant_as_stereo):
    assert is_stereo_mpo(content) is meant_as_stereo
    with pytest.raises(InputError, match=cause):
        split_views(content)


@settings(max_examples=600)
@given(
    st.sampled_from([MPO, by_pillow(LEFT, RIGHT)]),
    st.lists(
        st.tuples(st.integers(0, 220) | st.integers(0, len(MPO)), st.binary(max_size=4), st.integers(0, 4)),
        max_size=5,
    ),
)
def test_damage_gives_two_whole_jpegs_or_a_refusal(content, edits):
    for place, inserted, removed in edits:
        content = content[:place] + inserted + content[place + removed :]
    meant_as_stereo = is_stereo_mpo(content)
    with suppress(InputError):
        views = split_views(content)
        assert meant_as_stereo
        assert all(view.startswith(b"\xff\xd8") and view.endswith(b"\xff\xd9") for view in views)
