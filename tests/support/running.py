"""pvscope as users run it: the command, a server of its own, and all services on Kafka."""

import json
import os
import subprocess
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from urllib.request import urlopen

import pytest
from prometheus_client.parser import text_string_to_metric_families

from pvscope_cli.wiring import SERVICES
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
def on_kafka(fresh_settings, tmp_path):
    """Each service by its name, as a process of its own."""
    services = {name: Pvscope(tmp_path / name, ["serve", name], fresh_settings) for name in SERVICES}
    with ThreadPoolExecutor() as pool:
        try:
            list(pool.map(Pvscope.start, services.values()))
            yield services
        finally:
            list(pool.map(Pvscope.kill, services.values()))
