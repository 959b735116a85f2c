"""A followed file gives the rows that it would give if it were sent once, whole."""

import numpy as np
import pandas as pd
import pytest

from pvscope.runtime.service import ServiceContext
from pvscope.settings import Settings
from pvscope.telemetry.serialisation import rows_from_message
from pvscope.telemetry.sources import join_sources
from pvscope.v1.ingest_pb2 import UploadHeader, UploadRequest
from pvscope_cli.commands.submit import FollowedFile
from pvscope_ingest import local_files
from pvscope_ingest.uploads import UploadReceiver
from tests.support.ingest import Ingest


class Logger(Ingest):
    """A file that is followed into ingest, with no network between."""

    def __init__(self, folder, header, **options):
        super().__init__(folder / "objects")
        self.path = folder / "log.csv"
        self.path.write_text(f"{header}\n")
        self.followed = FollowedFile(self.path, UploadHeader(name="log.csv", table_options=options))

    def send_content(self, content, header):
        first = UploadRequest(header=header)
        first.header.size_bytes = len(content)
        intake = UploadReceiver(ServiceContext(Settings(), self.store, self.publish))
        return intake.receive(iter([first, UploadRequest(chunk=content)]))

    def write(self, *lines):
        with self.path.open("a") as file:
            file.writelines(f"{line}\n" for line in lines)

    def log(self, lines, at_a_time):
        for start in range(0, len(lines), at_a_time):
            self.write(*lines[start : start + at_a_time])
            self.followed.send_new_rows(self)

    def rows(self):
        return join_sources(rows_from_message(event.rows) for event in self.events)


@pytest.mark.parametrize("small_bytes", [0, local_files._SMALL_BYTES])
def test_units_that_the_night_does_not_show_are_settled_by_day(tmp_path, monkeypatch, small_bytes):
    monkeypatch.setattr(local_files, "_SMALL_BYTES", small_bytes)
    times = pd.date_range("2026-05-01", periods=720, freq="2min")
    sun = np.maximum(-900 * np.cos(np.arange(720) / 360 * np.pi), 0).round()
    air = 5 + sun / 50
    logger = Logger(tmp_path, "timestamp,irradiance,temp_air")
    rows = zip(times, sun / 1000, air * 1.8 + 32, strict=True)
    logger.log([f"{time},{kilowatts:.3f},{fahrenheit:.3f}" for time, kilowatts, fahrenheit in rows], 90)
    np.testing.assert_allclose(logger.rows()[["poa_global", "temp_air"]], np.c_[sun, air])
    assert sum(event.HasField("file") for event in logger.events) == 1
    assert len(logger.events[-1].rows.time_us) == 290


@pytest.mark.parametrize("timezone", ["Europe/Berlin", ""])
@pytest.mark.parametrize("step", ["1min", "10s"])
def test_both_passes_of_the_autumn_hour_are_kept(tmp_path, timezone, step):
    times = pd.date_range("2025-10-25 23:00Z", periods=1200, freq=step).tz_convert("Europe/Berlin")
    air = np.arange(1200) / 100
    logger = Logger(tmp_path, "timestamp,Tamb (°C)", timezone=timezone)
    lines = [f"{time:%F %T},{value}" for time, value in zip(times, air, strict=True)]
    logger.log(lines[:350], 350)
    logger.log(lines[350:], 170)
    assert logger.rows()["temp_air"].tolist() == air.tolist()


def test_a_renamed_file_is_read_to_its_end_and_an_emptied_one_is_warned_of(tmp_path, capsys):
    logger = Logger(tmp_path, "timestamp,temp_air")
    logger.log(["2026-05-01 12:00,1"], 1)
    logger.write("2026-05-01 12:01,2")
    logger.path.rename(tmp_path / "yesterday.csv")
    logger.log(["timestamp,temp_air", "2026-05-01 12:02,3"], 2)
    assert logger.rows()["temp_air"].tolist() == [1, 2, 3]
    assert "begun anew" not in capsys.readouterr().err
    logger.path.write_text("")
    logger.log(["timestamp,temp_air", "2026-05-01 12:03,4"], 2)
    assert logger.rows()["temp_air"].tolist() == [1, 2, 3, 4]
    assert "begun anew" in capsys.readouterr().err
