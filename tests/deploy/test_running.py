"""The production overlay's pods as processes, with TLS, tokens and SASL, scraped by a real Prometheus."""

import asyncio
import math
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from aiokafka.admin import AIOKafkaAdminClient

from pvscope.access.tokens import create_token
from pvscope.client import Client
from pvscope.errors import PvscopeError
from pvscope.runtime.kafka_cluster import Cluster
from pvscope.settings import PREFIX, Settings
from pvscope_cli.wiring import SERVICES
from tests.support.certificates import make_certificates
from tests.support.manifests import alerts, compose, dashboards, overlay, program
from tests.support.pods import Pod, Prometheus
from tests.support.running import eventually, json_lines
from tests.support.workload import Workload
from tools.stack.kafka import Kafka
from tools.stack.ports import free_port
from tools.stack.server import ServerUnavailableError

SELECTOR = re.compile(r"\b(?:pvscope_\w+|process_\w+|up\b)(?:\{.*?\})?")


def started_pods(folder, running, kafka, s3, database_url, certificates):
    """In the order of rollout.sh."""
    tokens, broker = folder / "tokens", kafka.secured_environment()
    stored = {
        "pvscope-s3": {"access-key": s3.access_key, "secret-key": s3.secret_key},
        "pvscope-database": {"url": database_url},
        "pvscope-kafka": {
            "user": broker["PVSCOPE_KAFKA_USER"],
            "password": broker["PVSCOPE_KAFKA_PASSWORD"],
            "ca.crt": certificates.authority.read_text(),
        },
        "pvscope-reporter": {"token": create_token(tokens, "reporter", ["admin"])},
        "pvscope-tokens": {"tokens": tokens.read_text()},
        "pvscope-tls": {
            key: file.read_text()
            for key, file in zip(("ca.crt", "tls.crt", "tls.key"), certificates, strict=True)
        },
    }
    pods = {name: Pod(folder, name, stored) for name in (*SERVICES, "migrate")}
    given = overlay("production").environment("migrate")
    addresses = {
        given["PVSCOPE_KAFKA_SERVERS"]: broker["PVSCOPE_KAFKA_SERVERS"],
        given["PVSCOPE_S3_URL"]: s3.environment()["PVSCOPE_S3_URL"],
    }
    for name, service in overlay("production").of("Service").items():
        (pod,) = overlay("production").selected({"matchLabels": service["spec"]["selector"]})
        addresses[f"{name}:50051"] = pods[pod].address(50051)
    for pod in pods.values():
        pod.addresses = addresses
        running.callback(pod.kill)
    migration = pods.pop("migrate").run_to_its_end()
    assert migration.returncode == 0, migration.stderr
    with ThreadPoolExecutor() as pool:
        list(pool.map(Pod.start, pods.values()))
    return pods


@pytest.fixture(scope="module")
def stack(tmp_path_factory, s3, postgres):
    program("prometheus"), program("kubectl")
    folder = tmp_path_factory.mktemp("production")
    certificates = make_certificates(folder)
    admin, reader = (create_token(folder / "tokens", role, [role]) for role in ("admin", "read"))
    with ExitStack() as running:
        try:
            kafka = running.enter_context(Kafka(folder / "kafka", [certificates.key, certificates.chain]))
        except ServerUnavailableError as error:
            pytest.skip(str(error))
        running.callback(kafka.kill)
        pods = started_pods(folder, running, kafka, s3, postgres.create_database("production"), certificates)
        prometheus = Prometheus(folder / "prometheus", pods.values(), certificates.authority, reader)
        running.callback(prometheus.kill)
        prometheus.start()
        clients = {
            name: running.enter_context(
                Client(pod.address(50051), token=admin, tls_ca=certificates.authority)
            )
            for name, pod in pods.items()
        }
        given = pods["ingest"].environment().items()
        settings = Settings(
            **{name.removeprefix(PREFIX).lower(): value for name, value in given if "_KAFKA_" in name}
        )
        yield SimpleNamespace(
            pods=pods,
            prometheus=prometheus,
            clients=clients,
            cluster=Cluster.of(settings),
            authority=certificates.authority,
        )


@pytest.fixture(scope="module")
def workload(stack, postgres, real_data, ucf_photos):
    """A rate needs a scrape between two counts, so each kind is sent twice."""
    work = Workload(stack.clients, stack.cluster, real_data, ucf_photos)
    work.send_every_kind("spring")
    work.review("spring")
    work.measure_power()
    work.classify_crops()
    work.send_garbage()
    postgres.kill()
    try:
        work.meet_the_outage()
        eventually(lambda: stack.prometheus.query('pvscope_events_total{outcome="outage"}'))
        work.probed_in_the_outage = {name: pod.passes("livenessProbe") for name, pod in stack.pods.items()}
    finally:
        postgres.start()
    work.send_every_kind("autumn")
    return work


def without_data(prometheus, expressions, seconds=60):
    """The gauges of reviews take up to half a minute."""
    deadline = time.monotonic() + seconds
    while expressions and time.monotonic() < deadline:
        time.sleep(1)
        expressions = {
            each
            for each in expressions
            if not any(math.isfinite(float(found["value"][1])) for found in prometheus.query(each))
        }
    return expressions


def test_each_pod_passes_its_probes_and_wants_a_token(stack):
    for pod in stack.pods.values():
        assert all(pod.passes(probe) for probe in ("startupProbe", "readinessProbe", "livenessProbe"))
        assert not [
            line for line in json_lines(pod.log_file.read_text()) if line["event"] == "unknown setting"
        ]
    with (
        Client(stack.pods["reporter"].address(50051), token="", tls_ca=stack.authority) as stranger,
        pytest.raises(PvscopeError, match="token"),
    ):
        stranger.summary()


def test_the_health_check_of_compose_tells_a_ready_service_from_none(stack):
    def status(address):
        _, _, flag, code = compose()["services"]["ingest"]["healthcheck"]["test"]
        script = code.replace(f"127.0.0.1:{Settings().grpc_port}", address)
        assert script != code
        return subprocess.run([sys.executable, flag, script], capture_output=True).returncode

    assert (status(stack.pods["ingest"].address(50052)), status(f"127.0.0.1:{free_port()}")) == (0, 1)


def test_prometheus_reaches_each_pod_once(stack):
    eventually(lambda: len(stack.prometheus.query("up == 1")) >= len(SERVICES))
    assert sorted(each["metric"]["app"] for each in stack.prometheus.query("up")) == sorted(SERVICES)


def test_no_outage_gets_a_pod_restarted(workload):
    assert workload.probed_in_the_outage == dict.fromkeys(SERVICES, True)


def test_each_scaler_watches_a_group_and_a_topic_that_its_service_reads(stack, workload):
    async def topics_of(group):
        admin = AIOKafkaAdminClient(**stack.cluster.connection())
        await admin.start()
        try:
            return {place.topic for place in await admin.list_consumer_group_offsets(group)}
        finally:
            await admin.close()

    for name, scaler in overlay("production").of("ScaledObject").items():
        watched = scaler["spec"]["triggers"][0]["metadata"]
        read = {
            each["metric"]["topic"]
            for each in stack.prometheus.query(f'pvscope_consumer_lag{{app="{name}"}}')
        }
        assert asyncio.run(topics_of(watched["consumerGroup"])) == read != set()
        assert "topic" not in watched or {watched["topic"]} == read


@pytest.mark.parametrize("name", dashboards())
def test_every_query_of_a_dashboard_returns_data(stack, workload, name):
    dashboard = dashboards()[name]
    targets = [target for panel in dashboard["panels"] for target in panel.get("targets", ())]
    legends = {
        each["expr"].replace("$__rate_interval", "5m").replace("$site", ".+"): each["legendFormat"]
        for each in targets
    }
    # The series too, so that no `or` in a query hides that one is missing.
    assert without_data(stack.prometheus, {*legends, *SELECTOR.findall(" ".join(legends))}) == set()
    for query, legend in legends.items():
        named = set(re.findall(r"\{\{(\w+)\}\}", legend))
        assert all(each["metric"].keys() == named for each in stack.prometheus.query(query)), query
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            assert stack.prometheus.get(f"label/{label}/values", **{"match[]": series}) == [workload.site]


def test_every_series_of_an_alert_has_data(stack, workload):
    selectors = {name: SELECTOR.findall(rule["expr"]) for name, rule in alerts().items()}
    assert all(selectors.values())
    assert without_data(stack.prometheus, {each for found in selectors.values() for each in found}) == set()
    rules = {
        rule["name"]: rule for group in stack.prometheus.get("rules")["groups"] for rule in group["rules"]
    }
    assert {name: rule["health"] for name, rule in rules.items()} == dict.fromkeys(alerts(), "ok")
    eventually(
        lambda: stack.prometheus.query('ALERTS{alertname="PvscopeDeadLetters", service="el-classifier"}')
    )
    assert not stack.prometheus.query('ALERTS{alertname=~"PvscopeServiceDown|PvscopeReplicaUnreachable"}')


def test_more_captures_modules_and_inspections_make_no_new_label(stack, workload):
    def series():
        return [each["metric"] for each in stack.prometheus.query('{job="pvscope"}')]

    def labels(found):
        return {pair for each in found for pair in each.items()}

    assert (
        without_data(stack.prometheus, {"pvscope_drift_review_precision", "pvscope_drift_input_shift"})
        == set()
    )
    before = series()
    workload.send_more_pictures()
    # Longer than the plant's gauges take.
    time.sleep(7)
    after = series()
    assert labels(after) <= labels(before)
    assert len(after) <= 1.01 * len(before) < 1500


def test_the_reporter_reaches_a_peer_with_its_own_token(stack, workload):
    """It asks power-estimator what an added fault costs."""
    assert 0 < workload.review_a_healthy_module("autumn", action="add", labels=["diode"]).relative_power < 1
    eventually(lambda: stack.prometheus.query('pvscope_rpcs_total{method=~".*/EstimateFromIr", code="OK"}'))


def test_each_pod_ends_cleanly_on_sigterm(stack):
    with ThreadPoolExecutor() as pool:
        list(pool.map(Pod.stop, stack.pods.values()))
    assert {name: pod.process.returncode for name, pod in stack.pods.items()} == dict.fromkeys(SERVICES, 0)
