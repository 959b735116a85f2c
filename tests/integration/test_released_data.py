"""What each release stored, as tests/released keeps it, still opens whole. Never change those files."""

import json
import zipfile
from contextlib import closing

import pandas as pd
import pytest

from pvscope.access.tokens import read_tokens
from pvscope.storage.folder import FolderStore
from pvscope.v1 import console_pb2 as api
from pvscope_power.calibration import Calibration
from pvscope_reporter.app.backups import restore
from pvscope_reporter.service import open_database
from pvscope_thermal.sites import Sites
from tests.support.reporter import Reporter
from tests.support.running import pvscope
from tests.support.telemetry import received
from tools.released import FOLDER

RELEASES = sorted(path.stem.removeprefix("stored-") for path in FOLDER.glob("stored-*.zip"))
# The first had only pictures, and no backups.
WITH_ALL_KINDS = RELEASES[1:]


@pytest.fixture
def kept(release, tmp_path):
    with zipfile.ZipFile(FOLDER / f"stored-{release}.zip") as archive:
        archive.extractall(tmp_path / "kept")
    return tmp_path / "kept"


def as_far_as(earlier, now):
    """`now` without the keys that have been added since, or the lists that have been filled."""
    if earlier == [] and isinstance(now, list):
        return earlier
    if isinstance(earlier, dict) and isinstance(now, dict):
        return {key: as_far_as(earlier[key], now[key]) for key in earlier if key in now}
    if isinstance(earlier, list) and isinstance(now, list) and len(earlier) == len(now):
        return list(map(as_far_as, earlier, now))
    return now


def with_current_ids(reporter, earlier):
    """The earlier report, with each finding's id replaced by that of the finding which it resolves to."""
    for finding in (*earlier["findings"], *earlier["clean_modules"], *earlier.get("closed_findings", ())):
        found = reporter.api.GetFinding(api.GetFindingRequest(id=finding["id"])).finding
        assert (found.capture_id, found.module_index) == (finding["capture_id"], finding["module_index"])
        was_its_sightings = finding["id"].startswith(found.capture_id)
        assert (found.id != finding["id"]) == (was_its_sightings and bool(found.module))
        finding["id"] = found.id
    return earlier


def check_whole(reporter, kept):
    before_the_read_model_is_built = reporter.report()
    reporter.app.projector.catch_up()
    earlier = with_current_ids(reporter, json.loads((kept / "report.json").read_text()))
    assert before_the_read_model_is_built == reporter.report()
    assert {finding["kind"] for finding in earlier["findings"]} == {"el", "ir"}
    assert as_far_as(earlier, reporter.report()) == earlier
    assert "no longer stored" not in reporter.file("report.html")
    listed = reporter.api.SearchFindings(api.SearchFindingsRequest()).findings
    assert [each.id for each in listed] == [each["id"] for each in earlier["findings"]]
    assert reporter.review(listed[0].id, "reject").status == "rejected"


@pytest.mark.parametrize("release", RELEASES)
def test_a_data_folder_gives_the_report_that_it_gave(kept):
    with closing(open_database(kept / "data")) as database:
        database.migrate()
        check_whole(Reporter(database, FolderStore(kept / "data" / "objects")), kept)


@pytest.mark.parametrize("release", WITH_ALL_KINDS)
def test_a_backup_restores_and_its_site_takes_more_rows(kept, reporter):
    restore(kept / "data", reporter.database, reporter.store)
    check_whole(reporter, kept)
    (site,) = reporter.report()["telemetry"]
    rows = pd.read_csv(kept / "telemetry.csv", index_col="timestamp", parse_dates=True)
    (answer,) = Sites(reporter.store).take(received(rows.shift(freq="1D"), at=2**31, site=site["site"]))
    assert answer.status.quality.rows == 2 * len(rows)
    assert answer.model_version == site["temperature"]["model"]["version"]


@pytest.mark.parametrize("release", WITH_ALL_KINDS)
def test_fitted_models_and_tokens_still_work(kept):
    predict = ["thermal", "predict", "telemetry.csv", "--model", "temperature.json", "-o", "again.csv"]
    assert pvscope(*predict, cwd=kept).returncode == 0
    again, earlier = (pd.read_csv(kept / name) for name in ("again.csv", "estimates.csv"))
    pd.testing.assert_frame_equal(again[earlier.columns], earlier, atol=0.011)
    stated = json.loads((kept / "power.json").read_text())
    assert (
        Calibration.from_file(kept / "power.json").response.sound_power == stated["response"]["sound_power"]
    )
    assert [token.name for token in read_tokens(kept / "tokens.json")] == ["Fixture"]
