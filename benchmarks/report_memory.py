"""Peak memory of report.pdf and report.html for 5,000 simulated findings, and the page in Chromium.

python -m benchmarks.report_memory [FOLDER]; a folder keeps the simulated results and both reports.
"""

import io
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PIL import Image

from pvscope.storage.folder import FolderStore
from pvscope.storage.paths import OBJECTS_FOLDER
from pvscope.storage.plants import store_plant
from pvscope.v1.capture_pb2 import Point
from pvscope.v1.el_pb2 import CellVerdict, ElCell, ElModule
from pvscope.v1.reporter_pb2 import Scope
from pvscope_reporter.app.read_model import Projector
from pvscope_reporter.app.recording import Handlers
from pvscope_reporter.exports.files import FORMATS
from pvscope_reporter.service import open_database
from tests.support import events

FINDINGS, HEALTHY = 5000, 1000
PLANT = b"""
rated_power: 400 W
yield: 1500 kWh/kWp
tariff: 0.12 EUR/kWh
repair_cost: 180 EUR
inverters: {count: 100, strings: 20, modules_per_string: 24}
"""


def jpeg(width: int, height: int) -> bytes:
    """Noise that is as hard to compress as a real overlay."""
    coarse = np.random.default_rng(0).integers(0, 256, (height // 7, width // 7, 3), np.uint8)
    picture = Image.fromarray(coarse).convert("L").resize((width, height), Image.Resampling.BICUBIC)
    file = io.BytesIO()
    picture.convert("RGB").save(file, "JPEG", quality=75, subsampling=0)
    return file.getvalue()


def own_picture(store: FolderStore, content: bytes, name: str) -> str:
    """The name goes into a comment and into the quantisation table, so that no two are alike."""
    changed = bytearray(content)
    table = changed.index(b"\xff\xdb") + 5
    for step, digit in enumerate(name.encode()[-6:], start=1):
        changed[table + step] += digit % 10
    comment = b"\xff\xfe" + (len(name) + 2).to_bytes(2) + name.encode()
    store.put(f"simulated/{name}.jpg", bytes(changed[:20] + comment + changed[20:]))
    return f"simulated/{name}.jpg"


def el_module(defective_cells: int, severity: int | None) -> ElModule:
    module = ElModule(rows=6, cols=10, severity=severity)
    module.grid.extend(Point(x=100 * col, y=100 * row) for row in range(7) for col in range(11))
    for at in range(60):
        labels = ["crack"] * (at < defective_cells)
        verdict = CellVerdict(defect_probability=0.9 if labels else 0.1, labels=labels)
        module.cells.append(ElCell(row=at // 10, col=at % 10, verdict=verdict))
    return module


def simulate(folder: Path) -> None:
    """Half of the findings are from EL and half thermal, each with two pictures of its own."""
    database, store = open_database(folder), FolderStore(folder / OBJECTS_FOLDER)
    database.migrate()
    store.prepare()
    handlers, plant_key = Handlers(database, store).by_event(), store_plant(store, PLANT, max_mb=1)
    large, small, chance = jpeg(1300, 800), jpeg(400, 300), np.random.default_rng(0)
    print(f"pictures of {len(large) / 1e3:.0f} kB and {len(small) / 1e3:.0f} kB")
    for number, place in enumerate(chance.permutation(100 * 20 * 24)[: FINDINGS + HEALTHY].tolist()):
        name = f"INV{place // 480 + 1}/S{place // 24 % 20 + 1}/{place % 24 + 1:02}.jpg"
        keys = (
            own_picture(store, large, f"large-{number:06}"),
            own_picture(store, small, f"small-{number:06}"),
        )
        is_faulty, severity = number < FINDINGS, int(chance.choice([1, 2, 3], p=[0.5, 0.45, 0.05]))
        kind = "ir" if is_faulty and number % 2 else "el"
        capture = events.capture(name, kind=kind, plant_key=plant_key, note="Simulated.")
        capture.source_id = capture.content_id = capture.id
        if kind == "ir":
            analysis = events.thermal(capture, "cell", severity=severity, delta_t_k=chance.uniform(3, 45))
            analysis.overlay_key, analysis.close_up_keys[0] = keys
        else:
            module = el_module(8, severity) if is_faulty else el_module(0, None)
            module.overlay_key, module.locator_key = keys
            analysis = events.analysed(capture, module)
        for event in (analysis, events.estimated(analysis, chance.uniform(0.6, 0.94) if is_faulty else 1)):
            handlers[type(event)](event)
    Projector(database, store).catch_up()
    database.close()


def measure(folder: Path, name: str) -> None:
    """Runs in a fresh process. Its peak and its typesetter's are added, as if they came at one moment."""
    with (folder / name).open("wb") as file:
        FORMATS[name].write(open_database(folder), FolderStore(folder / OBJECTS_FOLDER), Scope(), file)
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    own, typesetter = (each.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6 for each in used)
    seconds, size = sum(each.ru_utime + each.ru_stime for each in used), (folder / name).stat().st_size
    print(f"{name}: {own:.0f} + {typesetter:.0f} MB, {seconds:.0f} s of CPU, a file of {size / 1e6:.1f} MB")


def open_in_chromium(page_file: Path) -> None:
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, began = browser.new_page(), time.monotonic()
        page.goto(page_file.resolve().as_uri(), timeout=300_000)
        page.locator("footer").scroll_into_view_if_needed(timeout=300_000)
        seconds = time.monotonic() - began
        findings = page.locator("[id^=finding-]").count()
        pictures = page.evaluate("[...document.images].filter(each => each.naturalWidth).length")
        tabs = (
            each for each in psutil.Process().children(True) if "--type=renderer" in " ".join(each.cmdline())
        )
        memory = max(each.memory_info().rss for each in tabs)
        browser.close()
    print(f"Chromium: {findings} findings and {pictures} pictures in {seconds:.0f} s, {memory / 1e6:.0f} MB")


def main(folder: Path) -> None:
    if not (folder / OBJECTS_FOLDER).exists():
        folder.mkdir(parents=True, exist_ok=True)
        simulate(folder)
    for name in ("report.pdf", "report.html"):
        subprocess.run([sys.executable, "-m", __spec__.name, str(folder), name], check=True)
    open_in_chromium(folder / "report.html")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(Path(sys.argv[1]), sys.argv[2])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(sys.argv[1] if sys.argv[1:] else scratch))
