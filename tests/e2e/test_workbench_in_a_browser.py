"""The workbench's script, against `pvscope up` and real frames."""

import re

from PIL import Image
from playwright.sync_api import expect

from pvscope.client import Client
from pvscope.pictures.thermograms import read_thermogram
from pvscope.v1.workbench_pb2 import StepFramesRequest
from tests.support.running import eventually
from tools.stack.services import Pvscope


def test_a_thermographer_reads_tunes_applies_and_steps_on(page, real_data, tmp_path):
    hot = real_data / "ir" / "pv_m3t_rjpeg" / "DJI_20250829140924_0508_T.JPG"
    grey = real_data / "ir" / "pv_xt2_grey_flight" / "DJI_236_T.JPG"
    celsius = read_thermogram(hot.read_bytes(), 10).values
    expect.set_options(timeout=60_000)
    with (
        Pvscope(tmp_path / "up", ["up"], {"PVSCOPE_WORKERS": "1"}) as server,
        Client(server.address) as client,
    ):
        for path in (hot, grey):
            client.wait(client.upload(path, kind="ir"))
        page.goto(f"{server.url}/workbench?site=default&inspection=default")
        expect(page.locator("#threshold-shown")).to_contain_text("2.7")

        page.locator("#original").press("Shift+ArrowRight")
        degrees, x, y = re.fullmatch(r"(.+) °C at (\d+), (\d+)", page.inner_text("#reading")).groups()
        assert int(x) == celsius.shape[1] // 2 + 10
        assert abs(float(degrees) - celsius[int(y), int(x)]) < 0.06

        page.select_option("#palette", "white")
        with page.expect_download() as export:
            page.click("#export-original")
        red, green, blue, _ = Image.open(export.value.path()).getpixel((300, 200))
        assert red == green == blue > 0

        page.locator("#least_area").press("End")
        expect(page.locator("#found")).to_contain_text(re.compile("^0 hot spots"))
        point = page.locator("#sweep .point").last
        promised = point.text_content().partition(",")[0]
        point.click()
        expect(page.locator("#found")).to_contain_text(re.compile(f"^{promised}"))

        page.locator("#threshold").press("End")
        page.click("#apply")
        expect(page.locator("#applied")).to_contain_text("2 frames will be analysed again")
        eventually(lambda: client.call(StepFramesRequest()).options.threshold == 12)

        page.locator("h1").click()
        page.keyboard.press("ArrowRight")
        expect(page.locator("#reading")).to_contain_text("brightness")
        expect(page.locator("#palette")).to_have_value("white")
        expect(page.locator("#found")).to_contain_text("hot spot")
        assert not re.search(r"°C|\d\sK\b", page.inner_text("#workbench"))
