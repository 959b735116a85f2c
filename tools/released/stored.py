"""`python -m tools.released.stored NAME`: keeps what this version stores, for every later one to open.

Run it for each release that changes a stored format. All of its inputs are simulated.
"""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from urllib.request import urlopen

from pvscope.client import Client
from pvscope.v1.console_pb2 import AddReviewRequest
from pvscope_power.calibration import SHIPPED
from tools.chaos.workload import SITES, File, Size, items_by_kind, plant_file
from tools.released import FOLDER
from tools.stack.services import Pvscope

_SIZE = Size(el_photos=2, thermal_frames=2, stereo_pairs=1, batches=1, rows_a_batch=600)


def pvscope(*arguments: str | Path) -> str:
    command = [sys.executable, "-m", "pvscope_cli", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def store_all_kinds(work: Path, kept: Path) -> None:
    files = [item for items in items_by_kind(_SIZE).values() for item in items if isinstance(item, File)]
    (kept / "telemetry.csv").write_bytes(files[-1].content)
    pvscope("thermal", "fit", kept / "telemetry.csv", "-o", kept / "temperature.json")
    pvscope(
        "thermal",
        "predict",
        kept / "telemetry.csv",
        "--model",
        kept / "temperature.json",
        "-o",
        kept / "estimates.csv",
    )
    pvscope(
        "token", "create", "Fixture", "--role", "read", "--site", SITES[0], "--file", kept / "tokens.json"
    )
    shutil.copy(SHIPPED, kept / "power.json")

    with (
        Pvscope(work / "up", ["up", "--data", str(work / "data")], {}) as server,
        Client(server.address) as client,
    ):
        client.set_temperature_model((kept / "temperature.json").read_bytes(), site=SITES[0])
        plant_key = client.store_plant(plant_file(_SIZE))
        for file in files:
            file.header.plant_key = plant_key
            client.wait(client.send_content(file.content, file.header))
        for finding in list(client.findings()):
            label = "pid" if finding.kind == "el" else "diode"
            client.call(
                AddReviewRequest(finding_id=finding.id, action="relabel", labels=[label], author="Fixture")
            )
        with urlopen(f"{server.url}/api/v1/report") as answer:
            (kept / "report.json").write_bytes(answer.read())
    pvscope("backup", kept / "data", "--data", work / "data")


def pack(kept: Path, target: Path) -> None:
    with zipfile.ZipFile(target, "x", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(kept.rglob("*")):
            if path.is_file():
                archive.write(path, path.relative_to(kept))


def main() -> None:
    (name,) = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        kept = Path(scratch, "kept")
        kept.mkdir()
        store_all_kinds(Path(scratch), kept)
        pack(kept, FOLDER / f"stored-{name}.zip")


if __name__ == "__main__":
    main()
