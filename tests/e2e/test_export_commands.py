"""`pvscope inspect` with the files that it writes on request."""

import json

import openpyxl
from pypdf import PdfReader

from tests.support.reporter import PLANT
from tests.support.running import pvscope


def test_inspect_writes_a_pdf_with_its_order_data_and_map(tmp_path, damaged_module):
    photo = tmp_path / "el" / "INV1" / "S2" / "07.jpg"
    photo.parent.mkdir(parents=True)
    photo.write_bytes(damaged_module)
    (tmp_path / "plant.yaml").write_bytes(PLANT)
    (tmp_path / "order.csv").write_text("client;Example Solar Ltd\ninspector;Night shift\n")
    options = "--plant plant.yaml --order order.csv --xlsx --geojson --out out --inspection"
    done = pvscope("inspect", "el", *options.split(), " May ", cwd=tmp_path)
    assert done.returncode == 0, done.stderr

    pages = PdfReader(tmp_path / "out" / "report.pdf").pages
    text = " ".join(" ".join(page.extract_text() for page in pages).split())
    assert all(each in text for each in ("Client Example Solar Ltd", "Inspection May", "Map", "INV1/S2/07"))
    assert any(page.images for page in pages)
    assert openpyxl.load_workbook(tmp_path / "out" / "findings.xlsx").active.max_row == 2
    assert len(json.loads((tmp_path / "out" / "findings.geojson").read_text())["features"]) == 1


def test_a_wrong_order_file_is_refused_before_any_work(tmp_path):
    (tmp_path / "order.yaml").write_text("site: Field\nclinet: Example Solar Ltd\n")
    done = pvscope("inspect", ".", "--order", "order.yaml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 2
    assert "order.yaml: On line 2" in done.stderr
    assert not (tmp_path / "out").exists()
