"""An operator's day in a real browser, from an empty `pvscope up` to the owner's PDF."""

import base64
import shutil

import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from pvscope.client import Client
from tests.support.photos import blank_picture
from tests.support.running import report_of
from tools.stack.services import Pvscope

PLANT = """
rated_power: 295 W
yield: 1450 kWh/kWp
tariff: 0.20 EUR/kWh
inverters:
  INV1:
    strings:
      East: {serials: ["2617127550404", "2617127550699", ~]}
"""
HOSTILE = "<img src=x onerror=alert(1)>"
# Enough for a machine that runs other tests too.
PATIENCE_MS = 90_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Pvscope(tmp_path_factory.mktemp("up"), ["up"], {"PVSCOPE_WORKERS": "1"}) as server:
        yield server


@pytest.fixture(autouse=True)
def patience():
    expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def card(tmp_path, real_data):
    files = {
        "el/2617127550404.jpg": "el/ucf_el_iv/images/20180724_161332_2617127550404_3400PA.jpg",
        "DCIM/hot.JPG": "ir/pv_m3t_rjpeg/DJI_20250829140924_0508_T.JPG",
        "mast/left.png": "stereo/pairs/tsukuba/left.png",
        "mast/right.png": "stereo/pairs/tsukuba/right.png",
        "logger.csv": "telemetry/nrel_rsf2/nrel_RSF_II.csv",
    }
    for name, original in files.items():
        (tmp_path / "card" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(real_data / original, tmp_path / "card" / name)
    (tmp_path / "card" / "notes.txt").write_text("The gate's key is with the farmer.")
    return tmp_path / "card"


def go(page, tab):
    page.get_by_role("navigation", name="Sections").get_by_role("link", name=tab).click()
    page.wait_for_load_state()


def press(page, key):
    """For a key that leads to another page."""
    with page.expect_navigation():
        page.keyboard.press(key)


def test_from_an_empty_console_to_a_pdf_with_a_correction(server, page, card, tmp_path):
    (tmp_path / "plant.yaml").write_text(PLANT)
    page.goto(server.url)
    expect(page.get_by_role("heading", name="Welcome")).to_be_visible()
    page.get_by_role("link", name="Upload files").click()
    page.wait_for_load_state()
    page.get_by_label("Choose a folder").set_input_files(card)
    page.locator("[name=plant]").set_input_files(tmp_path / "plant.yaml")
    page.locator("[name=site]").fill("North field")
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("#headline")).to_have_text("Done")
    assert page.locator("#tally").inner_text() == "5 analysed, 1 passed over"
    assert {file["name"]: file["kind"] for file in report_of(server)["files"]} == {
        "el/2617127550404.jpg": "el",
        "DCIM/hot.JPG": "ir",
        "mast/left.png": "stereo",
        "mast/right.png": "stereo",
        "logger.csv": "telemetry",
    }

    page.get_by_role("link", name="See the overview").click()
    expect(page.get_by_role("link", name="EUR lost a year")).to_be_visible()
    go(page, "Telemetry")
    expect(page.get_by_role("img", name="Module temperature")).to_be_visible()
    go(page, "Stereo")
    page.wait_for_function("() => document.querySelector('[alt*=anaglyph]').naturalWidth > 0")

    go(page, "Map")
    page.locator('.map a[href*="layout=strings"]').first.click()
    page.wait_for_url("**layout=strings**")
    page.locator('.map svg a[href^="/findings/"]').first.click()
    page.wait_for_load_state()
    assert page.get_by_role("heading", level=1).inner_text() == "INV1/East/01"
    page.keyboard.press("3")
    page.keyboard.type("Prüfer 1")
    press(page, "Enter")
    for key in ("g", "ArrowDown", "ArrowRight"):
        page.keyboard.press(key)
    page.get_by_role("checkbox", name="Dark area").press("Space")
    press(page, "Enter")
    assert "dark area" in page.get_by_role("radio", name="R2C2: ").get_attribute("aria-label")
    page.keyboard.press("m")
    page.keyboard.type(f"Seen on site {HOSTILE}")
    for key in ("Escape", "f", "F"):
        page.keyboard.press(key)
    press(page, "Enter")
    assert "Failed busbar" in page.locator(".lead").inner_text()
    assert page.locator(".reviews blockquote").inner_text() == f"Seen on site {HOSTILE}"

    go(page, "Report")
    with page.expect_download() as download:
        page.locator('a[href^="/api/v1/report.pdf"]').first.click()
    text = " ".join(" ".join(each.extract_text() for each in PdfReader(download.value.path()).pages).split())
    for told in ("Prüfer 1", "Relabelled it as failed busbar", "Set its severity to 3", HOSTILE):
        assert told in text


def test_a_dropped_file_is_told_why_it_failed_and_can_be_sent_again(server, page):
    page.goto(f"{server.url}/upload?site=Dropped")
    dropped = page.evaluate_handle(
        """([name, content]) => {
            const files = new DataTransfer();
            files.items.add(new File([Uint8Array.from(atob(content), (each) => each.charCodeAt())], name));
            return files;
        }""",
        [f'"{HOSTILE}.png', base64.b64encode(blank_picture()).decode()],
    )
    page.dispatch_event(".drop", "drop", {"dataTransfer": dropped})
    expect(page.locator("#chosen")).to_contain_text("1 file chosen")
    page.get_by_role("button", name="Upload").click()
    expect(page.locator("#rejections")).to_contain_text("Nothing tells what kind")
    page.locator("[name=kind]").select_option("el")
    page.get_by_role("button", name="Send the 1 rejected file again").click()
    expect(page.locator("#rejections")).to_contain_text("The picture is blank")
    assert page.locator("#rejections b").inner_text() == f'"{HOSTILE}.png'


def test_a_fault_that_is_pointed_at_in_a_frame_gets_its_loss(server, page, real_data):
    with Client(server.address) as client:
        frame = real_data / "ir" / "pv_india_xt2" / "radiometric" / "DJI_0004_R.JPG"
        outcome = client.wait(client.upload(frame, site="Pointed"))
    page.goto(f"{server.url}/files/{outcome.capture_id}")
    box = page.locator("#frame image").bounding_box()
    # On the ground between the first two rows, where no module is outlined.
    page.mouse.click(box["x"] + 0.15 * box["width"], box["y"] + 0.4 * box["height"])
    page.locator("[name=labels]").select_option("offline_module")
    page.locator("[name=author]").fill("Reviewer")
    press(page, "Enter")
    added = report_of(server, "?site=Pointed")["findings"]
    (finding,) = [each for each in added if each["status"] == "confirmed"]
    assert (finding["label"], finding["relative_power"] < 0.2) == ("offline_module", True)
    assert finding["reviews"][0]["point"] == pytest.approx([105, 205], abs=3)
    assert page.locator(".outline.added").count() == 1
