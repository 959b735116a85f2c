"""Each service as a process of its own, on real Kafka, S3 and PostgreSQL."""

import asyncio
import json
import shutil

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient

from pvscope.client import Client
from pvscope.errors import OutageError
from pvscope.events import EVENT_TYPES
from pvscope.settings import Settings
from pvscope.store.s3 import S3Store
from pvscope.v1.events_pb2 import ElCaptured
from tests.support.events import capture
from tests.support.running import eventually, json_lines, metric, pvscope, report_of

EVENTS = "pvscope_events_total"
LAG = "pvscope_consumer_lag"


def produce(settings, topic, *payloads, headers=None):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=settings["PVSCOPE_KAFKA_SERVERS"]) as producer:
            for payload in payloads:
                topic_name = settings["PVSCOPE_KAFKA_PREFIX"] + topic
                await producer.send_and_wait(topic_name, payload, key=b"k", partition=0, headers=headers)

    asyncio.run(send())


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


def test_a_killed_classifier_loses_and_doubles_nothing(on_kafka, fresh_settings, tmp_path, ucf_photos):
    ingest, classifier, reporter = on_kafka["ingest"], on_kafka["el-classifier"], on_kafka["reporter"]
    photos = tmp_path / "el"
    photos.mkdir()
    for photo in ucf_photos[::5]:
        shutil.copy(photo, photos)
    (photos / "empty.jpg").touch()
    assert pvscope("inspect", photos, "--out", tmp_path).returncode == 1
    embedded = json.loads((tmp_path / "report.json").read_text())

    assert pvscope("submit", photos, "--server", ingest.address).returncode == 1
    eventually(lambda: metric(classifier, EVENTS, outcome="handled") >= 2)
    classifier.kill()
    assert len(report_of(reporter)["files"]) < len(embedded["files"]), (
        "the kill came too late to prove anything"
    )
    classifier.start()
    eventually(lambda: len(report_of(reporter)["files"]) == len(embedded["files"]))
    assert report_of(reporter) == embedded

    again = pvscope("submit", *sorted(photos.iterdir())[:2], "--server", ingest.address, "--wait")
    assert (again.returncode, again.stdout) == (0, "2 files analysed, 0 rejected.\n")
    assert report_of(reporter) == embedded
    assert partition_counts(fresh_settings) == {3}

    for service in on_kafka.values():
        service.stop()
        assert (service.exit_status, json_lines(service.log_file.read_text())[-1]["event"]) == (0, "stopped")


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


def test_outages_are_waited_out(on_kafka, kafka, s3, postgres, tmp_path, damaged_module):
    ingest, classifier, reporter = on_kafka["ingest"], on_kafka["el-classifier"], on_kafka["reporter"]
    photo = tmp_path / "a.jpg"
    photo.write_bytes(damaged_module)
    with Client(ingest.address) as client:
        classifier.stop()
        uploads = [client.upload(photo, kind="el", name=f"{number}.jpg") for number in range(16)]
        postgres.kill()
        classifier.start()
        eventually(lambda: metric(reporter, EVENTS, outcome="outage"))
        s3.kill()
        eventually(lambda: metric(classifier, EVENTS, outcome="outage"))
        eventually(lambda: metric(classifier, LAG) and metric(reporter, LAG))
        with pytest.raises(OutageError, match="object store"):
            client.upload(photo, kind="el")

        # A stop in the middle of an outage must leave the event in hand uncommitted.
        reporter.stop()
        assert reporter.exit_status == 0
        kafka.kill()
        s3.start()
        with pytest.raises(OutageError, match="Kafka"):
            client.upload(photo, kind="el", name="0.jpg")
        postgres.start()
        kafka.start()
        reporter.start()

        uploads.append(client.upload(photo, kind="el", name="after.jpg"))
        assert {client.wait(upload, timeout=120).status for upload in uploads} == {"analysed"}
    with Client(reporter.address) as client:
        assert (len(list(client.findings())), list(client.dead_letters())) == (17, [])
    eventually(lambda: metric(classifier, LAG) == metric(reporter, LAG) == 0)


def test_dead_letters_block_nothing_and_can_be_replayed(on_kafka, fresh_settings, damaged_module):
    reporter = on_kafka["reporter"]
    store = S3Store(
        Settings(
            **{
                name.removeprefix("PVSCOPE_").lower(): value
                for name, value in fresh_settings.items()
                if "_S3_" in name
            }
        )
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
