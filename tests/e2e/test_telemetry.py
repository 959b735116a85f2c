"""Telemetry as users bring it: to the commands, to `pvscope up`, and through Kafka."""

import json
import subprocess
import sys
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import numpy as np
import pandas as pd
import pytest

from pvscope.client import Client
from pvscope.errors import InputError, NotFoundError
from pvscope.v1.telemetry_pb2 import TelemetryRow
from pvscope_thermal.model import SiteModel
from tests.support.running import eventually, fetch, metric, produce, pvscope, report_of
from tests.support.telemetry import ESTIMATES, records, stored_rows
from tools.stack.services import Pvscope


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Pvscope(tmp_path_factory.mktemp("up"), ["up"], {"PVSCOPE_WORKERS": "1"}) as server:
        yield server


@pytest.fixture(scope="module")
def model(tmp_path_factory, minute_file):
    path = tmp_path_factory.mktemp("model") / "site.json"
    done = pvscope("thermal", "fit", minute_file, "-o", path)
    assert done.returncode == 0
    assert all(word in done.stdout for word in ("temp_pv", "RMSE", "MAE", "R²", "faiman", "sandia", "kept"))
    return path


@pytest.fixture(scope="module")
def predicted(model, minute_file):
    out = model.with_name("estimates.csv")
    assert pvscope("thermal", "predict", minute_file, "--model", model, "-o", out).returncode == 0
    return pd.read_csv(out)


def rows_in(server, site):
    return report_of(server, f"?site={site}")["summary"]["telemetry"]["rows"]


def post(server, query, body, **headers):
    with urlopen(Request(f"{server.url}/api/v1/telemetry{query}", body, headers)) as response:
        return json.load(response)


def test_predict_answers_each_row_in_its_order_and_never_reads_the_sensor(
    model, minute_rows, predicted, tmp_path
):
    table = minute_rows.iloc[:1440].assign(temp_module=0.0).reset_index().astype({"timestamp": str})
    table.loc[1438:, "poa_global"] = np.nan, -99999
    table.loc[1437, "timestamp"] = "=HYPERLINK(1)"
    table[::-1].to_csv(tmp_path / "in.csv", index=False)
    assert (
        pvscope("thermal", "predict", "in.csv", "--model", model, "-o", "out.csv", cwd=tmp_path).returncode
        == 0
    )
    answer = pd.read_csv(tmp_path / "out.csv")[::-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(answer[:1437], predicted[:1437])
    assert answer[ESTIMATES][1437:].isna().all(axis=None)
    assert answer["timestamp"][1437] == "'=HYPERLINK(1)"


def test_a_table_that_lacks_a_column_is_refused_until_its_partner_is_joined(real_data, tmp_path):
    folder = real_data / "telemetry" / "exports" / "toa5_sandia"
    predict = ["thermal", "predict", folder / "MET_2015_11_11.dat", "-o", tmp_path / "out.csv"]
    alone = pvscope(*predict)
    assert (alone.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "MET_2015_11_11.dat: There is no column for irradiance" in alone.stderr
    assert pvscope(*predict, "--join", folder / "Baseline6kW_2015_11_11.dat").returncode == 0
    assert pd.read_csv(tmp_path / "out.csv")[ESTIMATES[0]].count() == 1351


def test_the_real_snow_losses_are_found(real_data, tmp_path):
    file = real_data / "telemetry" / "exports" / "pvanalytics" / "snow_data.csv"
    assert "Snow" in pvscope("power", "telemetry", file, "-o", tmp_path / "power.csv").stdout
    power = pd.read_csv(tmp_path / "power.csv").dropna()
    assert power["power_measured"].sum() < 0.9 * power["power_expected"].sum()
    assert pvscope("inspect", file, "--out", tmp_path).returncode == 0
    (site,) = json.loads((tmp_path / "report.json").read_text())["telemetry"]
    assert "snow" in [alarm["kind"] for alarm in site["performance"]["alarms"]]
    assert (tmp_path / "report.html").read_text().count('<figure class="chart">') == 3


def test_every_way_in_gives_the_estimates_of_predict(server, model, minute_rows, predicted, tmp_path):
    assert pvscope("thermal", "use", model, "--site", "ways", "--server", server.address).returncode == 0
    by_grpc, as_json, as_csv, as_file = (minute_rows.iloc[start:][::4] for start in range(4))
    batches = [[TelemetryRow(**row) for row in records(part)] for part in (by_grpc[1000:], by_grpc[:1001])]
    with Client(server.address) as client:
        assert [each.rows for each in client.stream_telemetry(batches, site="ways")] == list(
            map(len, batches)
        )
        assert post(server, "", json.dumps(records(as_json, site="ways")).encode())["sites"] == ["ways"]
        assert (
            post(server, "?site=ways&decimal=comma", as_csv.to_csv(sep=";", decimal=",").encode())["rows"]
            == 2520
        )
        as_file.to_parquet(tmp_path / "rows.parquet")
        assert client.wait(client.upload(tmp_path / "rows.parquet", site="ways")).status == "analysed"
        assert sum(len(day.time_us) for day in client.telemetry(site="ways", last_day="2020-03-19")) == 2880
        (site,) = client.telemetry_sites(site="ways")
    pd.testing.assert_frame_equal(stored_rows(server, "ways")[predicted.columns], predicted)
    assert metric(server, "pvscope_drift_temperature_rmse_kelvin", site="ways") == site.temperature.rmse_k > 0
    assert site.temperature.model.version in fetch(f"{server.url}/report.html?site=ways")


def test_calls_estimate_as_the_command_does_and_a_model_can_be_fitted_and_taken_back(
    server, model, minute_rows, predicted
):
    rows = [TelemetryRow(**row) for row in records(minute_rows)]
    with Client(server.address) as client:
        with pytest.raises(InputError, match="no telemetry"):
            client.fit_temperature_model(site="calls")
        list(client.stream_telemetry([rows], site="calls"))
        eventually(lambda: rows_in(server, "calls"))
        by_default = client.estimate_temperatures(rows[600:800], site="calls")
        fitted = client.fit_temperature_model(site="calls")
        assert fitted.replaced
        assert not client.fit_temperature_model(site="calls").replaced
        eventually(lambda: next(client.telemetry_sites(site="calls")).temperature.model == fitted.model)

        given = client.set_temperature_model(model.read_bytes(), site="calls")
        batch = client.estimate_temperatures([*rows[1999::-1], TelemetryRow(timestamp="noon")], site="calls")
        parts = [rows[start : start + 250] for start in range(0, 2000, 250)]
        streamed = [each for answer in client.stream_temperatures(parts, site="calls") for each in answer]
        assert streamed == batch[-2::-1]
        assert [each.temp_module_estimated for each in streamed] == predicted[ESTIMATES[0]][:2000].tolist()
        assert not batch[-1].HasField("temp_module_estimated")

        client.set_temperature_model("default", site="calls")
        assert client.estimate_temperatures(rows[600:800], site="calls") == by_default
        assert client.temperature_model(site="calls").earlier_versions == [
            given.version,
            fitted.model.version,
        ]
        with pytest.raises(NotFoundError, match=fitted.model.version):
            client.set_temperature_model("../other", site="calls")


@pytest.mark.parametrize(
    ("query", "body", "headers", "status", "cause"),
    [
        ("", b'[{"temp_air": 1}]', {}, 400, "time"),
        ("?timezone=Mars", b"[]", {}, 400, "no time zone"),
        ("?sites=a", b"[]", {}, 400, "no option"),
        ("", b"[]", {"Origin": "http://elsewhere.example"}, 403, "Another site"),
    ],
)
def test_a_bad_post_is_refused_with_its_cause(server, query, body, headers, status, cause):
    with pytest.raises(HTTPError) as refusal:
        post(server, query, body, **headers)
    with refusal.value:
        assert refusal.value.code == status
        assert cause in json.load(refusal.value)["error"]


def test_a_growing_file_is_followed_and_read_as_it_was_at_first(server, minute_rows, tmp_path):
    rows = minute_rows.iloc[::10].assign(poa_global=lambda rows: rows["poa_global"] / 1000)
    rows.index += pd.Timedelta(days=12)  # From 30 March, so that the later days could be either way round.
    content = rows.to_csv(date_format="%d/%m/%Y %H:%M").encode()
    log = tmp_path / "log.csv"
    log.touch()
    command = [sys.executable, "-m", "pvscope_cli", "submit", log, "--follow", "--site", "log"]
    with subprocess.Popen([*command, "--server", server.address], stdout=subprocess.DEVNULL) as following:
        try:
            for end in (len(content) // 4, len(content) * 3 // 4, len(content) - 40, len(content)):
                with log.open("ab") as file:
                    file.write(content[file.tell() : end])
                eventually(lambda end=end: rows_in(server, "log") == content[:end].count(b"\n") - 1)
        finally:
            following.terminate()
    stored = stored_rows(server, "log")
    assert list(pd.to_datetime(stored["timestamp"])) == list(rows.index)
    np.testing.assert_allclose(stored["poa_global"], 1000 * rows["poa_global"].clip(lower=0), atol=1e-6)
    assert len(report_of(server, "?site=log")["files"]) == 1


@pytest.mark.services("thermal-estimator", "power-estimator")
def test_a_replay_through_kafka_with_the_estimator_killed_gives_the_estimates_of_predict(
    on_kafka, fresh_settings, model, minute_file, minute_rows, predicted, tmp_path
):
    ingest, estimator, reporter = on_kafka["ingest"], on_kafka["thermal-estimator"], on_kafka["reporter"]
    for site in ("replay", "file"):
        assert pvscope("thermal", "use", model, "--site", site, "--server", estimator.address).returncode == 0
    lines = [json.dumps(row).encode() for row in records(minute_rows[5000:], site="replay")]
    batches = [
        [TelemetryRow(**row) for row in records(minute_rows[at : at + 50])] for at in range(0, 5000, 50)
    ]
    with Client(ingest.address) as client:
        assert len(list(client.stream_telemetry(batches[:80], site="replay"))) == 80
        eventually(lambda: rows_in(reporter, "replay"))
        # Halted before the last batches, it dies with work left however fast it is.
        estimator.freeze()
        assert len(list(client.stream_telemetry(batches[80:], site="replay"))) == 20
    estimator.kill()
    assert rows_in(reporter, "replay") < 5000
    produce(fresh_settings, "telemetry.json", *lines[:3000], b"not JSON", *lines[2000:])
    estimator.start()
    eventually(lambda: rows_in(reporter, "replay") == len(minute_rows))
    pd.testing.assert_frame_equal(stored_rows(reporter, "replay")[predicted.columns], predicted)
    with Client(reporter.address) as client:
        (letter,) = eventually(lambda: list(client.dead_letters()))
    assert (letter.service, letter.source_topic) == ("ingest", "telemetry.json")

    assert (
        pvscope("submit", minute_file, "--site", "file", "--server", ingest.address, "--wait").returncode == 0
    )
    assert (
        pvscope("inspect", minute_file, "--site", "file", "--model", model, "--out", tmp_path).returncode == 0
    )
    assert report_of(reporter, "?site=file") == json.loads((tmp_path / "report.json").read_text())


def test_a_model_holds_for_the_sites_that_the_rows_name(model, minute_rows, tmp_path):
    minute_rows.iloc[::60].assign(site="North").to_csv(tmp_path / "log.csv")
    assert pvscope("inspect", tmp_path / "log.csv", "--model", model, "--out", tmp_path).returncode == 0
    (site,) = json.loads((tmp_path / "report.json").read_text())["telemetry"]
    assert (site["site"], site["temperature"]["model"]["version"]) == (
        "North",
        SiteModel.from_json(model.read_bytes()).version,
    )
