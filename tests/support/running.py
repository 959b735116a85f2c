"""pvscope as users run it: the command, a server of its own, and all services on Kafka."""

import asyncio
import json
import os
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest
from aiokafka import AIOKafkaProducer
from prometheus_client.parser import text_string_to_metric_families

from tools.stack.services import Pvscope


def pvscope(*arguments, cwd=None, **settings):
    environment = os.environ | {f"PVSCOPE_{name.upper()}": str(value) for name, value in settings.items()}
    done = subprocess.run(
        [sys.executable, "-m", "pvscope_cli", *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=environment | {"COLUMNS": "300", "NO_COLOR": "1"},
    )
    assert "Traceback" not in done.stderr
    return done


def as_keywords(variables):
    """From PVSCOPE_* variables to the names that `Settings` and `pvscope` take."""
    return {name.removeprefix("PVSCOPE_").lower(): value for name, value in variables.items()}


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def fetch(url):
    with urlopen(url, timeout=60) as response:
        return response.read().decode()


def report_of(server, query=""):
    return json.loads(fetch(f"{server.url}/api/v1/report{query}"))


def metric(server, name, **labels):
    """The sum of the samples with these labels."""
    families = text_string_to_metric_families(fetch(f"{server.url}/metrics"))
    samples = (sample for family in families for sample in family.samples)
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


def produce(settings, topic, *payloads, headers=None):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=settings["PVSCOPE_KAFKA_SERVERS"]) as producer:
            topic_name = settings["PVSCOPE_KAFKA_PREFIX"] + topic
            for payload in payloads:
                await producer.send(topic_name, payload, key=b"k", partition=0, headers=headers)

    asyncio.run(send())


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


@pytest.fixture
def fresh_settings(kafka, s3, postgres):
    """Topics, a bucket and a database that no other test has used."""
    name = f"test{uuid.uuid4().hex[:8]}"
    own = {
        "PVSCOPE_KAFKA_PREFIX": f"{name}.",
        "PVSCOPE_KAFKA_PARTITIONS": "3",
        "PVSCOPE_KAFKA_SESSION_SECONDS": "6",
        "PVSCOPE_S3_BUCKET": name,
        "PVSCOPE_DATABASE_URL": postgres.create_database(name),
    }
    return kafka.environment() | s3.environment() | own


@pytest.fixture
def on_kafka(request, fresh_settings, tmp_path):
    """Ingest, the reporter, and the services that the test's mark names, each as a process of its own."""
    names = ["ingest", "reporter", *request.node.get_closest_marker("services").args]
    services = {name: Pvscope(tmp_path / name, ["serve", name], fresh_settings) for name in names}
    with ThreadPoolExecutor() as pool:
        try:
            list(pool.map(Pvscope.start, services.values()))
            yield services
        finally:
            list(pool.map(Pvscope.kill, services.values()))
