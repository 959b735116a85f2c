"""`inspect` and `up` when they are killed, and when their disk is full."""

import json
import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from pvscope.client import Client
from pvscope.errors import OutageError
from pvscope.runtime.delivery import MAX_CRASHES, POISON_REASON
from pvscope.uploads.sources import Source
from pvscope.v1.ingest_pb2 import UploadResponse
from pvscope_cli.commands.inspect_resume import ResumableRun
from tests.support import halting
from tests.support.running import eventually, metric, report_of
from tools.chaos.workload import Size, items_by_kind
from tools.stack.services import Pvscope

pytestmark = pytest.mark.timeout(900)

SIZE = Size(el_photos=1, thermal_frames=16, stereo_pairs=2, batches=3, rows_a_batch=300)


class Disk:
    """A small file system where mounting is allowed. Elsewhere a limit on each file's size stands in."""

    def __init__(self, folder):
        folder.mkdir()
        self.folder = folder
        mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder]
        self.is_mounted = shutil.which("mount") and not subprocess.run(mount, capture_output=True).returncode
        self.complaints = ("No space left", "disk is full", "File too large", "disk I/O error")

    def fill(self, pid):
        if self.is_mounted:
            with suppress(OSError):
                (self.folder / "filler").write_bytes(bytes(shutil.disk_usage(self.folder).total))
        else:
            psutil.Process(pid).rlimit(resource.RLIMIT_FSIZE, (2000, resource.RLIM_INFINITY))

    def make_room(self, pid=None):
        (self.folder / "filler").unlink(missing_ok=True)
        if pid:
            psutil.Process(pid).rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)


@pytest.fixture
def disk(tmp_path):
    disk = Disk(tmp_path / "disk")
    yield disk
    if disk.is_mounted:
        subprocess.run(["umount", "--lazy", disk.folder], check=True)


@pytest.fixture(scope="module")
def items():
    return [item for kind in items_by_kind(SIZE).values() for item in kind]


@pytest.fixture(scope="module")
def photos(tmp_path_factory, items):
    folder = tmp_path_factory.mktemp("photos")
    for item in items:
        (folder / item.header.kind).mkdir(exist_ok=True)
        cut = item.header.size_bytes or len(item.content)
        for name, content in zip(item.names, (item.content[:cut], item.content[cut:]), strict=False):
            (folder / item.header.kind / name.replace(" ", "_")).write_bytes(content)
    return folder


def inspecting(photos, out, scratch, halt_in=None):
    program = ["-P", halting.__file__, str(halt_in)] if halt_in else ["-m", "pvscope_cli"]
    command = [sys.executable, *program, "inspect", photos, "--out", out]
    environment = os.environ | {"TMPDIR": str(scratch), "PVSCOPE_WORKERS": "1"}
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def wait_until_halted(process):
    assert os.WIFSTOPPED(os.waitpid(process.pid, os.WUNTRACED)[1])


def done_in(scratch):
    return {path: path.stat().st_mtime_ns for path in scratch.glob("*/*/progress/done/*")}


def written(out):
    return {
        path.relative_to(out): path.read_bytes()
        for path in out.rglob("*")
        if path.suffix in (".json", ".mpo")
    }


def test_inspect_goes_on_after_a_kill_and_after_a_full_disk(photos, disk, tmp_path):
    with inspecting(photos, tmp_path / "calm", disk.folder) as calm:
        calm.communicate()
    assert calm.returncode == 0

    with inspecting(photos, tmp_path / "out", disk.folder, halt_in=6) as killed:
        wait_until_halted(killed)
        killed.kill()
    before = done_in(disk.folder)
    with inspecting(photos, tmp_path / "out", disk.folder, halt_in=3) as cramped:
        wait_until_halted(cramped)
        disk.fill(cramped.pid)
        cramped.send_signal(signal.SIGCONT)
        _, said = cramped.communicate()
    assert (cramped.returncode, "Traceback" in said) == (1, False)
    assert (len(before), "5 of 22" in said) == (5, True)
    assert any(complaint in said for complaint in disk.complaints)
    assert "goes on where it stopped" in said
    assert before.items() <= done_in(disk.folder).items()

    disk.make_room()
    with inspecting(photos, tmp_path / "out", disk.folder) as last:
        last.communicate()
    assert (last.returncode, written(tmp_path / "out")) == (0, written(tmp_path / "calm"))
    assert len(json.loads((tmp_path / "out" / "report.json").read_text())["files"]) == 24
    assert list(disk.folder.glob("pvscope*")) == []


def test_inspect_sets_aside_a_file_that_keeps_killing_it_and_repeats_no_other(tmp_path):
    sources, added = [Source(tmp_path / name, name) for name in ("first", "deadly", "last")], []

    def add(source, refusal):
        if source.name == "deadly" and not refusal:
            # The store as a death at this moment would leave it.
            shutil.copytree(tmp_path / str(run), tmp_path / str(run + 1))
            raise MemoryError
        added.append((source.name, refusal))
        return UploadResponse()

    for run in range(MAX_CRASHES + 1):
        with pytest.raises(MemoryError):
            list(ResumableRun(tmp_path / str(run), add).process(sources[:2], workers=1))
    assert len(list(ResumableRun(tmp_path / str(run + 1), add).process(sources, workers=1))) == 3
    assert added == [("first", ""), ("deadly", POISON_REASON), ("last", "")]


@contextmanager
def results_held_back(data):
    """No upload is finished while another writer has the database, however fast the machine."""
    with closing(sqlite3.connect(data / "results.sqlite", timeout=60)) as database:
        database.execute("BEGIN IMMEDIATE")
        yield


def test_up_loses_no_kind_of_upload_to_a_full_disk_or_a_kill(items, disk, tmp_path):
    def send(inspection, these):
        for item in these:
            item.header.inspection = inspection
        return [client.send_content(item.content, item.header) for item in these]

    def results(inspection):
        report = report_of(server, f"?inspection={inspection}")
        findings = [(each["name"], each["label"], each["relative_power"]) for each in report["findings"]]
        pairs = [pair["figures"] for pair in report["stereo_pairs"]]
        return (
            findings,
            pairs,
            [(file["name"], file["status"]) for file in report["files"]],
            report["telemetry"],
        )

    def lag():
        return metric(server, "pvscope_consumer_lag")

    def outages():
        return metric(server, "pvscope_events_total", outcome="outage")

    with (
        Pvscope(tmp_path, ["up", "--data", str(disk.folder)], {"PVSCOPE_WORKERS": "1"}) as server,
        Client(server.address) as client,
    ):
        with results_held_back(disk.folder):
            uploads = send("disturbed", items[:-8])
            server.freeze()
        disk.fill(server.pid)
        server.thaw()
        with pytest.raises(OutageError, match="free space"):
            client.send_content(items[0].content, items[0].header)
        of_the_lock = outages()
        eventually(lambda: outages() > of_the_lock or not disk.is_mounted)
        waiting = lag()
        disk.make_room(server.pid)
        eventually(lambda: lag() < waiting)

        with results_held_back(disk.folder):
            uploads += send("disturbed", items[-8:])
            server.kill()
        left = {path.name.rpartition("_")[2] for path in (disk.folder / "objects" / "pending").iterdir()}
        assert left >= {"stereo.captured", "ir.captured", "telemetry.received"}
        server.start()
        with Client(server.address) as client:
            assert {client.wait(upload, timeout=120).status for upload in uploads} == {"analysed"}
            disturbed = results("disturbed")
            for upload in send("calm", items):
                client.wait(upload, timeout=120)
            assert (disturbed, list(client.dead_letters())) == (results("calm"), [])
    with closing(sqlite3.connect(disk.folder / "results.sqlite")) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert list((disk.folder / "objects" / ".unfinished").iterdir()) == []
