"""Each service as a process of its own, on real Kafka, S3 and PostgreSQL. Kills are in test_chaos.py."""

import asyncio
import json
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest
from aiokafka.admin import AIOKafkaAdminClient
from PIL import Image

from pvscope.client import Client
from pvscope.contracts.events import EVENT_TYPES
from pvscope.contracts.messages import message_to_dict
from pvscope.settings import Settings
from pvscope.storage.s3 import S3Store
from pvscope.v1.events_pb2 import ElCaptured
from pvscope.v1.ingest_pb2 import UploadHeader
from pvscope.v1.power_pb2 import Datasheet
from tests.support.events import capture
from tests.support.running import as_keywords, eventually, json_lines, metric, produce, pvscope, report_of

EVENTS = "pvscope_events_total"
LAG = "pvscope_consumer_lag"

SERIALS = ["2617127550699", "2617127550404", "2617127550691"]
STEPS = ["699_3600PA", "699_3400PA", "404_2600PA", "691_800PA"]
PLANT = f"""
rated_power: 295 W
yield: 1500 kWh/kWp
tariff: 0.20 EUR/kWh
repair_cost: 150 EUR
inverters:
  - name: A
    strings:
      - name: 1
        serials: [{", ".join(SERIALS)}]
"""


def partition_counts(settings):
    async def describe():
        admin = AIOKafkaAdminClient(bootstrap_servers=settings["PVSCOPE_KAFKA_SERVERS"])
        await admin.start()
        try:
            return await admin.describe_topics(
                [settings["PVSCOPE_KAFKA_PREFIX"] + name for name in EVENT_TYPES]
            )
        finally:
            await admin.close()

    return {len(topic["partitions"]) for topic in asyncio.run(describe())}


@pytest.mark.services("ir-hotspot", "power-estimator")
def test_a_thermal_flight_gives_the_same_report_in_both_runtimes(on_kafka, tmp_path, real_data):
    flight = [real_data / "ir" / "pv_xt2_grey_flight" / f"DJI_{number}_T.JPG" for number in range(358, 364)]
    files = [*flight, *sorted((real_data / "ir" / "pv_m3t_rjpeg").glob("*.JPG"))]
    assert pvscope("inspect", *files, "--out", tmp_path).returncode == 0
    assert (
        pvscope("submit", *reversed(files), "--server", on_kafka["ingest"].address, "--wait").returncode == 0
    )
    report = report_of(on_kafka["reporter"])
    assert report == json.loads((tmp_path / "report.json").read_text())
    assert any(len(finding["seen_in"]) > 1 for finding in report["findings"])


@pytest.mark.services()
def test_a_stop_is_clean_and_amid_an_outage_leaves_the_event_uncommitted(on_kafka, fresh_settings, postgres):
    ingest, reporter = on_kafka["ingest"], on_kafka["reporter"]
    assert partition_counts(fresh_settings) == {3}
    with Client(ingest.address) as client:
        postgres.kill()
        try:
            upload = client.send_content(b"", UploadHeader(name="empty.jpg", kind="el"))
            eventually(lambda: metric(reporter, EVENTS, outcome="outage") and metric(reporter, LAG))
            reporter.stop()
        finally:
            postgres.start()
        assert reporter.exit_status == 0
        reporter.start()
        assert client.wait(upload, timeout=120).status == "rejected"
    eventually(lambda: metric(reporter, LAG) == 0)
    for service in on_kafka.values():
        service.stop()
        assert (service.exit_status, json_lines(service.log_file.read_text())[-1]["event"]) == (0, "stopped")


@pytest.mark.services("el-classifier")
def test_dead_letters_block_nothing_and_can_be_replayed(on_kafka, fresh_settings, damaged_module):
    reporter = on_kafka["reporter"]
    store = S3Store(
        Settings(**as_keywords({name: value for name, value in fresh_settings.items() if "_S3_" in name}))
    )
    store.put("originals/good", damaged_module)
    lost, good = (
        ElCaptured(capture=capture(name, object_key=f"originals/{name}")) for name in ("lost", "good")
    )

    produce(fresh_settings, "el.captured", b"\xff not protobuf", None, lost.SerializeToString())
    produce(fresh_settings, "el.captured", good.SerializeToString(), headers=[("trace", b"\xff\xfe")])
    eventually(lambda: len(report_of(reporter)["files"]) == 4)
    files = {file["name"]: file for file in report_of(reporter)["files"]}
    assert (files["good"]["status"], files["lost"]["status"]) == ("analysed", "rejected")
    assert "not in the store" in files["lost"]["reason"]
    assert (
        "el-classifier on el.captured: lost" in pvscope("dead-letters", "--server", reporter.address).stdout
    )

    store.put("originals/lost", damaged_module)
    assert "3 dead letters" in pvscope("dead-letters", "--replay", "--server", reporter.address).stdout
    eventually(lambda: report_of(reporter)["summary"]["files_analysed"] == 2)
    with Client(reporter.address) as client:
        eventually(lambda: [letter.capture.name for letter in client.dead_letters()] == ["", ""])


@pytest.mark.services("el-classifier", "power-estimator")
def test_the_report_follows_each_modules_measured_fall(on_kafka, real_data, tmp_path):
    folder = real_data / "el" / "ucf_el_iv"
    measured = pd.read_csv(folder / "labels.csv", dtype={"serial": str}).dropna(subset="pmp_w")
    steps = measured[measured["serial"].isin(SERIALS[:2])].iloc[::3]
    (tmp_path / "plant.yaml").write_text(PLANT)
    with Client(on_kafka["ingest"].address) as client:
        key = client.store_plant(tmp_path / "plant.yaml")
        uploads = [client.upload(folder / file, inspection=file, plant_key=key) for file in steps["file"]]
        assert {client.wait(upload).status for upload in uploads} == {"analysed"}
    with Client(on_kafka["reporter"].address) as client:
        histories = list(client.histories())
    assert [history.module for history in histories] == ["A/S1/01", "A/S1/02"]
    for history, serial in zip(histories, SERIALS, strict=False):
        own = steps[steps["serial"] == serial]
        estimated = [step.relative_power for step in history.steps]
        assert [step.inspection for step in history.steps] == list(own["file"])
        assert np.corrcoef(estimated, own["pmp_w"])[0, 1] > 0.85
        assert np.abs(estimated - own["pmp_w"] / 295).mean() < 0.03


@pytest.mark.services("el-classifier", "power-estimator", "stereo-codec")
def test_costs_and_stereo_pairs_are_the_same_in_both_runtimes(on_kafka, real_data, ucf_photos, tmp_path):
    (tmp_path / "plant.yaml").write_text(PLANT)
    photos = [next(each for each in ucf_photos if step in each.name) for step in STEPS]
    stereo = [real_data / "stereo" / "pairs" / "tsukuba", real_data / "stereo" / "mpo" / "sugarshack.mpo"]
    batch = [*photos, *stereo, "--plant", tmp_path / "plant.yaml"]
    assert pvscope("inspect", *batch, "--out", tmp_path).returncode == 0
    assert pvscope("submit", *batch, "--server", on_kafka["ingest"].address, "--wait").returncode == 0
    report = report_of(on_kafka["reporter"])
    assert report == json.loads((tmp_path / "report.json").read_text())

    yearly = [finding["yearly_loss_money"] for finding in report["findings"]]
    assert yearly == sorted(yearly, reverse=True)
    assert [finding["place"]["serial"] for finding in report["findings"]] == SERIALS
    assert [len(finding["seen_in"]) for finding in report["findings"]] == [2, 1, 1]
    assert [file["kind"] for file in report["files"]].count("stereo") == 3
    assert len(report["stereo_pairs"]) == 2
    for pair in report["stereo_pairs"]:
        with urlopen(f"{on_kafka['reporter'].url}/api/v1/{pair['mpo']}") as served:
            assert served.read() == (tmp_path / pair["mpo"]).read_bytes()
        with Image.open(tmp_path / pair["mpo"]) as mpo:
            assert mpo.n_frames == 2
    assert metric(on_kafka["stereo-codec"], "pvscope_stereo_loss_db_count") == 2

    with Client(on_kafka["reporter"].address) as client:
        assert [message_to_dict(finding) for finding in client.findings()] == report["findings"]
        assert [message_to_dict(pair) for pair in client.stereo_pairs()] == report["stereo_pairs"]
    with (
        Client(on_kafka["el-classifier"].address) as el,
        Client(on_kafka["power-estimator"].address) as power,
    ):
        (module,) = el.analyse_el_photo(photos[2].read_bytes())
        datasheet = Datasheet(rated_power_w=295)
        at_once = power.power_from_el(module, datasheet=datasheet).relative_power
        assert at_once == report["findings"][1]["relative_power"]
        for _ in range(2):
            rolling = power.record_measured_power(module, at_once - 0.02, datasheet=datasheet)
    assert (rolling.measurements, rolling.bias) == (1, pytest.approx(0.02, abs=1e-4))
    assert metric(on_kafka["power-estimator"], "pvscope_drift_power_mae") == rolling.mae
