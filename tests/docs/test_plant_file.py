import re

from pvscope.plant import read_plant
from tests.docs.manual import blocks, named_files, text

PAGE = "docs/plant-file.md"


def test_the_plant_files_load_and_tie_the_photos_as_the_page_says(tmp_path):
    for name, content in named_files(PAGE).items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    plants = []
    for content in blocks(PAGE, "yaml", "csv"):
        (tmp_path / "plant").write_text(content, encoding="utf-8")
        plants.append(read_plant(tmp_path / "plant"))
    assert [len(plant.modules) for plant in plants] == [0, 4800 + 48 + 34 + 6, 4, 48]
    assert not any(plant.remarks for plant in plants)
    assert plants[1].module_named("0015").id == "INV13/East/04"
    assert plants[2].rated_power_w == 2 * 250 + 2 * 410
    assert plants[3].match_photo("IMG_0143.jpg").module.serial == "2617127550404"
    rows = re.findall(r"^\| `(.+\.(?:jpg|tif))` \| (\S+?)[:,]? ", text(PAGE), re.MULTILINE)
    assert len(rows) == 9
    for photo, module in rows:
        found = plants[3].match_photo(photo).module
        assert (found.id if found else "none") == module
