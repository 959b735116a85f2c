import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pvscope.errors import InputError
from pvscope.plant import Plant, read_plant

REGULAR = """
zones:
  North:
    inverters: {count: 10, strings: 3 x 12}
  South:
    inverters:
      SMA-A:
        strings:
          East: [2617127550404, 0012, AB-77/3, 124943, 1_0248, AB-77]
          West: 12
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")

    def read(text, photos=None):
        if photos:
            (folder / "photos.csv").write_text(photos)
        (folder / "plant").write_text(text + ("\nphotos: photos.csv" if photos else ""))
        # Photos are matched where the plant is stored, so that is the form under test.
        return Plant.from_json(read_plant(folder / "plant").to_json())

    return read


@pytest.fixture(scope="module")
def plant(read):
    return read(REGULAR)


def matched_id(plant, *photo):
    match = plant.match_photo(*photo)
    assert bool(match.module) == bool(match.how) != bool(match.why_not)
    return match.module and match.module.id


@pytest.mark.parametrize(
    "name",
    [
        "Inverter 1/String 02/07.jpg",
        "INV1/S2/M7_b.jpg",
        "WR1\\Strang 2\\Modul 7 (2).JPG",
        "Onduleur n°1/Chaîne 2/Panneau 07.png",
        "North/I1/Stringa 2/7.tif",
        "I1S2/07_2.jpg",
        "I1S2M7.jpg",
        "INV1_S2_07.jpg",
        "INV1-S2-07-b.jpg",
        "roof_inv01_str02_mod07_8A_30s.jpg",
        "20240501_101500_INV1_S2_07.jpg",
        "INV1/S2/EL_07.jpg",
        "INV1/S2/07a.jpg",
        "INV1/S2/07 cracked.jpg",
        "INV1/S2/07 - Copy.jpg",
        "INV1/S2/07_IMG_0123.jpg",
        "INV1/S2/IMG_0123_M7.jpg",
        "INV1/S2/M07_01.jpg",
        "INV1/S2/2_07.jpg",
        "INV1/S2/1-2-07.jpg",
        "INV1/2_07.jpg",
        "INV1/2/07.jpg",
        "1/2/07.jpg",
        "String 1.2/07.jpg",
        "INV1/S2.07.jpg",
        "INV1/S2/Module 7/IMG_0003.jpg",
        "INV1/S2/M7/03.jpg",
        "INV1/S2/07/1.jpg",
        "INV1/S2/7/DSC0012.jpg",
        "2024-05-01/Inverter 1/String 2 (2024-05-01)/EL/07.jpg",
        "M3T/INV1/S2/07.jpg",
        "M2/INV1/S2/07.jpg",
    ],
)
def test_spellings_of_one_place(plant, name):
    assert matched_id(plant, name) == "INV1/S2/07"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("INV1/S2/IMG_0007.jpg", "counter"),
        ("INV1/S2/IMG_7.jpg", "counter"),
        ("INV1/S2/DSC0012.jpg", "counter"),
        ("INV1/S2/0007.jpg", "counter"),
        ("INV1/S2/Image (7).jpg", "counter"),
        ("INV1/S2/DJI_0007_M3T.jpg", "counter"),
        ("INV1/S2/2024-05-07.jpg", "counter"),
        ("INV1/S2/07.05.2024.jpg", "counter"),
        ("INV1/S2/10s.jpg", "counter"),
        ("INV1/S2/a3f9m7.jpg", "counter"),
        ("IMG_0012.jpg", "counter"),
        ("IMG_124943.jpg", "counter"),
        ("20180724_124943.jpg", "counter"),
        ("x2617127550404.jpg", "counter"),
        ("INV1/S2/1_0249.jpg", "several ways"),
        ("INV10/S2/10_0249.jpg", "several ways"),
        ("INV1/S2/1_IMG_0249.jpg", "several ways"),
        ("INV1/S2/3_7.jpg", "several ways"),
        ("INV1/S2/07-08.jpg", "several ways"),
        ("INV1/S2/07 and 08.jpg", "several ways"),
        ("INV1/S2/M7-8.jpg", "several ways"),
        ("INV1/S2/Modul 2.07.jpg", "several ways"),
        ("INV1/S2/10-11-12.jpg", "several ways"),
        ("INV1/S2/1/07.jpg", "each be the position"),
        ("INV1/S2/M7_M8.jpg", "more than one position"),
        ("INV1/S2/M7/M8.jpg", "more than one position"),
        ("INV1/S1/INV1_S2_07.jpg", "more than one string"),
        ("INV1/String 1-2/07.jpg", "more numbers"),
        ("String 2/07.jpg", "more than one inverter"),
        ("INV1/07.jpg", "more than one string"),
        ("INV1/S2b/07.jpg", "no string 2"),
        ("INV11/S2/07.jpg", "no string S2 of inverter 11"),
        ("South/INV1/S2/07.jpg", "of zone South"),
        ("INV1/S2/13.jpg", "no position 13"),
        ("2617127550404_124943.jpg", "fits both"),
    ],
)
def test_a_doubtful_photo_is_matched_to_nothing(plant, name, words):
    assert matched_id(plant, name) is None
    assert words in plant.match_photo(name).why_not


@pytest.mark.parametrize(
    ("name", "position", "how"),
    [
        ("20180724_124943_2617127550404_0PA.jpg", 1, "name"),
        ("INV1/S2/SN2617127550404.jpg", 1, "name"),
        ("2617127550404/IMG_0001.jpg", 1, "folder"),
        ("0012_b.jpg", 2, "name"),
        ("el ab_77_3.jpg", 3, "name"),
        ("1_0248.jpg", 5, "name"),
        ("AB-77.jpg", 6, "name"),
        ("South/SMA-A/East/4.jpg", 4, "folder"),
        ("Inverter SMA A/String East/4.jpg", 4, "folder"),
        ("SMA-A_East_04.jpg", 4, "name"),
    ],
)
def test_serials_and_the_plant_s_own_names(plant, name, position, how):
    match = plant.match_photo(name)
    assert (match.module.id, match.how, match.zone) == (f"SMA-A/East/{position:02}", how, "South")


def test_an_unmatched_photo_keeps_what_its_folders_tell(plant):
    match = plant.match_photo("Inverter 3/String 2/IMG_0007.jpg")
    assert (match.zone, match.inverter, match.string) == ("North", "INV3", "S2")


def test_folders_above_the_batch_count_but_not_chance_ones(plant, read):
    assert matched_id(plant, "07.jpg", "C:\\EL\\Inverter 1\\String 2\\07.jpg") == "INV1/S2/07"
    assert matched_id(plant, "INV1/S2/07.jpg", "/mnt/s3/INV1/S2/07.jpg") == "INV1/S2/07"
    assert matched_id(plant, "07.jpg", "INV1/S1/../S2/07.jpg") == "INV1/S2/07"
    assert matched_id(plant, "07.jpg", "/mnt/s3/INV1/07.jpg") is None
    assert matched_id(read("strings: 3 x 12"), "07.jpg", "/mnt/s3/photos/07.jpg") is None


def test_a_small_plant_needs_fewer_folders(read):
    assert matched_id(read("modules: 12"), "07.jpg") == "M07"
    assert matched_id(read("inverters: {INV1: 3 x 12}"), "String 2/07.jpg") == "INV1/S2/07"
    assert matched_id(read("strings: 3 x 12"), "INV1/S2/07.jpg") == "S2/07"
    assert matched_id(read("strings: 3 x 12"), "INV2/S2/07.jpg") is None
    assert (
        matched_id(read("inverter,string,modules\n1,1.2,12\n2,INV2-S2,12"), "WR1/S2/07.jpg") == "INV1/S1.2/07"
    )
    assert (
        matched_id(read("inverter,string,modules\n1,1.2,12\n2,INV2-S2,12"), "WR2/S2/07.jpg")
        == "INV2/INV2-S2/07"
    )
    assert "lists no modules" in read("pmax: 300").match_photo("07.jpg").why_not


def test_the_module_option_decides(plant):
    assert matched_id(plant, "INV1/S2/07.jpg", "", "0012") == "SMA-A/East/02"
    assert matched_id(plant, "INV1/S2/07.jpg", "", "inv3-s1-4") == "INV3/S1/04"
    assert matched_id(plant, "INV1/S2/07.jpg", "", "nobody") is None
    assert all(plant.module_named(module.id) == module for module in plant.modules)


def test_ranges_lie_along_a_string(read):
    plant = read(
        REGULAR,
        "photos,inverter,string,position,serial,direction,shots,skip,first_position\n"
        "IMG_0101-IMG_0112,1,1,,,,,,\n"
        "IMG_0113.JPG to IMG_0137.JPG,1,2,,,backwards,2,120,\n"
        "DJI_0998_T..DJI_1001_T,2,1,6-3,,,,,\n"
        "IMG_0140 - IMG_0141,2,2,,,backwards,,,5\n"
        "a.jpg; b.jpg,,,,0012,,,,\n"
        "day2\\IMG_0101,3,1,9,,,,,\n",
    )
    expected = {
        "img_0101.cr2": "INV1/S1/01",
        "day1/IMG_0112.jpg": "INV1/S1/12",
        "IMG_0114.jpg": "INV1/S2/12",
        "IMG_0119.jpg": "INV1/S2/09",
        "IMG_0120.jpg": None,
        "IMG_0121.jpg": "INV1/S2/09",
        "IMG_0137.jpg": "INV1/S2/01",
        "IMG_0138.jpg": None,
        "DJI_1000_T.jpg": "INV2/S1/04",
        "DJI_1000_W.jpg": None,
        "IMG_0141.jpg": "INV2/S2/04",
        "b.png": "SMA-A/East/02",
        "day2/IMG_0101.jpg": "INV3/S1/09",
        "INV5/S1/IMG_0101.jpg": None,
    }
    assert {name: matched_id(plant, name) for name in expected} == expected
    assert plant.match_photo("b.png").how == "table"


def test_photos_may_stand_in_the_plant_file_itself(read):
    assert matched_id(read("strings: {S1: {modules: 2, photos: [x.jpg, y.jpg]}}"), "y.jpg") == "S1/02"
    assert matched_id(read("strings: 1 x 2\nphotos: {x.jpg: S1/02}"), "x.jpg") == "S1/02"
    assert matched_id(read("strings: 1 x 2\nphotos:\n- {from: 7, to: 8, string: 1}"), "8.jpg") == "S1/02"
    assert matched_id(read("string,position,photo\nS1,1,1_0248\nS1,2,1_0252"), "1_0252.jpg") == "S1/02"
    assert matched_id(read("serial,photo\nA,x\nB,y"), "y.jpg") == "B"


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("IMG_1,IMG_13,1,1,,", "13 photos for 12 positions"),
        ("IMG_1,IMG_11,1,1,,", "11 photos for 12 positions"),
        ("IMG_1,IMG_99999999999,1,1,,", "99,999,999,999 photos"),
        ("IMG_9995,IMG_0007,1,1,,", "counts down"),
        ("IMG_1,DSC_12,1,1,,", "not the ends of one range"),
        ("IMG_1,IMG_12,1,4,,", "no string 4"),
        ("IMG_1,IMG_12,,1,,", "more than one inverter"),
        ("IMG_1,,1,1,13,", "no position 13"),
        ("IMG_1,,,,,X99", "no module 'X99'"),
        ("IMG_1,,1,1,1,0012", "two modules"),
        ("IMG_112,IMG_123,1,2,,", "another module on line 2"),
        ("IMG_0105,,1,2,1,", "another module on line 2"),
        (",IMG_5,1,2,1,", "not clear"),
    ],
)
def test_a_faulty_row_of_photos_is_refused(read, rows, words):
    with pytest.raises(InputError, match=rf"On line 3 of photos\.csv: .*{words}"):
        read(REGULAR, f"from,to,inverter,string,position,serial\nIMG_101,IMG_112,2,1,,\n{rows}")


_PIECES = ["INV", "S", "M", "String", "East", "North", "IMG", "1", "2", "07", "0012", "²", *"/\\_-. ()"]


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(_PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_name_gets_a_module_or_a_reason(plant, name):
    found = matched_id(plant, name)
    assert found is None or plant.module_named(found)
